"""The objective and ranks in float64 NumPy, with complex numbers, plain loops and no product code."""

import numpy as np


def as_complex(halves):
    real, imaginary = np.split(np.asarray(halves, np.float64), 2, axis=-1)
    return real + 1j * imaginary


def as_halves(vectors):
    vectors = np.asarray(vectors)
    return np.concatenate([vectors.real, vectors.imag], axis=-1).astype(np.float32)


def score(head, relation, tail):
    return np.sum(head * relation * np.conj(tail), axis=-1).real


def row_vector(relations, row):
    sides = relations[row // 2]
    if len(sides) == 2:
        return sides[row % 2]
    return np.conj(sides[0]) if row % 2 else sides[0]


def paper_penalty(body, head, confidence, bound):
    gap = np.prod(body, axis=0) / bound ** len(body) - head / bound
    return confidence * (np.maximum(gap.real, 0).sum() + (gap.imag**2).sum())


def direction_penalty(body, head, confidence):
    product = np.prod(body, axis=0)
    return confidence * (1 - np.vdot(product, head).real / np.linalg.norm(product) / np.linalg.norm(head))


def calibrated_penalty(body, head, confidence, length):
    product = np.prod([np.ones_like(head), *body], axis=0)
    reach = np.vdot(product, head).real / np.linalg.norm(product) / length
    return (reach - confidence) ** 2 + (0 if len(body) else 0.1 * (np.linalg.norm(head) / length) ** 2)


def _softmax_loss(positive, rivals):
    return np.log(np.exp(positive) + np.exp(rivals).sum()) - positive


def objective(entities, relations, fixed_relations, batch, config, seen):
    """`fixed_relations` stand in the bodies of the calibrated penalty, which takes no gradient there."""
    entities, relations, fixed = map(as_complex, (entities, relations, fixed_relations))
    drawn = list(zip(batch.negatives, batch.corrections, strict=True)) or [
        (e, 0) for e in range(len(entities))
    ]
    total = 0.0
    for (source, row, target), weight in zip(batch.edges, batch.weights, strict=True):
        h, r, t = entities[source], row_vector(relations, row), entities[target]
        logits = config.score_scale * score(h, r, entities)
        if config.loss == "softmax":
            rivals = [logits[e] + c for e, c in drawn if e not in (source, target)]
            loss = _softmax_loss(logits[target], np.array(rivals + [logits[source]] * int(source != target)))
        else:
            shifted = logits - config.score_offset
            loss = np.logaddexp(0, -shifted[target]) + np.mean(
                [np.logaddexp(0, shifted[e]) for e, _ in drawn if e != target]
            )
        others = [
            score(h, row_vector(relations, o), t)
            for o in range(2 * len(relations))
            if o != row and seen[o // 2]
        ]
        loss += config.relation_weight * _softmax_loss(logits[target], config.score_scale * np.array(others))
        total += weight * (loss + config.n3 * sum((np.abs(x) ** 3).sum() for x in (h, r, t)))
    penalties = []
    length = np.linalg.norm(fixed, axis=-1)[seen].mean()
    for head, body, confidence, weight in zip(*batch.rules, strict=True):
        head, source = row_vector(relations, head), fixed if config.penalty == "calibrated" else relations
        parts = [row_vector(source, row) for row in body if row >= 0], head, float(confidence)
        if config.penalty == "paper":
            penalty = paper_penalty(*parts, config.relation_bound)
        else:
            penalty = (
                direction_penalty(*parts)
                if config.penalty == "direction"
                else min(length, 1) ** 6 * calibrated_penalty(*parts, max(length, 1))
            )
        penalties.append(float(weight) * penalty)
    return total + (config.mu * np.mean(penalties) if penalties else 0)


def gradient(function, values, step=1e-6):
    """Central differences."""
    values = np.array(values, np.float64)
    result = np.zeros_like(values)
    for index in np.ndindex(values.shape):
        up, down = values.copy(), values.copy()
        up[index] += step
        down[index] -= step
        result[index] = (function(up) - function(down)) / (2 * step)
    return result


def rank(scores, target, filtered):
    rivals = [s for entity, s in enumerate(scores) if entity != target and entity not in filtered]
    return 1 + sum(s > scores[target] for s in rivals) + sum(s == scores[target] for s in rivals) / 2

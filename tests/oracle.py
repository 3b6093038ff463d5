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


def _softmax_loss(positive, rivals):
    return np.log(np.exp(positive) + np.exp(rivals).sum()) - positive


def objective(entities, relations, fixed_relations, batch, config, seen):
    """`fixed_relations` stand in the bodies of the direction penalty, which takes no gradient there."""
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
    for head, body, confidence in zip(*batch.rules, strict=True):
        head, source = row_vector(relations, head), relations if config.penalty == "paper" else fixed
        body = [row_vector(source, row) for row in body if row >= 0]
        if config.penalty == "paper":
            penalties.append(paper_penalty(body, head, float(confidence), config.relation_bound))
        else:
            penalties.append(direction_penalty(body, head, float(confidence)))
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

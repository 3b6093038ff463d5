"""The baseline: ComplEx-N3 with reciprocal relations and a full softmax, in plain PyTorch.

    python torch_complex.py JOB

The job is JSON that names an `.npz` of facts, a `rank` and a `task`. Each line on stdin asks for a figure.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
import torch.nn.functional as functional

BATCH, RATE, N3 = 1000, 0.1, 0.05


def both_directions(facts: np.ndarray, relations: int) -> torch.Tensor:
    return torch.from_numpy(np.concatenate([facts, facts[:, ::-1] + [0, relations, 0]])).long()


class ComplEx(torch.nn.Module):
    """Real and imaginary halves lie side by side, so that scoring is a single matrix product."""

    def __init__(self, entities: int, rows: int, rank: int) -> None:
        super().__init__()
        self.entities = torch.nn.Parameter(1e-3 * torch.randn(entities, 2 * rank))
        self.relations = torch.nn.Parameter(1e-3 * torch.randn(rows, 2 * rank))

    def scores(self, sources: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        (a, b), (c, d) = sources.chunk(2, 1), rows.chunk(2, 1)
        return torch.cat([a * c - b * d, a * d + b * c], 1) @ self.entities.T

    def loss(self, batch: torch.Tensor) -> torch.Tensor:
        ends, rows = (
            functional.embedding(batch[:, ::2], self.entities),
            functional.embedding(batch[:, 1], self.relations),
        )
        real, imaginary = torch.cat([ends[:, 0], rows, ends[:, 1]]).chunk(2, 1)
        cubes = (real**2 + imaginary**2).pow(1.5).sum() / len(batch)
        return functional.cross_entropy(self.scores(ends[:, 0], rows), batch[:, 2]) + N3 * cubes


@torch.no_grad()
def mrr(model: ComplEx, edges: torch.Tensor, known: torch.Tensor) -> float:
    """Filtered, with the filter of each chunk found by bisection and applied by one scatter."""
    keys, order = torch.sort(known[:, 0] * len(model.relations) + known[:, 1])
    answers, total = known[order, 2], 0.0
    for chunk in edges.split(256):
        scores = model.scores(model.entities[chunk[:, 0]], model.relations[chunk[:, 1]])
        target = scores.gather(1, chunk[:, 2:])
        wanted = chunk[:, 0] * len(model.relations) + chunk[:, 1]
        start, end = torch.searchsorted(keys, wanted), torch.searchsorted(keys, wanted, right=True)
        query = torch.repeat_interleave(end - start)
        scores[query, answers[torch.arange(len(query)) + (end - (end - start).cumsum(0))[query]]] = -torch.inf
        total += float((1 / (1 + scores.ge_(target).sum(1))).sum())
    return total / len(edges)


def figures(job: dict[str, Any]) -> Iterator[float]:
    """Seconds a step for `train`, seconds for `rank`, and for `quality` its seconds and then its MRR."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    data = np.load(job["facts"])
    entities, relations = int(data["entities"]), int(data["relations"])
    train, valid, test = (both_directions(data[split], relations) for split in ("train", "valid", "test"))
    known, model = torch.cat([train, valid, test]), ComplEx(entities, 2 * relations, job["rank"])
    optimiser = torch.optim.Adagrad(model.parameters(), lr=RATE, fused=True)

    def seconds_to_train(edges: torch.Tensor) -> float:
        start = time.perf_counter()
        for batch in edges.split(BATCH):
            optimiser.zero_grad()
            model.loss(batch).backward()
            optimiser.step()
        return time.perf_counter() - start

    def quarters() -> Iterator[torch.Tensor]:
        while True:
            yield from train[torch.randperm(len(train))].chunk(4)

    if job["task"] == "quality":  # Checks four times an epoch, and leaves the checks off the clock.
        seconds = time.time() - job["started"]
        for quarter in quarters():
            seconds += seconds_to_train(quarter)
            reached = mrr(model, valid, known)
            if reached >= job["mrr"] or seconds > job["most_seconds"]:
                yield from (seconds, reached)
                return
    while job["task"] == "train":
        yield seconds_to_train(train[torch.randint(len(train), (job["steps"] * BATCH,))]) / job["steps"]
    while True:
        start = time.perf_counter()
        mrr(model, test, known)
        yield time.perf_counter() - start


if __name__ == "__main__":
    for _, figure in zip(sys.stdin, figures(json.loads(sys.argv[1])), strict=False):
        print(figure, flush=True)

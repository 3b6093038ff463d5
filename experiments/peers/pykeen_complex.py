"""PyKEEN's ComplEx with inverse triples, 1-N scoring and cross entropy: its training rate.

    python pykeen_complex.py JOB

The job is JSON that names an `.npz` of facts, a `rank` and `steps`. Each line on stdin asks for a figure.
"""

import itertools
import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from pykeen.models import ComplEx
from pykeen.training import LCWATrainingLoop
from pykeen.triples import CoreTriplesFactory

BATCH = 1000


def figures(job: dict[str, Any]) -> Iterator[float]:
    """Seconds for a batch's worth of distinct queries, which are PyKEEN's examples. It has no regulariser."""
    torch.set_flush_denormal(True)
    data = np.load(job["facts"])
    facts = np.random.default_rng(0).permutation(data["train"])[: job["steps"] * BATCH // 2]
    factory = CoreTriplesFactory.create(
        torch.from_numpy(facts).long(),
        int(data["entities"]),
        int(data["relations"]),
        create_inverse_triples=True,
    )
    model = ComplEx(
        triples_factory=factory,
        embedding_dim=job["rank"],
        loss="crossentropy",
        regularizer=None,
        random_seed=0,
    )
    loop = LCWATrainingLoop(
        model=model, triples_factory=factory, optimizer="adagrad", automatic_memory_optimization=False
    )
    queries = len(np.unique(facts[:, :2], axis=0)) + len(np.unique(facts[:, 1:], axis=0))
    for epoch in itertools.count(1):
        start = time.perf_counter()
        loop.train(factory, num_epochs=epoch, continue_training=epoch > 1, batch_size=BATCH, use_tqdm=False)
        yield (time.perf_counter() - start) * BATCH / queries


if __name__ == "__main__":
    for _, figure in zip(sys.stdin, figures(json.loads(sys.argv[1])), strict=False):
        print(figure, flush=True)

"""PyKEEN's ComplEx with inverse triples, 1-N scoring and cross entropy: its training rate.

python pykeen_complex.py JOB.json
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pykeen.models import ComplEx
from pykeen.training import LCWATrainingLoop
from pykeen.triples import CoreTriplesFactory

BATCH = 1000


def run(job: dict[str, Any]) -> dict[str, Any]:
    """PyKEEN's examples are distinct queries, so the rate counts those. It computes no regulariser."""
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
    start = time.perf_counter()
    loop.train(triples_factory=factory, num_epochs=1, batch_size=BATCH, use_tqdm=False)
    return {"queries_per_second": queries / (time.perf_counter() - start)}


if __name__ == "__main__":
    print(json.dumps(run(json.loads(Path(sys.argv[1]).read_bytes()))))

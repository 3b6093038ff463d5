"""Prints the seconds of 200 single test queries on a run. It uses only the public calls, of any release."""

import json
import sys
import time

import numpy as np

import injex_jax as injex


def latencies(run: str) -> list[float]:
    model = injex.load(run)
    triples = model.graph.triples(np.random.default_rng(0).permutation(model.graph.test)[:201])
    taken = []
    for index, (head, relation, tail) in enumerate(triples):
        start = time.perf_counter()
        model.predict(*((head, relation, None) if index % 2 else (None, relation, tail)))
        taken.append(time.perf_counter() - start)
    return taken[1:]  # The first builds the indexes.


if __name__ == "__main__":
    print(json.dumps(latencies(sys.argv[1])))

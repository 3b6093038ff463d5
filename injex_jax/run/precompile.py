"""Compiles the Numba kernels of a default run in a second process, while the first imports JAX and trains.

That takes some ten seconds, once for each installation. A thread would not do, as Numba compiles in Python.
"""

import atexit
import contextlib
import functools
import subprocess
import sys

import numpy as np

from injex_jax.base.jit import is_compiled
from injex_jax.base.parallel import cores
from injex_jax.rules.grounding.constant_features import weigh
from injex_jax.rules.rule import Atom, Rule, RuleTable
from injex_jax.scoring.features.batch import BlendBatch
from injex_jax.scoring.features.table import blend_features, describe_shortlist
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.proposals import Scope, propose

SECONDS = 6
"""What the first run of an installation still waits for."""


def is_due() -> bool:
    return not is_compiled(weigh)


@functools.cache
def start() -> None:
    """Does nothing if the kernels are on disk. Any that the process does not reach compile on first use."""
    if cores() == 1 or not sys.executable or hasattr(sys, "frozen") or not is_due():
        return
    code = (
        "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "
        f"import {__name__} as module; module.use_kernels()"
    )
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-c", code, *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.terminate)


def use_kernels() -> None:
    """Describes and proposes on a small random graph. The run begins by mining, and compiles that itself."""
    entities, relations, random = 12, 2, np.random.default_rng(0)
    facts = np.unique(random.integers((entities, relations, entities), size=(80, 3), dtype=np.int32), axis=0)
    rules = RuleTable.from_rules([Rule("a", (Atom("b"),), 0.5, body_count=10, support=5)], {"a": 0, "b": 1})
    vectors = (random.random(shape, np.float32) for shape in ((entities, 4), (relations, 2, 4)))
    knowledge = Knowledge(next(vectors), next(vectors), facts, rules)
    names = blend_features(linked=True, types=False, propagation=False, index=None)
    describe_shortlist(BlendBatch(knowledge, facts[:8, :2].copy(), None, 8), names)
    propose(knowledge, Scope(range(relations), knowledge.adjacency), 8)

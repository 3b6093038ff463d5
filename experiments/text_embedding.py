"""Tries text inside the train step: an entity's vector is its own row plus the rows of its strongest terms.

    python -m experiments.text_embedding --run=RUN

RUN is a finished run with text. The embedding is trained again with terms, under the run's settings and
rules. Each embedding then gets a blend, fitted on half of the validation facts and measured on the others.
"""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from absl import app, flags

from injex_jax.api.model import Model
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training.batches import Batch
from injex_jax.embedding.training.objective import Tables, gradients
from injex_jax.embedding.training.step import State
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.run.run import Run, Vectors
from injex_jax.run.stages.rankers import with_rankers
from injex_jax.run.store import folder
from injex_jax.run.store.retention import BestCheckpoint
from injex_jax.scoring.selection import highest
from injex_jax.scoring.text.spaces import spaces_of

_RUN = flags.DEFINE_string("run", None, "A finished run with text", required=True)
_TERMS, _TERM_ROWS = 12, 8192
"""Of each entity; and the rows that all terms are hashed to."""


def terms_of(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Each entity's strongest terms among those that it shares with others, and their weights."""
    assert run.text_index, "the run has no text"
    matrix = spaces_of(run.text_index)["all"].sources
    shared = np.bincount(matrix.indices)[matrix.indices] >= 4
    places = highest(np.where(shared, matrix.data, -np.inf).astype(np.float32), matrix.indptr, _TERMS)
    at = np.minimum(matrix.indptr[:-1, None] + places, matrix.nnz - 1)
    weights = np.where(places < 0, 0, matrix.data[at])
    return matrix.indices[at] % _TERM_ROWS, weights / (weights.sum(axis=1, keepdims=True) + 1e-9)


def train_with_terms(run: Run) -> Vectors:
    """The terms' rows follow the entities' in one table. It needs sampled negatives and one device."""
    config, count = run.config, len(run.graph.entities)
    terms, strengths = terms_of(run)
    ids = jnp.asarray(np.column_stack([np.arange(count), count + terms]))
    weights = jnp.asarray(np.column_stack([np.ones(count), strengths]), jnp.float32)
    trainer = Trainer(config, Layout.of(count, 1), run.graph, run.rules)

    def step(state: State, batch: Batch) -> State:
        (table, relations), touched = state.params, jnp.minimum(batch.touched, count - 1)
        rows, shares = ids[touched], weights[touched, :, None] * (batch.touched < count)[:, None, None]
        summed = table[:count].at[batch.touched].set((table[rows] * shares).sum(axis=1), mode="drop")
        _, found = gradients(
            Tables(summed, relations), batch, config=config, entities=count, seen=jnp.asarray(trainer.seen)
        )
        found = Tables(jnp.zeros_like(table).at[rows].add(found.entities[:, None] * shares), found.relations)
        squares = jax.tree.map(lambda total, each: total + each**2, state.accumulators, found)
        params = jax.tree.map(
            lambda value, each, total: value - config.learning_rate * each * jax.lax.rsqrt(total + 1e-20),
            state.params,
            found,
            squares,
        )
        return State(params, squares)

    def steps(state: State, batches: Batch, number: jax.Array) -> tuple[State, jax.Array]:
        return jax.lax.fori_loop(
            0, number, lambda i, now: step(now, jax.tree.map(lambda stack: stack[i], batches)), state
        ), number

    start = trainer.first_state().params
    start = start._replace(entities=jnp.pad(start.entities, ((0, 0), (0, _TERM_ROWS), (0, 0))))
    trainer.step, trainer.layout = (
        trainer.layout.pmap(steps, donate_argnums=0),
        Layout.of(count + _TERM_ROWS, 1),
    )
    batches = Trainer(config, Layout.of(count, 1), run.graph, run.rules).batches
    table, relations = trainer.train(
        batches, State(start, jax.tree.map(jnp.zeros_like, start)), run.best_epochs
    )
    summed = sum(
        table[column] * share[:, None]
        for column, share in zip(np.asarray(ids).T, np.asarray(weights).T, strict=True)
    )
    return Vectors(np.asarray(summed), relations)


def main(_: list[str]) -> None:
    home = Path(_RUN.value)
    run = folder.read(home)
    valid = np.random.default_rng(0).permutation(run.graph.valid)
    fitted, measured = valid[: len(valid) // 2], valid[len(valid) // 2 :]
    test = np.concatenate([measured, run.graph.test])
    halved = dataclasses.replace(
        run, graph=dataclasses.replace(run.graph, valid=fitted, test=test), rankers={}
    )
    for name, vectors in (
        ("own rows", BestCheckpoint(home, run).whole()),
        ("with terms", train_with_terms(run)),
    ):
        model = Model(with_rankers(halved, vectors), vectors)
        for scorer in ("embedding", "blend"):
            mrr = model.evaluate(triples=run.graph.triples(measured), scorer=scorer).mrr
            print(
                f"{name}, {scorer}: validation MRR {mrr:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    app.run(main)

"""Vectors and labels as files that need nothing but NumPy."""

import functools
from pathlib import Path

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file, write_json
from injex_jax.base.paths import check_output
from injex_jax.graph.graph import Graph


def to_complex(halves: np.ndarray) -> np.ndarray:
    """`[..., 2d]` reals as `[..., d]` complex64."""
    real, imaginary = np.split(halves, 2, axis=-1)
    return (real + 1j * imaginary).astype(np.complex64)


def export(out: Path, graph: Graph, entities: np.ndarray, relations: np.ndarray) -> None:
    if (out / "run.json").exists():
        raise InjexError(f"--out={out} is a run, whose labels an export would replace; name another folder")
    check_output(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InjexError(f"cannot make the folder --out={out}: {error.strerror}") from error
    tables = {"entities": entities, "relations": relations[:, 0]}
    if relations.shape[1] == 2:
        tables["reciprocal_relations"] = relations[:, 1]
    else:  # One left by an earlier export would pass for this model's.
        (out / "reciprocal_relations.npy").unlink(missing_ok=True)
    for name, table in tables.items():
        write_file(out / f"{name}.npy", functools.partial(np.save, arr=to_complex(table)))
    write_json(out / "entities.json", graph.entities)
    write_json(out / "relations.json", graph.relations)

"""Parquet files, through pyarrow."""

import contextlib
from collections.abc import Iterator
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.graph.columns import Coded
from injex_jax.io.libraries import library
from injex_jax.io.tables.columns import Plan
from injex_jax.io.tables.records import SAMPLE, as_text, checked_chunk, plan_of_records
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows
from injex_jax.io.text import Source

_ROWS_AT_ONCE = 2**20  # Labels are turned into Python strings once a batch, so batches are large.


def read_parquet(source: Source, options: ReadOptions) -> Rows:
    name = str(source.path)
    parquet = library("pyarrow.parquet", name)
    with _explained(name):
        file = parquet.ParquetFile(source.seekable())
        first = next(file.iter_batches(SAMPLE), None)
        if first is None:
            return Rows(name, Plan({}), iter(()), "row")
        sample = list(zip(*(column.to_pylist() for column in first.columns), strict=True))
    plan = plan_of_records(name, first.schema.names, sample, options)
    return Rows(name, plan, _chunks(name, file, plan, options), "row")


def _chunks(name: str, file: Any, plan: Plan, options: ReadOptions) -> Iterator[Chunk]:
    titles = {role: plan.header[column] for role, column in plan.columns.items()}
    first = 1
    with _explained(name), file:
        for batch in file.iter_batches(_ROWS_AT_ONCE, columns=list(titles.values())):
            lines = range(first, first := first + batch.num_rows)
            coded = {role: cells for role, title in titles.items() if (cells := _coded(batch[title]))}
            if len(coded) == len(titles):
                yield Chunk(lines, coded)
            else:
                values = {role: batch[title].to_pylist() for role, title in titles.items()}
                yield checked_chunk(f"{name}, row", lines, values, options)


def _coded(column: Any) -> Column | None:
    """The column by its distinct labels, unless some value is missing or is no label."""
    if column.null_count or column.type.num_fields:
        return None
    if hasattr(column, "dictionary"):  # It may list labels that no row uses.
        column = column.dictionary_decode()
    encoded = column.dictionary_encode()
    labels = list(map(as_text, encoded.dictionary.to_pylist()))
    return Coded(labels, encoded.indices.to_numpy()) if all(labels) else None


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (library("pyarrow", name).ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InjexError(
            f"{name} is damaged, or is not Parquet ({str(error).strip()}); export it again"
        ) from None

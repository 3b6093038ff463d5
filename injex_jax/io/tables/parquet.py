"""Parquet files and partitioned folders, through pyarrow."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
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
    with arrow_errors(name):
        file = parquet.ParquetFile(source.seekable(), coerce_int96_timestamp_unit="us")
        plan = _plan(name, next(file.iter_batches(SAMPLE), None), options)

    def batches() -> Iterator[Any]:
        with file:
            yield from file.iter_batches(_ROWS_AT_ONCE, columns=_titles(plan))

    return Rows(name, plan, _chunks(name, batches(), plan, options), "row")


def read_partitioned(folder: Path, files: list[Path], options: ReadOptions) -> Rows:
    """Shards of Parquet, or of CSV with a header, as one table. A folder named `key=value` is a column."""
    name = str(folder)
    arrow, dataset, csv = (library(module, name) for module in ("pyarrow", "pyarrow.dataset", "pyarrow.csv"))
    keys = [part.partition("=")[0] for part in files[0].relative_to(folder).parent.parts if "=" in part]
    partitioning = dataset.partitioning(arrow.schema(dict.fromkeys(keys, arrow.string())), flavor="hive")
    with arrow_errors(name):
        kind = dataset.ParquetFileFormat(coerce_int96_timestamp_unit="us")
        if ".csv" in files[0].suffixes:  # Every column is read as text, so that `007` stays as it is.
            titles = dataset.dataset(files[0], format="csv").schema.names
            kind = dataset.CsvFileFormat(
                convert_options=csv.ConvertOptions(column_types=dict.fromkeys(titles, arrow.string()))
            )
        shards = dataset.dataset(
            list(map(str, files)), format=kind, partitioning=partitioning, partition_base_dir=name
        )
        plan = _plan(name, shards.head(SAMPLE), options)
        batches = shards.to_batches(columns=_titles(plan), batch_size=_ROWS_AT_ONCE)
    return Rows(name, plan, _chunks(name, batches, plan, options), "row")


def _plan(name: str, top: Any, options: ReadOptions) -> Plan:
    if top is None or not top.num_rows:
        return Plan({})
    columns = []
    for column in top.columns:
        try:
            columns.append(_values(column))
        except (ValueError, OverflowError, KeyError, NotImplementedError):  # It matters only if it is used.
            columns.append([None] * top.num_rows)
    return plan_of_records(name, top.schema.names, list(zip(*columns, strict=True)), options)


def _titles(plan: Plan) -> list[str]:
    return [plan.header[column] for column in plan.columns.values()]


def _chunks(name: str, batches: Iterator[Any], plan: Plan, options: ReadOptions) -> Iterator[Chunk]:
    titles = dict(zip(plan.columns, _titles(plan), strict=True))
    first = 1
    with arrow_errors(name):
        for batch in filter(len, batches) if titles else ():
            lines = range(first, first := first + batch.num_rows)
            coded = {role: cells for role, title in titles.items() if (cells := _coded(batch[title]))}
            if len(coded) == len(titles):
                yield Chunk(lines, coded)
            else:
                values = {role: _values(batch[title]) for role, title in titles.items()}
                yield checked_chunk(f"{name}, row", lines, values, options)


def _values(column: Any) -> list[Any]:
    if getattr(column.type, "unit", "") == "ns" and hasattr(column.type, "tz"):  # Python has microseconds.
        column = column.cast(library("pyarrow", "Parquet").timestamp("us", column.type.tz), safe=False)
    return list(column.to_pylist())


def _coded(column: Any) -> Column | None:
    """The column by its distinct labels, unless some value is missing or is no plain label."""
    if column.null_count or column.type.num_fields or hasattr(column, "storage"):
        return None
    if hasattr(column, "dictionary"):  # It may list labels that no row uses.
        column = column.dictionary_decode()
    encoded = column.dictionary_encode()
    labels = list(map(as_text, _values(encoded.dictionary)))
    return Coded(labels, encoded.indices.to_numpy()) if all(labels) else None


@contextlib.contextmanager
def arrow_errors(name: str) -> Iterator[None]:
    """Turns pyarrow's failures into errors that name the file."""
    try:
        yield
    except InjexError:
        raise
    except (library("pyarrow", name).ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise InjexError(
            f"{name} is damaged, or is not Parquet ({str(error).strip()}); export it again"
        ) from None

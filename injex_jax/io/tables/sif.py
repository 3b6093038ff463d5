"""Cytoscape's SIF: a source, a relation and any number of targets on each line."""

from collections.abc import Iterator

from injex_jax.base.errors import shown
from injex_jax.io.tables.cells import SPACES, split_cells
from injex_jax.io.tables.columns import TRIPLES, Plan
from injex_jax.io.tables.delimited import read_delimited
from injex_jax.io.tables.rows import Chunk, ReadOptions, Rows
from injex_jax.io.text import Source, line_error


def read_sif(source: Source, options: ReadOptions) -> Rows:
    if options.columns is not None or not options.schema.complete:
        return read_delimited(source, options)
    return Rows(str(source.path), Plan(dict(zip(TRIPLES.roles, range(3), strict=True))), _chunks(source))


def _chunks(source: Source) -> Iterator[Chunk]:
    separator = "\t" if "\t" in source.opening else SPACES  # With tabs, names may hold spaces.
    for first, lines in source.blocks():
        numbers: list[int] = []
        labels: list[str] = []
        for number, line in enumerate(lines, first):
            cells = split_cells(line, separator)
            if len(cells) < 2 or line.startswith("# "):  # A node without edges has a line to itself.
                continue
            if len(cells) == 2 or not all(cells[:2]):
                problem = f"expected a source, a relation and its targets, found {shown(line)}"
                raise line_error(source.path, number, problem)
            if cells == ["source", "interaction", "target"]:
                continue
            for target in filter(None, cells[2:]):
                numbers.append(number)
                labels += cells[0], cells[1], target
        yield Chunk(numbers, {role: labels[index::3] for index, role in enumerate(TRIPLES.roles)})

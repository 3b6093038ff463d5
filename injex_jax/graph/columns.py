"""Facts as three columns of labels, which readers give to `GraphBuilder`."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence

import numpy as np

Key = str | tuple[str, str]
"""A label, or a type and an id whose label can be settled only when all ids have been seen."""

Columns = Sequence[Collection[Key]]
"""The heads, relations and tails of some facts."""


@dataclasses.dataclass(frozen=True)
class Coded(Collection[str]):
    """A dictionary-encoded column: its distinct labels, and the index of each cell among them."""

    labels: Sequence[str]
    indices: np.ndarray

    @classmethod
    def of(cls, cells: Collection[str]) -> "Coded":
        if isinstance(cells, Coded):
            return cells
        ids = {label: index for index, label in enumerate(dict.fromkeys(cells))}
        return cls(list(ids), np.fromiter(map(ids.__getitem__, cells), np.int32, len(cells)))

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[str]:
        return map(self.labels.__getitem__, self.indices.tolist())

    def __contains__(self, label: object) -> bool:
        return any(cell == label for cell in self)


def coded_facts(entities: Sequence[str], relations: Sequence[str], facts: np.ndarray) -> list[Coded]:
    """The three columns of facts given as indices, without the labels that no fact uses."""

    def used(labels: Sequence[str], indices: np.ndarray) -> tuple[list[str], np.ndarray]:
        kept = np.bincount(indices.ravel(), minlength=len(labels)) > 0
        return [labels[index] for index in np.flatnonzero(kept).tolist()], (np.cumsum(kept) - 1)[indices]

    entities, ends = used(entities, facts[:, ::2])
    return [Coded(entities, ends[:, 0]), Coded(*used(relations, facts[:, 1])), Coded(entities, ends[:, 1])]

"""Resolves paths, frames and graphs into the facts of each split."""

import dataclasses
import logging
import os
import re
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph import datasets
from injex_jax.graph.columns import Columns, coded_facts
from injex_jax.graph.graph import SPLITS, Graph
from injex_jax.io.facts import FactReader
from injex_jax.io.findings import Findings
from injex_jax.io.folders import SPLIT_NAMES, locate, read_folder
from injex_jax.io.formats import open_rows, plain_name
from injex_jax.io.labelling import Labeller, typed_labels
from injex_jax.io.tables.columns import TRIPLES
from injex_jax.io.tables.plans import ONLY_RELATION
from injex_jax.io.tables.rows import ReadOptions

_LOG = logging.getLogger(__name__)

_PART_NUMBER = re.compile(r"[-_. ]*(?:part)?[-_. ]*\d*$")


class FactSources:
    """The files, frames, iterables or graphs behind each split, to be read once, `train` first."""

    def __init__(self, source: Any, **options: Any) -> None:
        self.findings = Findings()
        self.readers: dict[str, list[FactReader]] = {}
        self.scope = ""
        """Sets anonymous nodes apart from those of a graph that was read before."""
        self._options = ReadOptions(TRIPLES, **options)
        self._dictionaries: dict[str, Path] = {}
        self._several = _is_paths(source) and len(source) > 1
        self.splits = self._parts(source)

    def facts(self, split: str) -> Iterator[Columns]:
        """The true facts of a split."""
        for part in self.splits[split]:
            if isinstance(part, Graph):
                self._take_annotations(part)
                yield coded_facts(part.entities, part.relations, getattr(part, split))
                continue
            reader = self._open(part, split)
            self.readers.setdefault(split, []).append(reader)
            yield from reader
            if not reader.count and (split == "train" or isinstance(part, Path)):
                wanted = (
                    "statements in RDF such as Turtle"
                    if reader.rows.plan.rdf
                    else "rows of head, relation, tail"
                )
                raise InjexError(f"{reader.rows.name} holds no facts; expected {wanted}")

    def take_as_false(self) -> None:
        """Reads everything, and adds to the false facts all those of a source that marks none as true."""
        for split in self.splits:
            for heads, relations, tails in self.facts(split):
                if split not in self.readers or not self.readers[split][-1].has_truth_column:
                    self.findings.false_facts += zip(heads, relations, tails, strict=True)

    def fallback_facts(self, split: str) -> list[Columns]:
        """The statements of types or of subclasses, for when the training split has no other facts."""
        fallback = [reader for reader in self.readers.get(split, ()) if len(reader.fallback[0])]
        for reader in fallback:
            relation = next(iter(reader.fallback[1]))
            _LOG.warning(
                "%s: for want of other facts, its %s statements are facts", reader.rows.name, relation
            )
        return [reader.fallback for reader in fallback]

    def labellers(self, ids_by_type: bool | None, known: Container[str] = ()) -> tuple[Labeller, Labeller]:
        """For entities and for relations, once every split has been read."""
        typed, encoding = typed_labels(self.findings.types, ids_by_type, known), self._options.encoding
        entities, relations = map(self._dictionaries.get, ("entities", "relations"))
        return Labeller(typed, entities, encoding), Labeller({}, relations, encoding)

    def name(self) -> str:
        return ", ".join(reader.rows.name for reader in self.readers.get("train", ())) or "the graph"

    def no_facts(self) -> InjexError:
        found = self.findings
        hints = {
            "only false ones; give it with --false_facts, beside true facts": found.false_facts,
            "only an ontology; give it with --rules, beside facts": found.axioms,
            "only names or types; give it with --labels, beside facts": found.nodes or found.names,
        }
        hint = next((hint for hint, held in hints.items() if held), "expected rows of head, relation, tail")
        return InjexError(f"{self.name()} holds no facts: {hint}")

    def _open(self, part: Any, split: str) -> FactReader:
        earlier = sum(map(len, self.readers.values()))
        scope = "-".join(filter(None, [self.scope, str(earlier + 1) if earlier else ""]))
        options = dataclasses.replace(self._options, scope=scope, shares_blank_nodes=not self._several)
        name = f"the {type(part).__name__} of {'' if split == 'train' else split + ' '}facts"
        relation = ONLY_RELATION
        if self._several:  # Such files hold one relation each, and are named after it.
            stem = _PART_NUMBER.sub("", part.name[: len(Path(plain_name(part)).stem)])
            relation = stem if stem and stem.lower() not in SPLIT_NAMES else relation
        return FactReader(open_rows(part, options, name), self.findings, relation)

    def _take_annotations(self, graph: Graph) -> None:
        given, found = graph.annotations, self.findings
        found.names.update(given.names.items())
        found.types.update((label, set(kinds)) for label, kinds in given.types.items())
        found.false_facts += given.false_facts
        found.prefixes |= given.prefixes
        found.axioms += given.axioms

    def _parts(self, source: Any) -> dict[str, list[Any]]:
        parts: dict[str, list[Any]] = {}
        if isinstance(source, Graph):
            parts = {split: [source] for split in SPLITS}
        elif isinstance(source, str | os.PathLike):
            path = locate(source)
            parts, dictionaries = read_folder(path) if path.is_dir() else ({"train": [path]}, {})
            self._dictionaries |= dictionaries
        elif _is_paths(source):
            for each in source:
                for split, paths in self._parts(each).items():
                    parts[split] = list(dict.fromkeys([*parts.get(split, ()), *paths]))
        elif isinstance(source, Mapping):
            parts = {split: self._own_part(part, split) for split, part in _by_split(source).items()}
        else:
            parts = {"train": [source]}
        return {split: parts[split] for split in SPLITS if split in parts}

    def _own_part(self, source: Any, split: str) -> list[Any]:
        """What a mapping's value gives to its split: all of a single table, or the split of the same name."""
        parts = self._parts(source)
        if len(parts) == 1:
            return parts["train"]
        if split not in parts:
            raise InjexError(f"{shown(source)} has no {split} split; give the file that holds those facts")
        return parts[split]


def _by_split(source: Mapping[Any, Any]) -> dict[str, Any]:
    named = {SPLIT_NAMES.get(str(key).lower(), ""): part for key, part in source.items()}
    if "" in named or len(named) < len(source) or named.get("train") is None:
        problem = f"expected the key 'train' and perhaps 'valid' and 'test', found {shown(list(source))}"
        raise InjexError(
            f"{problem}; pass columns of labels as a data frame or as zip(heads, relations, tails)"
        )
    return {split: part for split, part in named.items() if part is not None}


def _is_paths(source: Any) -> bool:
    """Whether `source` lists files, and is not, say, one triple without a list round it."""
    if not isinstance(source, list | tuple) or not all(
        isinstance(each, str | os.PathLike) for each in source
    ):
        return False
    return any(
        not isinstance(each, str)
        or re.search(r"[./\\]", each)
        or os.path.lexists(each)
        or datasets.benchmark_name(each)
        for each in source
    )

"""Resolves paths, frames and graphs into the facts of each split."""

import dataclasses
import logging
import os
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.base.paths import local_path
from injex_jax.graph import datasets
from injex_jax.graph.columns import coded_facts
from injex_jax.graph.graph import SPLITS, Graph
from injex_jax.io.facts import NO_WEIGHTS, FactBatch, FactReader
from injex_jax.io.findings import Findings
from injex_jax.io.folders import SPLIT_NAMES, locate, read_folder
from injex_jax.io.formats import open_rows, plain_name
from injex_jax.io.graphs.objects import object_reader
from injex_jax.io.labelling import Labeller, typed_labels
from injex_jax.io.tables.columns import NODES, TRIPLES, WIDE_HELP, header_key, split_title
from injex_jax.io.tables.plans import ONLY_RELATION
from injex_jax.io.tables.rows import ReadOptions, Rows

_LOG = logging.getLogger(__name__)

_PART_NUMBER = re.compile(r"[-_. ]*(?:part)?[-_. ]*\d*$")


class FactSources:
    """The files, frames, iterables or graphs behind each split, to be read once, `train` first."""

    def __init__(self, source: Any, *, nodes: Any = None, **options: Any) -> None:
        self.findings = Findings()
        self.readers: dict[str, list[FactReader]] = {}
        self.scope = ""
        """Sets anonymous nodes apart from those of a graph that was read before."""
        for name in ("relation_columns", "attribute_columns"):
            options[name] = _titles(options.get(name))
        self.options = ReadOptions(TRIPLES, **options)
        self._dictionaries: dict[str, Path] = {}
        self._several = _is_paths(source) and len(source) > 1
        self._named_after_files = self._several
        self._node_tables = _node_tables(nodes)
        self.splits = {} if source is None and self._node_tables else self._parts(source)

    def facts(self, split: str) -> Iterator[FactBatch]:
        """The true facts of a split. Node tables are read with `train`."""
        options, parts = self.options, self.splits[split]
        for part in parts:
            if isinstance(part, Graph):
                yield self._graph_facts(part, split)
                continue
            reader = self._open(part, split, options)
            self.readers.setdefault(split, []).append(reader)
            yield from reader
            if not reader.count and len(parts) > 1:
                options = self._after_empty(reader.rows, options)
            elif not reader.count and (split == "train" or isinstance(part, Path)):
                wanted = (
                    "statements in RDF such as Turtle"
                    if reader.rows.plan.rdf
                    else "rows of head, relation, tail"
                )
                raise InjexError(f"{reader.rows.name} holds no facts; expected {wanted}")
        if split == "train":
            yield from self.read_node_tables()
            self._check_named_columns()

    def read_node_tables(self) -> list[FactBatch]:
        """Adds the node tables to the findings. Returns the facts in their `--relation_columns`."""
        options = dataclasses.replace(self.options, schema=NODES, columns=None, sheet=None)
        batches: list[FactBatch] = []
        for table in self._node_tables:
            rows = open_rows(table, options, f"the {type(table).__name__} of nodes")
            self.readers.setdefault("nodes", []).append(reader := FactReader(rows, self.findings, options))
            facts = list(reader)
            batches += [] if rows.plan.rdf else facts
            if not reader.count and len(self._node_tables) == 1:
                raise InjexError(f"{rows.name} holds no nodes; expected a row for each entity")
            if not reader.count:
                options = self._after_empty(rows, options)
        return batches

    @staticmethod
    def _after_empty(rows: Rows, options: ReadOptions) -> ReadOptions:
        note = ", so its header applies to the files after it" if rows.plan.header else ", and is passed over"
        _LOG.info("%s has no rows%s", rows.name, note)
        return dataclasses.replace(options, header=rows.plan.header or options.header)

    def _check_named_columns(self) -> None:
        tables = [reader.rows for readers in self.readers.values() for reader in readers]
        plans = [each.plan for rows in tables for each in (rows, rows.nodes) if each]
        read = {
            header_key(split_title(plan.header[c])[0])
            for plan in plans
            if plan.header
            for c in plan.columns.values()
        }
        options = self.options
        weights = [options.weight_column] if options.weight_column not in (None, NO_WEIGHTS) else []
        wanted = {
            "relation_columns": options.relation_columns,
            "attribute_columns": options.attribute_columns,
            "weight_column": weights,
        }
        for flag, titles in wanted.items():
            for title in titles:
                if header_key(str(title)) not in read:
                    header = shown([cell for plan in plans for cell in plan.header], 200)
                    raise InjexError(f"--{flag} names {shown(title)}, but the columns are {header}")

    def take_as_false(self) -> None:
        """Reads everything, and adds to the false facts all those of a source that marks none as true."""
        for split in self.splits:
            for (heads, relations, tails), _ in self.facts(split):
                if split not in self.readers or not self.readers[split][-1].has_truth_column:
                    self.findings.false_facts += zip(heads, relations, tails, strict=True)

    def fallback_facts(self, split: str) -> list[FactBatch]:
        """The statements of types or of subclasses, for when the training split has no other facts."""
        fallback = [reader for reader in self.readers.get(split, ()) if len(reader.fallback[0])]
        for reader in fallback:
            relation = next(iter(reader.fallback[1]))
            _LOG.warning(
                "%s: for want of other facts, its %s statements are facts", reader.rows.name, relation
            )
        return [FactBatch(reader.fallback) for reader in fallback]

    def labellers(self, ids_by_type: bool | None, known: Container[str] = ()) -> tuple[Labeller, Labeller]:
        """For entities and for relations, once every split has been read."""
        typed, encoding = typed_labels(self.findings.types, ids_by_type, known), self.options.encoding
        entities, relations = map(self._dictionaries.get, ("entities", "relations"))
        return Labeller(typed, entities, encoding), Labeller({}, relations, encoding)

    def is_tabular(self) -> bool:
        """Whether no training facts come as RDF, which tells its parts apart by itself."""
        return not any(reader.rows.plan.rdf for reader in self.readers.get("train", ()))

    def has_plain_tails(self) -> bool:
        """Whether all facts come as triples whose tails may be values: not as edges, nor from a graph."""
        tables = [reader.rows for reader in self.readers.get("train", ())]
        return bool(tables) and all(map(_may_hold_values, tables))

    def name(self) -> str:
        return ", ".join(reader.rows.name for reader in self.readers.get("train", ())) or "the graph"

    def no_facts(self) -> InjexError:
        found = self.findings
        hints = {
            "only false ones; give it with --false_facts, beside true facts": found.false_facts,
            "only an ontology; give it with --rules, beside facts": found.axioms,
            f"only nodes; give it with --nodes or --labels, beside facts. Or, {WIDE_HELP}": found.nodes
            or found.names,
        }
        hint = next((hint for hint, held in hints.items() if held), "expected rows of head, relation, tail")
        return InjexError(f"{self.name()} holds no facts: {hint}")

    def _open(self, part: Any, split: str, options: ReadOptions) -> FactReader:
        earlier = sum(len(self.readers.get(each, ())) for each in SPLITS)
        scope = "-".join(filter(None, [self.scope, str(earlier + 1) if earlier else ""]))
        options = dataclasses.replace(options, scope=scope, shares_blank_nodes=not self._several)
        name = f"the {type(part).__name__} of {'' if split == 'train' else split + ' '}facts"
        relation = _relation_of(part) if self._named_after_files else ONLY_RELATION
        return FactReader(open_rows(part, options, name), self.findings, options, relation)

    def _graph_facts(self, graph: Graph, split: str) -> FactBatch:
        self.findings.given = self.findings.given.updated(graph.annotations)
        self.findings.undirected.update(graph.undirected)
        facts = getattr(graph, split)
        weights = None if graph.weights is None else graph.weights_of(facts)
        return FactBatch(coded_facts(graph.entities, graph.relations, facts), weights)

    def _parts(self, source: Any) -> dict[str, list[Any]]:
        parts: dict[str, list[Any]] = {}
        if isinstance(source, Graph):
            parts = {split: [source] for split in SPLITS}
        elif isinstance(source, str | os.PathLike):
            path = locate(source)
            parts, dictionaries, nodes = read_folder(path) if path.is_dir() else ({"train": [path]}, {}, [])
            self._node_tables += [
                each
                for each in nodes
                if not any(each == other for other in self._node_tables if isinstance(other, Path))
            ]
            relations = set(map(_relation_of, parts["train"]))
            self._named_after_files |= len(parts) == 1 and len(relations - {ONLY_RELATION}) > 1
            self._dictionaries |= dictionaries
        elif _is_paths(source):
            for each in source:
                for split, paths in self._parts(each).items():
                    parts[split] = list(dict.fromkeys([*parts.get(split, ()), *paths]))
        elif has_splits(source):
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


def has_splits(source: Any) -> bool:
    """Whether `source` maps the names of splits to their facts, and is no graph in a dict."""
    return isinstance(source, Mapping) and not object_reader(source)


def _may_hold_values(rows: Rows) -> bool:
    plan = rows.plan
    if plan.rdf or plan.exported or rows.nodes or "relation" not in plan.columns:
        return False
    return not (plan.header and header_key(plan.header[plan.columns["tail"]]).endswith("id"))


def _relation_of(path: Path) -> str:
    """The relation of pairs in one of several files, which is named after it."""
    stem = _PART_NUMBER.sub("", path.name[: len(Path(plain_name(path)).stem)])
    unnamed = stem.lower() in ("", *SPLIT_NAMES, "facts") or re.match(r"part-\d|.*-\d+-of$", stem)
    return ONLY_RELATION if unnamed else stem


def _titles(columns: str | Iterable[str] | None) -> tuple[str, ...]:
    return tuple(map(str.strip, columns.split(",") if isinstance(columns, str) else columns or ()))


def _node_tables(nodes: Any) -> list[Any]:
    """Each path or frame of `nodes`. A list of records is one table, and so is a dict of records by id."""
    if isinstance(nodes, str | os.PathLike):
        return [local_path(nodes, "nodes")]
    if isinstance(nodes, Mapping):
        if not all(isinstance(record, Mapping) for record in nodes.values()):
            raise InjexError("nodes as a dict must map each id to a dict of its properties")
        return [[{**record, "id": key} for key, record in nodes.items()]]
    if isinstance(nodes, list | tuple) and not any(
        isinstance(each, Mapping | list | tuple) for each in nodes
    ):
        return [table for each in nodes for table in _node_tables(each)]
    if hasattr(nodes, "reset_index") and _has_id_index(nodes):
        return [nodes.rename_axis(nodes.index.name or "id").reset_index()]
    return [] if nodes is None else [nodes]


def _has_id_index(frame: Any) -> bool:
    """Whether a pandas frame keeps its ids in its index."""
    name, index = frame.index.name, frame.index
    return (
        index.nlevels == 1 and (name or "id") not in frame.columns and bool(name or index.dtype.kind == "O")
    )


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

"""The names in rules and axioms, as a graph spells them."""

import collections
import re
from collections.abc import Collection, Sequence

from injex_jax.graph.lookup import clean_label
from injex_jax.io.rules.parsing import without_brackets
from injex_jax.rules.rule import Atom


class Speller:
    """Finds a name among labels, with or without angle brackets. An unknown one keeps its first spelling."""

    def __init__(self, labels: Collection[str]) -> None:
        self._known = {label: label for label in labels}
        self._by_bare_name = {without_brackets(label): label for label in labels}

    def __call__(self, name: str) -> str:
        if name not in self._known:
            label = clean_label(name)
            self._known[name] = self._known.get(label) or self._by_bare_name.setdefault(
                without_brackets(label), label
            )
        return self._known[name]

    def atom(self, atom: Atom) -> Atom:
        return Atom(self(atom.relation), atom.backward)


def iri_labels(iris: Collection[str], relations: Sequence[str]) -> dict[str, str]:
    """The relation that each of an ontology's properties stands for.

    A table of facts seldom spells IRIs out. If the graph has none of them but has some of their local names,
    as `part_of` or OBO's `BFO:0000050`, each property goes by its local name, unless another shares that.
    """
    spelled = Speller(relations)
    labels = {iri: spelled(iri) for iri in sorted(iris)}
    local = {iri: re.split("[#/:]", label)[-1] for iri, label in labels.items()}
    uses = collections.Counter(local.values())
    local = {iri: name for iri, name in local.items() if name and uses[name] == 1}
    known = {name.replace(":", "_"): name for name in relations} | {name: name for name in relations}
    if not set(relations).isdisjoint(labels.values()) or known.keys().isdisjoint(local.values()):
        return labels
    return labels | {iri: known.get(name, name) for iri, name in local.items()}


def local_labels(labels: Collection[str]) -> dict[str, str]:
    """Each label by itself, and by its local name unless another shares that."""
    local = {label: re.split("[#/:]", label)[-1] for label in labels}
    uses = collections.Counter(local.values())
    return {name: label for label, name in local.items() if uses[name] == 1} | {
        label: label for label in labels
    }

"""Finds ids by label or by readable name."""

import functools
from collections.abc import Mapping

from injex_jax.base.errors import InjexError, unknown_label
from injex_jax.graph.graph import clean_label


class Lookup:
    """One kind of label. A label wins over a name that is spelt the same."""

    def __init__(self, kind: str, ids: Mapping[str, int], names: Mapping[str, str]) -> None:
        self._kind, self._ids, self._names = kind, ids, names

    @functools.cached_property
    def _by_name(self) -> dict[str, list[str]]:
        labels: dict[str, list[str]] = {}
        for label, name in self._names.items():
            if label in self._ids:
                labels.setdefault(name, []).append(label)
        return labels

    def label(self, text: str) -> str:
        """The label that `text` names, or else `text`."""
        labels = [text] if text in self._ids else self._by_name.get(text, [text])
        if len(labels) > 1:
            raise InjexError(
                f"{text!r} names several: {', '.join(map(repr, labels[:10]))}; give one of these"
            )
        return labels[0]

    def __call__(self, text: str) -> int:
        label = self.label(clean_label(str(text)))
        if label not in self._ids:
            raise unknown_label(self._kind, label, [*self._ids, *self._by_name])
        return self._ids[label]

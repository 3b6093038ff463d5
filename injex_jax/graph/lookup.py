"""Finds ids by label, by readable name or by prefixed name."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from injex_jax.base.errors import InjexError, unknown_label


def clean_label(text: str) -> str:
    """The form in which labels are stored and looked up."""
    return unicodedata.normalize("NFC", text.strip())


def prefixed(label: str, prefixes: Mapping[str, str]) -> str:
    """An IRI as `prefix:name`, by the longest namespace that it lies in. Any other label as it is."""
    fitting = [
        (-len(namespace), not prefix, prefix)
        for prefix, namespace in prefixes.items()
        if namespace and label.startswith(namespace) and label != namespace
    ]
    if not fitting:
        return label
    prefix = min(fitting)[2]
    return f"{prefix}:{label[len(prefixes[prefix]) :]}"


class Lookup:
    """One kind of label. A label wins over a name that is spelt the same."""

    def __init__(
        self,
        kind: str,
        ids: Mapping[str, int],
        names: Mapping[str, str],
        prefixes: Mapping[str, str] = MappingProxyType({}),
        aliases: Mapping[str, Sequence[str]] = MappingProxyType({}),
    ) -> None:
        self._aliases = aliases
        self._kind, self._ids, self._names, self._prefixes = kind, ids, names, prefixes

    @functools.cached_property
    def _by_name(self) -> dict[str, list[str]]:
        labels: dict[str, list[str]] = {}
        for label, name in self._names.items():
            if label in self._ids:
                labels.setdefault(name, []).append(label)
        return labels

    @functools.cached_property
    def _by_other_name(self) -> dict[str, set[str]]:
        labels: dict[str, set[str]] = {}
        for label in self._ids:
            local = re.split("[/#]", label)[-1:] if "://" in label else []
            for name in (*local, *self._aliases.get(label, ())):
                labels.setdefault(name, set()).add(label)
        return labels

    def label(self, text: str) -> str:
        """The label that `text` names, or else `text`."""
        prefix, colon, rest = text.partition(":")
        expanded = self._prefixes[prefix] + rest if colon and prefix in self._prefixes else text
        bare = text[1:-1] if text.startswith("<") and text.endswith(">") else text
        spelt = [label for label in (text, expanded, bare) if label in self._ids]
        labels = spelt[:1] or self._by_name.get(text, [text])
        if len(labels) > 1:
            raise InjexError(
                f"{text!r} names several: {', '.join(map(repr, labels[:10]))}; give one of these"
            )
        return labels[0]

    def __call__(self, text: str) -> int:
        """Here, where the label must be known, a unique alias or local name will do too."""
        label = self.label(clean_label(str(text)))
        if label not in self._ids and len(others := self._by_other_name.get(label, set())) == 1:
            [label] = others
        if label not in self._ids:
            known = self._ids if "://" in label else (prefixed(each, self._prefixes) for each in self._ids)
            raise unknown_label(self._kind, label, [*known, *self._by_name])
        return self._ids[label]


def with_name(label: str, name: str | None) -> str:
    """A label as a person reads it."""
    return label if name is None else f"{name} ({label})"

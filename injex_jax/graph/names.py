"""Label files, which give readable names to ids such as `Q100`."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import clean_label
from injex_jax.reading.columns import Schema
from injex_jax.reading.table import read_table
from injex_jax.reading.text import shown

_LOG = logging.getLogger(__name__)

_NAMES = Schema(
    roles={
        "id": (
            "id",
            "entityid",
            "relationid",
            "identifier",
            "qid",
            "mid",
            "uri",
            "key",
            "code",
            "entity",
            "relation",
        ),
        "name": (
            "name",
            "label",
            "entityname",
            "relationname",
            "entitylabel",
            "relationlabel",
            "title",
            "text",
        ),
    },
    fewest=2,
    remedy="quote a name that holds the separator, or add a header that names the columns id and name",
    optional="name",
)


def read_names(paths: Sequence[str | os.PathLike[str]], *, encoding: str | None = None) -> dict[str, str]:
    """The readable name of each id in files of `id, name` rows. An id keeps the first name it is given."""
    names: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        conflicts = []
        count = 0
        for lines, (ids, texts) in read_table(Path(path), _NAMES, columns=None, encoding=encoding):
            for line, key, name in zip(lines, map(clean_label, ids), map(clean_label, texts), strict=True):
                count += bool(name)
                if name and names.setdefault(key, name) != name:
                    conflicts.append((line, key))
        if not count:
            raise InjexError(f"{path} holds no names; expected rows of an id and its name")
        if conflicts:
            line, key = conflicts[0]
            _LOG.warning(
                "%s, line %d: %s is already named %s, and keeps that name (%d such lines)",
                *(path, line, shown(key), shown(names[key]), len(conflicts)),
            )
    return names

"""The flags for the fields of `Config`."""

import dataclasses

from injex_jax.cli.flag import Flag
from injex_jax.embedding.training.config import AUTO, SIZED, Config

_FIELDS = {field.name: field for field in dataclasses.fields(Config)}


def settings(*names: str) -> list[Flag]:
    return [_flag(_FIELDS[name]) for name in names]


def settings_but(*names: str) -> list[Flag]:
    return [_flag(field) for name, field in _FIELDS.items() if name not in names]


def _flag(field: dataclasses.Field) -> Flag:
    """It has no default, so that a recipe or a stored run can fill it in. Its text gives `auto`'s."""
    kind, usual = type(field.default), AUTO.get(field.name, field.default)
    value = "|".join(field.metadata["choices"]) or {int: "N", float: "X", bool: ""}[kind]
    shown = "by the graph" if field.name in SIZED else ("off", "on")[usual] if kind is bool else usual or 0
    return Flag(field.name, kind, value, f"{field.metadata['help']} (default: {shown})")

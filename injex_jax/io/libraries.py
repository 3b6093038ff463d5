"""Imports the library that a format needs, when that format is met."""

import importlib
from types import ModuleType

from injex_jax.base.errors import InjexError

_EXTRAS = {"pyoxigraph": "rdf", "pyarrow": "parquet", "python_calamine": "xlsx", "networkx": "graphs"}


def library(module: str, needed_for: object) -> ModuleType:
    """The module, or an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InjexError(
            f"{needed_for} needs {package}, which cannot be imported ({error}); "
            f"install it with: pip install 'injex-jax[{_EXTRAS[package]}]'"
        ) from None

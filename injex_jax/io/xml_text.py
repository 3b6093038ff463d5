"""XML as plain tags and text for other parsers: well formed, with line numbers, and of bounded size."""

import codecs
import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from injex_jax.base.errors import shown
from injex_jax.io.text import Source, line_error

MAX_GROWTH = 20
"""How many times its own size entities may make a file, once past `_ANY_GROWTH` characters."""

_ANY_GROWTH = 2**22
_DECLARED = re.compile(r"""<\?xml[^>]*?encoding=["']([\w\-]+)""")


def plain_xml(
    source: Source, prefixes: dict[str, str], max_depth: float = math.inf
) -> Iterator[tuple[int, str]]:
    """Each tag or run of text with its line, entities resolved. Namespaces are added to `prefixes`."""
    if source.encoding is None and (declared := _DECLARED.match(source.opening)):
        with contextlib.suppress(LookupError):
            # A claim of UTF-8 or UTF-16 outlives saving in another encoding, and the bytes show those anyway.
            if not codecs.lookup(declared[1]).name.startswith("utf") and "a".encode(declared[1]):
                source.encoding = declared[1]
    return _Rewriter(source, prefixes, max_depth).pieces()


class _Rewriter:
    def __init__(self, source: Source, prefixes: dict[str, str], max_depth: float) -> None:
        self._source, self._prefixes, self._max_depth = source, prefixes, max_depth
        self._pieces: list[tuple[int, str]] = []
        self._read = self._written = self._blank_lines = self._depth = 0
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._write(escape(text))
        parser.EntityDeclHandler = self._declare
        parser.SkippedEntityHandler = lambda name, _: self._refuse(
            f"the entity {shown(name)} is not declared"
        )

    def pieces(self) -> Iterator[tuple[int, str]]:
        for text in itertools.chain(filter(None, self._source.text()), [""]):
            last = not text
            if not self._read:  # Pasting often leaves blank lines above the declaration.
                self._blank_lines += text[: len(text) - len(text.lstrip())].count("\n")
                text = text.lstrip()
            self._read += len(text)
            try:
                self._parser.Parse(text, last)
            except expat.ExpatError as error:
                cause = expat.ErrorString(error.code) or ""
                if "amplification" in cause:  # expat's own limit, met inside one attribute.
                    self._refuse_growth()
                self._refuse(f"not well-formed XML: {'the file ends too soon' if last else cause}")
            yield from self._pieces
            self._pieces.clear()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > self._max_depth:
            self._refuse(f"nested past the limit of {self._max_depth} levels")
        for key, value in attributes.items():
            if key.partition(":")[0] == "xmlns":
                self._prefixes.setdefault(key[len("xmlns:") :], value)
        self._write(f"<{tag}{''.join(f' {key}={quoteattr(value)}' for key, value in attributes.items())}>")

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._write(f"</{tag}>")

    def _declare(self, name: str, _: bool, value: str | None, *rest: Any) -> None:
        if value is None:
            self._refuse(
                f"the entity {shown(name)} is external, and nothing is ever fetched; put its text in the file"
            )

    def _write(self, text: str) -> None:
        self._written += len(text)
        if self._written > max(_ANY_GROWTH, MAX_GROWTH * self._read):
            self._refuse_growth()
        self._pieces.append((self._parser.CurrentLineNumber + self._blank_lines, text))

    def _refuse_growth(self) -> None:
        self._refuse(f"its entities expand the file past the limit of {MAX_GROWTH} times its size")

    def _refuse(self, problem: str) -> None:
        raise line_error(
            self._source.path, self._parser.CurrentLineNumber + self._blank_lines, problem
        ) from None

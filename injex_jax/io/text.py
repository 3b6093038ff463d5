"""Bytes to numbered lines: compression, encodings, line ends and the limits on size."""

import bz2
import codecs
import functools
import gzip
import io
import itertools
import logging
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from injex_jax.base.errors import InjexError, shown

_LOG = logging.getLogger(__name__)

MAX_LINE = 1_000_000
"""Characters in one line."""

MAX_UNPACKED = 32 * 2**30
"""Bytes that a compressed file may unpack to."""

MAX_RATIO = 200
"""How many times its own size a compressed file may unpack to, once past `ANY_RATIO` bytes."""

ANY_RATIO = 16 * 2**20
_BLOCK = 2**19
_START = 2**19  # Bytes from which a format is judged: enough to see past a long licence.

Block = tuple[int, list[str]]
"""The number of a line, and that line with those that follow it."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (re.compile(rb"PK\x03\x04"), "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (re.compile(rb"\xd0\xcf\x11\xe0"), "an old or encrypted Office document; save the sheet as xlsx or CSV"),
    (re.compile(rb"PAR1\x15"), "a Parquet file, where text is needed"),
    (re.compile(rb"(?s).{257}ustar[ \x00]{1,2}[\x000]"), "a tar archive; unpack it and give the folder"),
    (re.compile(rb"version https://git-lfs"), "a Git LFS pointer; fetch the real file with `git lfs pull`"),
)
_PREAMBLE = re.compile(r"\A(?:\s*+#.*+)*+\s*+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPE = re.compile(r"""\\(?:u([0-9a-fA-F]{4})|U(000[0-9a-fA-F]{5}|0010[0-9a-fA-F]{4})|([\\"']))""")


def line_error(path: object, line: int, problem: str) -> InjexError:
    return InjexError(f"{path}, line {line}: {problem}")


def unescape(text: str) -> str:
    r"""Resolves `\uXXXX`, `\UXXXXXXXX`, and a backslash before a quote or a backslash."""
    return _ESCAPE.sub(lambda found: found[3] or chr(int(found[1] or found[2], 16)), text)


class Source:
    """A file whose start can be looked at before it is read. It is read once, so it may be a pipe."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        _check_encoding(encoding)
        self.path, self.encoding = path, encoding
        pieces, held, size = read_bytes(path), [], 0
        for data in pieces:
            held.append(data)
            if (size := size + len(data)) >= _START:
                break
        self.start = b"".join(held)
        self.pieces: Iterator[bytes] = itertools.chain(held, pieces)

    @functools.cached_property
    def opening(self) -> str:
        """The start as rough text, from its first line that is neither blank nor a comment."""
        marked = next((name for mark, name in _MARKS if self.start.startswith(mark)), None)
        text = self.start.decode(marked or _unmarked_utf16(self.start[:4096]) or "utf-8", "replace")
        text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
        return _PREAMBLE.sub("", text, count=1)

    def text(self) -> Iterator[str]:
        """The text in pieces, with every line end as a line feed."""
        decoder = _Decoder(self.path, self.encoding)
        line_ends = io.IncrementalNewlineDecoder(None, translate=True)
        number = 1
        for data in self.pieces:
            text = line_ends.decode(decoder.decode(data, number), final=not data)
            if "\0" in text or (number == 1 and _CONTROL.search(text, 0, 4096)):
                raise InjexError(
                    f"{self.path} holds binary data, not text; give a text file such as TSV or CSV, "
                    "or name its encoding with --encoding"
                )
            number += text.count("\n")
            # Files that were joined end to end keep their byte-order marks in the middle.
            yield text.replace("\ufeff", "")

    def blocks(self) -> Iterator[Block]:
        number, unfinished = 1, ""
        for text in self.text():
            lines = (unfinished + text).split("\n")
            if len(lines[0]) > MAX_LINE:  # The other lines are shorter than a block.
                limit = f"longer than the limit of {MAX_LINE:,} characters; the file needs one record a line"
                raise line_error(self.path, number, f"{shown(lines[0], 40)} is {limit}")
            unfinished = lines.pop()
            if any(lines):
                yield number, lines
            number += len(lines)
        if last := unfinished.rstrip("\x1a"):  # The end-of-file mark of DOS tools.
            yield number, [last]

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, from 1."""
        for first, lines in self.blocks():
            yield from enumerate(lines, first)

    def limited(self, most: int) -> "Source":
        """This source, for a reader that holds all of it in memory: more than `most` bytes are refused."""
        problem = f"is past the limit of {most >> 20:,} MiB for its format; save it as CSV or Parquet"
        if self.path.is_file() and self.path.stat().st_size > most:
            raise InjexError(f"{self.path} {problem}")

        def counted(pieces: Iterator[bytes], size: int = 0) -> Iterator[bytes]:
            for data in pieces:
                if (size := size + len(data)) > most:
                    raise InjexError(f"{self.path} {problem}")
                yield data

        self.pieces = counted(self.pieces)
        return self

    def seekable(self) -> Path | io.BytesIO:
        """For a library that jumps about in a file: the path, or the content of a pipe or a packed file."""
        if self.path.is_file():
            with self.path.open("rb") as raw:
                if _unpacked(raw) is None:
                    return self.path
        return io.BytesIO(b"".join(self.pieces))


def read_bytes(path: Path) -> Iterator[bytes]:
    """The unpacked content in pieces, and then an empty piece."""
    try:
        with path.open("rb") as raw, _unpacked(raw) or raw as stream:
            total = 0
            while data := stream.read(_BLOCK):
                total += len(data)
                if stream is not raw:
                    _check_growth(path, total, raw.tell() if raw.seekable() else total)
                yield data
    except FileNotFoundError:
        raise InjexError(f"{path} does not exist; check the path") from None
    except IsADirectoryError:
        raise InjexError(f"{path} is a folder; give a file") from None
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InjexError(f"{path} is damaged or cut short ({error}); copy or download it again") from None
    except OSError as error:
        raise InjexError(f"cannot read {path}: {error.strerror or error}") from None
    yield b""


def _unpacked(raw: io.BufferedReader) -> io.BufferedIOBase | None:
    start = raw.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(raw)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.BZ2File(raw)
    return None


def _check_growth(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > min(MAX_UNPACKED, max(ANY_RATIO, MAX_RATIO * packed)):
        raise InjexError(
            f"{path} unpacks past the limit of {MAX_RATIO} times its size or {MAX_UNPACKED >> 30} GiB; "
            "if you trust it, unpack it yourself and give the plain file"
        )


def _check_encoding(encoding: str | None) -> None:
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, ValueError):
        problem = f"unknown encoding {shown(encoding)}; --encoding takes names such as utf-8 or cp1250"
        raise InjexError(problem) from None


class _Decoder:
    """Decodes by the file's mark, else the user's choice, else UTF-8, else Windows-1252."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._name = encoding
        self._codec: codecs.IncrementalDecoder | None = None
        self._may_guess = self._guessed = False

    def decode(self, data: bytes, line: int) -> str:
        """The text of the next piece, which starts in `line`. An empty piece is the last."""
        codec = self._codec = self._codec or self._choose(data)
        if self._guessed:
            self._refuse_mixture(data, line)
        try:
            text = codec.decode(data, final=not data)
        except UnicodeDecodeError as error:
            line += error.object.count(b"\n", 0, error.start)
            start = max(error.object.rfind(b"\n", 0, error.start) + 1, error.start - 30)
            found = error.object[start : error.end + 20].partition(b"\n")[0]
            if not self._may_guess:
                problem = (
                    f"{shown(found)} is not {self._name} text; save the file as UTF-8, or set --encoding"
                )
                raise line_error(self._path, line, problem) from None
            return self._guess(error.object, found, line, line - error.object.count(b"\n", 0, error.start))
        except UnicodeError as error:
            raise InjexError(f"{self._path} is not {self._name} text ({error}); check --encoding") from None
        # A character cut in two by the end of a piece is not decoded yet, so it settles nothing.
        self._may_guess &= text.isascii()
        return text

    def _choose(self, start: bytes) -> codecs.IncrementalDecoder:
        for signature, what in _NOT_TEXT:
            if signature.match(start):
                raise InjexError(f"{self._path} is {what}")
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if self._name is None or re.fullmatch(r"(?i)utf[-_]?16", self._name):
            marked = marked or _unmarked_utf16(start[:4096])
        self._may_guess = not (marked or self._name)
        self._name = marked or self._name or "utf-8"
        return codecs.getincrementaldecoder(self._name)()

    def _guess(self, data: bytes, found: bytes, line: int, first_line: int) -> str:
        self._name, self._may_guess, self._guessed = "cp1252", False, True
        self._codec = codecs.getincrementaldecoder("cp1252")()
        text = self.decode(data, first_line)
        if not _CONTROL.search(text):  # Binary data is about to be refused.
            _LOG.warning(
                "%s is not UTF-8, so it was read as Windows-1252: line %d has %s. If that looks wrong, "
                "name the encoding with --encoding",
                *(self._path, line, shown(found.decode("cp1252", "replace"))),
            )
        return text

    def _refuse_mixture(self, data: bytes, first_line: int) -> None:
        """Legacy text is almost never valid UTF-8, so a line that is shows a file in two encodings."""
        if b"\0" in data:
            raise InjexError(f"{self._path} holds binary data, not text; give a text file such as TSV or CSV")
        for number, line in enumerate(data.splitlines(), first_line):
            if not line.isascii() and not _SURROGATE.search(text := line.decode("utf-8", "surrogateescape")):
                problem = f"{shown(text)} is UTF-8, but other lines are not; fix those, or set --encoding"
                raise line_error(self._path, number, problem)


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 without a mark shows in its separators and Latin letters: every second byte is zero."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 20 and min(even, odd) <= max(even, odd) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None

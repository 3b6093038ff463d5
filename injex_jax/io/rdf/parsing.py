"""RDF's syntaxes as rows of statements, through pyoxigraph. Nothing is fetched."""

import io
import itertools
import re
import urllib.parse
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.libraries import library
from injex_jax.io.rdf.ntriples import repaired
from injex_jax.io.tables.columns import Plan
from injex_jax.io.tables.rows import Chunk, ReadOptions, Rows
from injex_jax.io.text import Source, line_error
from injex_jax.io.xml_text import plain_xml

BASE = "urn:injex:"
"""Makes an IRI of a label that is none, for writing. Reading takes it off again."""

QUOTED_TRIPLE = "triple"
"""In the role `literal`, marks an object that is itself a statement."""

MAX_DEPTH = 100
"""How deep JSON-LD or quoted triples may nest. The parser follows both on its stack."""

_ROLES = ("head", "relation", "tail", "literal")
_PLAN = Plan(dict(zip(_ROLES, range(4), strict=True)), rdf=True)
_STATEMENTS_AT_ONCE = 50_000
_DRAWN_ID = re.compile(r"[0-9a-f]{20,32}")  # pyoxigraph gives an anonymous node a random 128-bit number.
_WRITTEN_ID = re.compile(r"""(?:_:|nodeID=["'])([0-9a-f]{20,32})""")
_RELATIVE_DIRECTIVE = re.compile(r"(?i)(?:prefix\s++[\w.\-]*+:|base)\s*+<(?![a-z][\w+.\-]*+:)")
_DOCUMENT = "injex://document/"
"""The base of a file whose prefixes are relative. Labels leave it out, so they do not depend on a path."""
_POSITION = re.compile(r"Parser error (?:at|between) line .*?: ")
_QUOTING = re.compile(r"<<\(|\)>>")  # Only an object nests, so the first closing ends the descent.
_JSON_TOKEN = re.compile(r'\\.?|["\[\]{}]')


def read_line_by_line(source: Source, options: ReadOptions) -> Rows:
    """N-Triples and N-Quads, whose statements keep their line numbers."""
    terms = _Terms(source, options, renames=False)

    def parse(text: str) -> list[Any]:
        return list(terms.library.parse(text, terms.library.RdfFormat.N_QUADS, lenient=True))

    def parse_line(number: int, line: str) -> Any:
        try:
            return parse(repaired(line))[0]
        except SyntaxError as error:
            problem = f"expected an N-Triples statement `<s> <p> <o> .`, found {shown(line)}: {_cause(error)}"
            raise line_error(source.path, number, problem) from None

    def chunks() -> Iterator[Chunk]:
        for first, lines in source.blocks():
            next(_depth_checked_triples(source, ["\n".join(lines)], first))
            stated = {n: line for n, line in enumerate(lines, first) if line.lstrip()[:1] not in ("", "#")}
            try:
                quads = parse("\n".join(stated.values()))
            except SyntaxError:
                quads = []
            if len(quads) != len(stated):
                quads = list(itertools.starmap(parse_line, stated.items()))
            yield terms.chunk(list(stated), quads, "line")

    return Rows(str(source.path), _PLAN, chunks())


def read_turtle(source: Source, options: ReadOptions) -> Rows:
    """Turtle, and TriG, which only adds named graphs to it."""
    return _read(
        source, options, "TRIG", ((0, text) for text in _depth_checked_triples(source, source.text())), {}
    )


def read_json_ld(source: Source, options: ReadOptions) -> Rows:
    return _read(source, options, "JSON_LD", ((0, text) for text in _depth_checked_json(source)), {})


def read_rdf_xml(source: Source, options: ReadOptions) -> Rows:
    prefixes: dict[str, str] = {}
    return _read(source, options, "RDF_XML", plain_xml(source, prefixes), prefixes)


def read_rdflib(graph: Any, name: str, _: ReadOptions) -> Rows:
    """An `rdflib.Graph` or `Dataset`."""

    def label(term: Any) -> str:
        return f"_:{term}" if type(term).__name__ == "BNode" else _own_label(str(term)).strip()

    statements = [
        (label(s), label(p), label(o), f"@{o.language or ''}" if hasattr(o, "datatype") else "")
        for s, p, o, *_ in graph
    ]
    cells = {role: [each[index] for each in statements] for index, role in enumerate(_ROLES)}
    text = "\n".join({term for each in statements for term in each})
    prefixes = {prefix: str(space) for prefix, space in graph.namespaces() if str(space) in text}
    return Rows(name, _PLAN, iter([Chunk(range(1, len(statements) + 1), dict(cells))]), "statement", prefixes)


def _own_label(iri: str) -> str:
    """An IRI without a base that injex gave it."""
    if iri.startswith(BASE):
        return urllib.parse.unquote(iri[len(BASE) :]) or iri
    return iri.removeprefix(_DOCUMENT)


def _refuse_unclosed_iri(source: Source, cells: list[str]) -> None:
    """The lenient parser reads on from an IRI without its `>` to the end of the next one."""
    tails = (tail for tail, literal in zip(cells[2::4], cells[3::4], strict=True) if not literal)
    for iri in itertools.chain(cells[0::4], cells[1::4], tails):
        if "\n" in iri or ("<" in iri and iri != "<>"):
            start = re.split("[\n<]", iri)[0]
            lines = Source(source.path, source.encoding).lines() if source.path.is_file() else ()
            unclosed = re.compile(rf"<[^<>]*{re.escape(start.strip()[-12:])}\s*(?:<|$)")
            line = next((f", line {number}" for number, text in lines if unclosed.search(text)), "")
            if line or "\n" in iri:
                raise InjexError(f"{source.path}{line}: the IRI {shown('<' + start)} lacks its closing >")


def _read(
    source: Source,
    options: ReadOptions,
    syntax: str,
    pieces: Iterator[tuple[int, str]],
    prefixes: dict[str, str],
) -> Rows:
    terms = _Terms(source, options, renames=True)
    stream = _Stream(terms.noting_blank_nodes(pieces))
    base = _DOCUMENT if syntax == "TRIG" and _RELATIVE_DIRECTIVE.search(source.opening) else None

    def chunks() -> Iterator[Chunk]:
        first = 1
        try:
            parser = terms.library.parse(
                stream, getattr(terms.library.RdfFormat, syntax), base_iri=base, lenient=True
            )
            while quads := list(itertools.islice(parser, _STATEMENTS_AT_ONCE)):
                yield terms.chunk(range(first, first := first + len(quads)), quads, "statement")
        except SyntaxError as error:
            line = stream.line or error.lineno
            raise InjexError(f"{source.path}{f', line {line}' if line else ''}: {_cause(error)}") from None
        except MemoryError as error:  # pyoxigraph's word for a term that outgrows its buffer.
            raise InjexError(
                f"{source.path} holds a term that is too long, or never closed ({error})"
            ) from None
        prefixes.update({key: space.removeprefix(_DOCUMENT) for key, space in parser.prefixes.items()})

    return Rows(str(source.path), _PLAN, chunks(), "statement", prefixes)


def _cause(error: SyntaxError) -> str:
    cause = _POSITION.sub("", error.msg, count=1)[:300]
    if "LoadDocumentCallback" in cause:
        return "its @context is remote, and nothing is ever fetched; put the context itself in the file"
    return cause


def _depth_checked_triples(source: Source, texts: Iterable[str], line: int = 1) -> Iterator[str]:
    """The texts, whose quoted triples must not nest too deeply."""
    depth = 0
    for text in texts:
        for found in _QUOTING.finditer(text) if depth or "<<(" in text else ():
            if (depth := depth + 1 if found[0] == "<<(" else 0) > MAX_DEPTH:
                raise _too_deep(source, line + text.count("\n", 0, found.start()))
        line += text.count("\n")
        yield text


def _too_deep(source: Source, line: int) -> InjexError:
    return line_error(source.path, line, f"nested past the limit of {MAX_DEPTH} levels")


def _depth_checked_json(source: Source) -> Iterator[str]:
    """The text of a JSON document, which must not nest too deeply."""
    depth, line, quoted, unfinished = 0, 1, False, ""
    for text in source.text():
        scanned, unfinished = unfinished + text, ""
        for found in _JSON_TOKEN.finditer(scanned):
            token = found[0]
            if token == '"':
                quoted = not quoted
            elif token == "\\":
                unfinished = token
            elif not quoted and (depth := depth + (1 if token in "[{" else -1)) > MAX_DEPTH:
                raise _too_deep(source, line + scanned.count("\n", 0, found.start()))
        line += text.count("\n")
        yield text


class _Stream(io.RawIOBase):
    """Numbered pieces of text as a UTF-8 file. `line` is that of the last piece that was handed out."""

    def __init__(self, pieces: Iterator[tuple[int, str]]) -> None:
        self._pieces, self._piece = pieces, io.BytesIO()
        self.line = 0

    def read(self, size: int = -1) -> bytes:
        while not (data := self._piece.read(size)) and (piece := next(self._pieces, None)):
            self.line, self._piece = piece[0], io.BytesIO(piece[1].encode())
        return data


class _Terms:
    """Turns terms into labels. Anonymous nodes are numbered as they appear, so every read agrees."""

    def __init__(self, source: Source, options: ReadOptions, renames: bool) -> None:
        self.library = library("pyoxigraph", source.path)
        self._source, self._renames = source, renames
        self._scope = f"-{options.scope}" if options.scope else ""
        self._suffix = "" if options.shares_blank_nodes else self._scope
        self._anonymous: dict[str, int] = {}
        self._written: set[str] = set()

    def noting_blank_nodes(self, pieces: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """Passes the text on, and notes the labels in it that look like those the parser draws."""
        before = ""
        for line, text in pieces:
            self._written.update(_WRITTEN_ID.findall(before := before[-50:] + text))
            yield line, text

    def chunk(self, numbers: Sequence[int], quads: Iterable[Any], unit: str) -> Chunk:
        named, literal, triple = self.library.NamedNode, self.library.Literal, self.library.Triple
        cells: list[str] = []
        for number, (subject, predicate, value, _) in zip(numbers, quads, strict=True):
            head = subject.value if type(subject) is named else self._blank(subject.value)
            if (kind := type(value)) is literal:
                cells += head, predicate.value, value.value, f"@{value.language or ''}"
            elif kind is triple:
                cells += head, predicate.value, str(value), QUOTED_TRIPLE
            else:
                cells += head, predicate.value, value.value if kind is named else self._blank(value.value), ""
                if not (head.strip() and cells[-3].strip() and cells[-2].strip()):
                    self._name_the_document(cells, f"{unit} {number}")
        if self._renames:
            _refuse_unclosed_iri(self._source, cells)
        if "injex:" in "".join(cells):
            cells = [_own_label(cell) if cell != _DOCUMENT else "<>" for cell in cells]
        return Chunk(numbers, {role: list(map(str.strip, cells[i::4])) for i, role in enumerate(_ROLES)})

    def _name_the_document(self, cells: list[str], place: str) -> None:
        """In Turtle and XML, `<>` is the document itself, as in `<> a owl:Ontology`."""
        if not self._renames:
            raise InjexError(f"{self._source.path}, {place}: {shown(cells[-4:-1])} has an empty name")
        cells[-4:-1] = [cell.strip() or "<>" for cell in cells[-4:-1]]

    def _blank(self, name: str) -> str:
        if self._renames and _DRAWN_ID.fullmatch(name) and name not in self._written:
            return f"_:anon{self._scope}-{self._anonymous.setdefault(name, len(self._anonymous) + 1)}"
        return f"_:{name}{self._suffix}"

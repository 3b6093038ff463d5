"""RDF's literals as names, aliases, descriptions and attributes."""

from injex_jax.io.findings import Findings, Node
from injex_jax.io.rdf.axioms import RDFS

_SKOS = "http://www.w3.org/2004/02/skos/core#"
_OBO = "http://www.geneontology.org/formats/oboInOwl#"
_SCHEMA = ("http://schema.org/", "https://schema.org/")
_DUBLIN_CORE = ("http://purl.org/dc/terms/", "http://purl.org/dc/elements/1.1/")

# Of several names or descriptions in one language, that of the earliest predicate is taken.
_NAMES = (
    *(_SKOS + "prefLabel", RDFS + "label", "http://xmlns.com/foaf/0.1/name"),
    *(space + "name" for space in _SCHEMA),
    *(space + "title" for space in _DUBLIN_CORE),
)
_DESCRIPTIONS = (
    *(_SKOS + "definition", "http://purl.obolibrary.org/obo/IAO_0000115"),
    *(space + "description" for space in (*_SCHEMA, *_DUBLIN_CORE)),
    *(RDFS + "comment", "http://dbpedia.org/ontology/abstract", _SKOS + "scopeNote"),
)
ALIAS = _SKOS + "altLabel"
_ALIASES = (
    *(ALIAS, _SKOS + "hiddenLabel", _OBO + "hasExactSynonym", _OBO + "hasRelatedSynonym"),
    *(space + "alternateName" for space in _SCHEMA),
)
_ROLES = {
    predicate: (role, rank if role != "aliases" else 0)
    for role, predicates in {"name": _NAMES, "description": _DESCRIPTIONS, "aliases": _ALIASES}.items()
    for rank, predicate in enumerate(predicates)
}


class Literals:
    """Keeps each subject's values of a property in the best language: English, else none, else any."""

    def __init__(self) -> None:
        self._best: dict[str, dict[str, tuple[tuple[int, int], list[str]]]] = {}

    def add(self, subject: str, predicate: str, text: str, tag: str) -> None:
        if not text:
            return
        role, precedence = _ROLES.get(predicate, (predicate, 0))
        language = 0 if tag.partition("-")[0].lower() == "@en" else 1 if tag == "@" else 2
        rank, properties = (language, precedence), self._best.setdefault(subject, {})
        if role not in properties or rank < properties[role][0]:
            properties[role] = rank, [text]
        elif rank == properties[role][0]:
            properties[role][1].append(text)

    def finish(self, source: str, findings: Findings) -> None:
        """A tie goes by spelling, so that the order of statements changes nothing."""
        for subject, properties in self._best.items():
            texts = {role: sorted(found) for role, (_, found) in properties.items()}
            if names := texts.pop("name", None):
                findings.names.setdefault(subject, names[0])
            if texts:
                aliases, description = tuple(texts.pop("aliases", ())), texts.pop("description", [""])[0]
                values = tuple((role, text) for role, found in texts.items() for text in found)
                findings.nodes.append(Node(source, "", subject, "", (), aliases, description, values, False))

"""The example as a user would keep it: a table of nodes and one of edges, with a few flaws to find."""

from injex_jax.graph.example import World

Rows = list[dict[str, str]]

_TAIL_TYPES = {
    **{"born_in": "city", "based_in": "city", "city_of": "country"},
    **{"speaks": "language", "official_language": "language", "works_for": "employer"},
}
_WITHOUT_FACTS = "lyon_bakery", "osaka_shipping"
_MISSING, _WRONG = ("ann", "nationality", "italy"), ("ann", "born_in", "paris")
_TWICE, _VARIANT = "milan", "milan_city"


def example_tables() -> tuple[Rows, Rows]:
    """The nodes (`id`, `name`, `type`) and edges (`source`, `relation`, `target`), as lists of dicts.

    Ann lacks her nationality and has a second birthplace, Milan is there twice, and two employers have a name
    but no fact.
    """
    world = World(0)
    facts = sorted(world.facts - {_MISSING} | {_WRONG})
    types = {head: "person" for head, relation, _ in facts if relation == "born_in"}
    types |= {tail: _TAIL_TYPES[relation] for _, relation, tail in facts if relation in _TAIL_TYPES}
    types |= dict.fromkeys([*world.employers.values(), *_WITHOUT_FACTS], "employer") | {_VARIANT: "city"}
    nodes = [
        {"id": label, "name": label.replace("_", " ").title(), "type": types[label]}
        for label in sorted(types)
    ]
    moved = [fact for fact in facts if fact[2] == _TWICE][::2]
    facts = [(*fact[:2], _VARIANT) if fact in moved else fact for fact in facts]
    facts.append((_VARIANT, "city_of", "italy"))
    return nodes, [dict(zip(("source", "relation", "target"), fact, strict=True)) for fact in facts]

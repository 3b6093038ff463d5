"""A small generated graph of families, places and employers, for trying things out."""

import dataclasses
import random
from collections.abc import Sequence
from typing import TypeVar

from injex_jax.graph.annotations import Triple
from injex_jax.graph.build import GraphBuilder
from injex_jax.graph.graph import Graph
from injex_jax.graph.split import hold_out

_T = TypeVar("_T")

# A country's language, cities and surnames.
_COUNTRIES = {
    "italy": ("italian", "rome milan naples turin", "rossi conti greco marino"),
    "france": ("french", "paris lyon lille nantes", "dubois moreau girard faure"),
    "germany": ("german", "berlin munich hamburg cologne", "weber becker koch richter"),
    "austria": ("german", "vienna graz linz", "gruber huber steiner"),
    "spain": ("spanish", "madrid seville valencia bilbao", "garcia navarro ortega molina"),
    "mexico": ("spanish", "puebla monterrey oaxaca", "reyes juarez mendoza"),
    "portugal": ("portuguese", "lisbon porto braga", "silva pereira matos"),
    "brazil": ("portuguese", "recife salvador manaus", "souza lima barbosa"),
    "poland": ("polish", "warsaw krakow gdansk", "nowak mazur wojcik"),
    "japan": ("japanese", "tokyo osaka kyoto", "sato tanaka mori"),
}
_COUNTRY_OF = {city: country for country, (_, cities, _) in _COUNTRIES.items() for city in cities.split()}
_GIVEN_NAMES = (
    "ada alba alex ben bruno carla clara dan dora elena emil eva felix gina hana hugo ida igor ivan "
    "jan julia kai karl lara lea leo lina luca marta max mia nina noah olga omar oscar paul rita rosa "
    "sam sara theo tom vera"
)
_TRADES = ("bank", "press", "motors", "labs", "foods")
_ANN_FACTS = (("ann", "born_in", "rome"), ("rome", "city_of", "italy"))
_ANN_QUESTION = ("ann", "nationality", "italy")


def example_graph(seed: int = 0) -> Graph:
    """About 500 entities and 5,000 facts that follow rules, with exceptions and gaps.

    For every seed, `ann born_in rome` is a training fact and `ann nationality italy` is missing.

    Args:
        seed: Decides the facts and their split.
    """
    facts = World(seed).facts
    builder = GraphBuilder()
    drawn = sorted(facts - {*_ANN_FACTS, _ANN_QUESTION})
    pool = builder.finish({"train": builder.add([list(zip(*drawn, strict=True))])})
    train, valid, test = (pool.triples(part) for part in hold_out(pool.train, 2, seed))
    splits = {"train": [*train, *_ANN_FACTS], "valid": valid, "test": test}
    graph = builder.finish(
        {name: builder.add([list(zip(*part, strict=True))]) for name, part in splits.items()}
    )
    return dataclasses.replace(graph, held_out=("valid", "test"))


@dataclasses.dataclass(frozen=True)
class _Person:
    name: str
    surname: str
    home: str


class World:
    """Three generations of each family. Only `random()` is drawn: Python keeps its stream stable."""

    def __init__(self, seed: int) -> None:
        self.facts: set[Triple] = set()
        self._random = random.Random(seed).random
        self._names: set[str] = set()
        self.employers = {city: f"{city}_{self._pick(_TRADES)}" for city in _COUNTRY_OF}
        for city, country in _COUNTRY_OF.items():
            self.facts |= {(city, "city_of", country), (self.employers[city], "based_in", city)}
        for country, (language, cities, surnames) in _COUNTRIES.items():
            self.facts.add((country, "official_language", language))
            for surname, city in zip(surnames.split(), cities.split(), strict=True):
                self._family(surname, city)

    def _pick(self, options: Sequence[_T]) -> _T:
        return options[int(self._random() * len(options))]

    def _record(self, head: str, relation: str, tail: str, chance: float = 0.95) -> None:
        if self._random() < chance:
            self.facts.add((head, relation, tail))

    def _near(self, city: str, stay: float) -> str:
        """The same city with the chance `stay`; else one in its country, or now and then anywhere."""
        if self._random() < stay:
            return city
        abroad = self._random() < 0.25
        return self._pick(list(_COUNTRY_OF) if abroad else _COUNTRIES[_COUNTRY_OF[city]][1].split())

    def _family(self, surname: str, city: str) -> None:
        founder = self._person(surname, city, city)
        grandparents = founder, self._spouse(founder)
        for parent in self._children(grandparents, self._pick((2, 3, 3))):
            children = self._children((parent, self._spouse(parent)), self._pick((2, 2, 3, 3)))
            for grandparent in grandparents:
                for child in children:
                    self._record(grandparent.name, "grandparent_of", child.name, 0.9)

    def _spouse(self, partner: _Person) -> _Person:
        birthplace = self._near(partner.home, 0.4)
        surname = self._pick(_COUNTRIES[_COUNTRY_OF[birthplace]][2].split())
        spouse = self._person(surname, birthplace, partner.home)
        self._record(partner.name, "married_to", spouse.name)
        self._record(spouse.name, "married_to", partner.name)
        return spouse

    def _children(self, parents: tuple[_Person, _Person], count: int) -> list[_Person]:
        children = []
        for _ in range(count):
            if "ann" not in self._names:  # The first child of the first family, which lives in Rome.
                children.append(self._person(parents[0].surname, "rome", "rome", name="ann"))
                continue
            birthplace = self._near(parents[0].home, 0.9)
            children.append(self._person(parents[0].surname, birthplace, self._near(birthplace, 0.65)))
        for child in children:
            for parent in parents:
                self._record(parent.name, "parent_of", child.name)
                self._record(child.name, "child_of", parent.name)
            for other in children:
                if other is not child:
                    self._record(child.name, "sibling_of", other.name)
        return children

    def _person(self, surname: str, birthplace: str, home: str, name: str = "") -> _Person:
        if not name:
            free = [
                full for given in _GIVEN_NAMES.split() if (full := f"{given}_{surname}") not in self._names
            ]
            name = self._pick(free or [f"kim_{surname}_{len(self._names)}"])
        self._names.add(name)
        nation = _COUNTRY_OF[birthplace if self._random() < 0.9 else home]
        self.facts.add((name, "born_in", birthplace))
        self._record(name, "lives_in", home)
        self._record(name, "nationality", nation)
        self._record(name, "speaks", _COUNTRIES[nation][0])
        self._record(name, "speaks", _COUNTRIES[_COUNTRY_OF[home]][0], 0.7)
        self._record(name, "speaks", "english", 0.15)
        self._record(name, "works_for", self.employers[self._near(home, 0.85)], 0.75)
        return _Person(name, surname, home)

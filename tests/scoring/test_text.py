"""Words, the index, its searches and its counts, against dense and brute-force oracles."""

import itertools

import numpy as np
import pytest

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations, Attribute
from injex_jax.scoring.text.attributes import AttributeOdds
from injex_jax.scoring.text.clues import Clues
from injex_jax.scoring.text.index import MOST_WORDS, TextIndex, build_index
from injex_jax.scoring.text.matcher import TextMatcher, cells, first_of_each
from injex_jax.scoring.text.spaces import Wanted
from injex_jax.scoring.text.words import label_words, stems, words

NO_VECTORS = np.zeros((0, 0))


def index_of(labels, relations=None, vectors=NO_VECTORS, **notes):
    return build_index(labels, relations or {}, Annotations(**notes), vectors)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("flow_sensor_hvac_zone_R621", "flow sensor hvac zone r621"),
        ("hasPointOfView", "has point of view"),
        ("Crème BRÛLÉE, Straße", "creme brulee strasse"),
        ("Москва-река", "москва река"),
        ("東京大学 2020", "東京 京大 大学 2020"),
        ("नई दिल्ली", "नई दिल्ली"),
    ],
)
def test_words_in_any_script(text, expected):
    assert words(text) == expected.split()


@pytest.mark.parametrize(
    "pattern",
    [
        "{:08d}",
        "/m/0{:x}_k",
        "Q{}",
        "http://x.org/entity/Q{}",
        "GO:{:07d}",
        "_:b{}",
        "{:08x}-aaaa-4bbb-8ccc-0123456789ab",
    ],
)
def test_opaque_ids_are_no_text(pattern):
    assert not index_of([pattern.format(1000 + number) for number in range(200)]).is_informative


def test_an_opaque_id_may_spell_a_word_by_chance():
    labels = [*(f"/m/0{number}x" for number in range(50)), "/m/01_bdsw", "/m/01_kqtr"]
    assert not index_of(labels).is_informative


def test_a_code_that_two_labels_share_is_text():
    assert label_words(["http://x.org/b#vav_R621", "zone R621"]) == [["vav", "r621"], ["zone", "r621"]]
    assert index_of(["vav_R621", "zone_R621", "Q5"]).is_informative


def test_suffixes_are_learned_from_the_words():
    roots = ["".join(letters) for letters in itertools.product("bcd", "aeo", "lmn", "tk")]
    found = stems({*roots, *(root + "ik" for root in roots[:20]), roots[0] + "u"})
    assert found == {root + "ik": root for root in roots[:20]}


def test_a_description_is_read_to_a_stated_length():
    index = index_of(["a"], descriptions={"a": " ".join(f"w{number}" for number in range(500))})
    assert index.descriptions.nnz == MOST_WORDS


@pytest.fixture(scope="module")
def world():
    """Random names and descriptions from few words, a category, vectors and two relations."""
    random, vocabulary = np.random.default_rng(0), [f"{a}{b}{a}x" for a in "bcdfghk" for b in "aeiou"]
    labels = [f"E{number}" for number in range(60)]
    names, descriptions = (
        {label: " ".join(random.choice(vocabulary, random.integers(1, most))) for label in labels}
        for most in (3, 14)
    )
    colours = {label: str(random.integers(3)) for label in labels[5:]}
    vectors = random.normal(size=(60, 4))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    index = index_of(
        labels,
        vectors=vectors,
        names=names,
        descriptions=descriptions,
        attributes={"colour": Attribute("category", colours)},
    )
    facts = np.unique(random.integers([50, 2, 60], size=(900, 3)), axis=0).astype(np.int32)
    return (
        index,
        facts,
        *([set(each[label].split()) for label in labels] for each in (names, descriptions)),
        colours,
    )


def test_an_index_is_stored_whole(world):
    assert TextIndex.from_columns(world[0].columns()).fingerprint == world[0].fingerprint


@pytest.mark.parametrize("name", ["words", "mentions", "mentioned", "grams", "within", "all", "vectors"])
def test_a_search_finds_what_the_dense_product_does(world, name):
    index, facts, *_ = world
    facts = facts[::12]
    adjacency = Adjacency.of(facts, 60)
    space, everyone = TextMatcher(index, adjacency).spaces[name], np.arange(60)
    dense = space.sources @ space.candidates.T
    dense = np.float64(dense if name == "vectors" else dense.toarray())
    first, second = np.divmod(np.arange(3600), 60)
    np.testing.assert_allclose(space.similarity(first, second), dense.ravel(), atol=1e-5)

    wanted = Wanted(
        cells(everyone, everyone, (60, 60)), adjacency.groups, np.full(60, 2), np.tile([1, 0.3], (60, 1))
    )
    dense *= np.where(np.isin(everyone, facts[facts[:, 1] == 1, 0]), 0.3, 1) * (1 - np.eye(60))
    found = space.nearest(space.sources, 5, wanted)
    values = np.where(found < 0, 0, np.take_along_axis(dense, found, axis=1))
    np.testing.assert_allclose(values, np.maximum(-np.sort(-dense)[:, :5], 0), atol=1e-5)


def test_repeats_are_dropped_in_order():
    assert first_of_each(np.array([[3, -1, 1, 3, 0, 1]])).tolist() == [[3, 1, 0, -1, -1, -1]]


def test_clues_are_counted_as_by_brute_force(world):
    index, facts, names, descriptions, colours = world
    types = {entity: ["ab"[entity % 2]] for entity in range(60)}
    clues, seen = Clues(index, types, lambda relation: facts[facts[:, 1] == relation]), set()
    pairs = {(head, tail) for head, relation, tail in facts.tolist() if relation == 0}

    def rarity(head, tail):
        return min((sum(word in name for name in names) for word in names[head] & names[tail]), default=999)

    for head, tail in itertools.permutations(range(16), 2):
        bound = next((most for most in (4, 16, 64) if rarity(head, tail) <= most), 0)
        bodies = {
            "names": lambda x, y, bound=bound: rarity(x, y) <= bound,
            "head mentions": lambda x, y: names[y] <= descriptions[x],
            "tail mentions": lambda x, y: names[x] <= descriptions[y],
            "category": lambda x, y: colours.get(f"E{x}", 0) == colours.get(f"E{y}", 1),
        }
        for clue in clues.of(head, 0, tail):
            holds, heads = bodies[clue.pattern], {x for x, _ in pairs if x % 2 == head % 2}
            body = {(x, y) for x in heads for y in range(tail % 2, 60, 2) if x != y and holds(x, y)}
            assert holds(head, tail)
            assert (clue.support, clue.body_count) == (len(body & pairs), len(body))
            seen.add(clue.pattern)
    assert seen == set(bodies)


def test_an_answer_of_one_source_is_unlikely_to_be_anothers():
    facts = np.array([(person % 5, 0, 5 + person) for person in range(40)], np.int32)
    matcher = TextMatcher(index_of([f"Q{number}" for number in range(100)]), Adjacency.of(facts, 100))
    children, parents = matcher.repeat_odds(np.array([0, 1]))
    assert children < -2 and parents > 2


@pytest.mark.parametrize("repeats", [None, "near"])
def test_close_numbers_and_equal_categories_count_unless_they_repeat_the_relation(repeats):
    labels = [f"Q{number}" for number in range(200)]
    attributes = {
        "place": Attribute("number", {label: float(place) for place, label in enumerate(labels)}, repeats),
        "zone": Attribute(
            "category", {label: str(place // 20) for place, label in enumerate(labels)}, repeats
        ),
    }
    facts = np.array([(place, 0, place + 1) for place in range(199)], np.int32)
    odds = AttributeOdds(index_of(labels, {"near": 0}, attributes=attributes), lambda _: facts)
    near, far = odds.describe(0, np.array([50, 50]), np.array([51, 150])).T
    if repeats:
        assert not near.any() and not far.any()
    else:
        assert (near[[0, 2]] > 0).all() and (far[[0, 2]] < 0).all() and near[1] < far[1]

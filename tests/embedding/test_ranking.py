import numpy as np
import pytest

from injex_jax import InjexError
from injex_jax.api.answering.metrics import summarise
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.ranking import embedding_ranks
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import both_directions
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Vectors
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.scorers import embedding_scorer, scorer_ranks
from tests import oracle


def ranks_of(vectors, facts, asked, where, chunk=None):
    known, edges = Adjacency.of(facts, len(vectors.entities)), both_directions(asked)
    if where == "host":
        return scorer_ranks(embedding_scorer(Knowledge(*vectors, facts, RuleTable.empty())), edges, known)
    layout = Layout.of(len(vectors.entities), where)
    return embedding_ranks(*vectors.stacked(layout), layout, edges, known, chunk=chunk)


@pytest.mark.parametrize(("where", "chunk", "sides"), [("host", None, 2), (1, None, 1), (3, 1, 2), (4, 5, 2)])
def test_ranks_match_the_oracle(where, chunk, sides):
    """Small whole numbers make scores exact and ties common; entity 0 has more answers than a chunk holds."""
    random = np.random.default_rng(1)
    vectors = Vectors(*(random.integers(-2, 3, shape).astype("f") for shape in ((83, 4), (3, sides, 4))))
    hub = [[0, 0, tail] for tail in range(75)]
    facts = np.unique(np.vstack([random.integers(0, [83, 3, 83], (300, 3)), hub]), axis=0).astype(np.int32)
    asked = random.permutation(facts)[:150]
    entities, relations = map(oracle.as_complex, vectors)
    true = both_directions(facts).tolist()
    expected = [
        oracle.rank(
            oracle.score(entities[source], oracle.row_vector(relations, row), entities),
            target,
            {t for s, r, t in true if (s, r) == (source, row)},
        )
        for source, row, target in both_directions(asked).tolist()
    ]
    np.testing.assert_array_equal(ranks_of(vectors, facts, asked, where, chunk), expected)


@pytest.mark.parametrize(("where", "chunk"), [("host", None), (1, 1), (1, 2), (1, None), (4, 3)])
def test_five_identical_vectors_rank_third(where, chunk):
    random = np.random.default_rng(0)
    vectors = Vectors(
        np.tile(random.normal(size=74).astype("f"), (5, 1)), random.normal(size=(1, 2, 74)).astype("f")
    )
    facts = np.array([[0, 0, 1], [2, 0, 4], [3, 0, 0]], np.int32)
    np.testing.assert_array_equal(ranks_of(vectors, facts, facts, where, chunk), 3)


def test_padding_is_never_ranked():
    """Every real score is below the zero that a padding row would get."""
    vectors = Vectors(np.array([[n, 0] for n in range(1, 8)], "f"), np.array([[[-1, 0]] * 2], "f"))
    facts = np.array([[0, 0, 0]], np.int32)
    np.testing.assert_array_equal(ranks_of(vectors, facts, facts, 4), 1)


@pytest.mark.parametrize("where", ["host", 1])
def test_nan_is_an_error(where):
    vectors = Vectors(np.ones((5, 74), "f"), np.ones((1, 2, 74), "f"))
    vectors.entities[3] = np.nan
    facts = np.array([[0, 0, 1]], np.int32)
    with pytest.raises(InjexError, match="NaN"):
        ranks_of(vectors, facts, facts, where)


def test_summaries_by_side_and_relation():
    edges = both_directions(np.array([[0, 0, 1], [0, 1, 1]], np.int32))
    result = summarise(
        np.array([1, 2, 4, 20.0]), edges, "pq", scorer="rules", unseen=0, fitted=False
    ).to_dict()
    assert result["mrr"] == pytest.approx(0.45) and result["queries"] == 4 and result["mean_rank"] == 6.75
    assert [result[f"hits@{k}"] for k in (1, 3, 10)] == [0.25, 0.5, 0.75]
    assert result["tail"]["mrr"] == 0.75 and result["head"]["mrr"] == 0.15
    assert result["relations"]["p"]["mrr"] == 0.625

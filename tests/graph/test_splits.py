"""Hold-outs, folds and mirrored facts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import injex_jax as injex
from injex_jax.graph import split
from injex_jax.graph.mirrors import mirror_groups


def random_facts(seed, count=400, entities=60, relations=3):
    drawn = np.random.default_rng(seed).integers(0, [entities, relations, entities], (count, 3))
    return np.unique(drawn[drawn[:, 0] != drawn[:, 2]], axis=0).astype(np.int32)


def stored_twice(seed):
    """Relation 0 is stored both ways, 3 is the inverse of 1, and 2 has a mirror for half of its facts."""
    facts = random_facts(seed)
    some = facts[(facts[:, 1] != 2) | (np.arange(len(facts)) % 2 == 0)]
    mirrors = np.stack([some[:, 2], np.array([0, 3, 2])[some[:, 1]], some[:, 0]], axis=1)
    return np.unique(np.concatenate([facts, mirrors]), axis=0).astype(np.int32)


@given(st.integers(0, 999))
def test_mirror_groups_are_the_pairs_that_say_the_same(seed):
    facts = np.random.default_rng(seed).permutation(stored_twice(seed))
    groups, pairs = mirror_groups(facts)
    said = [
        (0, *sorted((h, t))) if r == 0 else (1, t, h) if r == 3 else (r, h, t) for h, r, t in facts.tolist()
    ]
    assert pairs == [(0, 0), (1, 3)] and groups.tolist() == [said.index(each) for each in said]


def test_a_fact_and_its_mirror_are_held_out_together(caplog):
    graph = injex.read_graph([(f"e{h}", f"r{r}", f"e{t}") for h, r, t in stored_twice(0)])
    assert "held out together: r0; r1 and r3" in caplog.text and graph.held_out == ("valid", "test")
    for name in ("train", "valid", "test"):
        facts = set(graph.triples(getattr(graph, name)))
        mirror = {"r0": "r0", "r1": "r3", "r3": "r1"}
        assert len(facts) > 30 and all((t, mirror[r], h) in facts for h, r, t in facts if r in mirror)


@given(st.integers(0, 999), st.integers(1, 8), st.booleans())
def test_folds_are_disjoint_and_leave_every_label_in_training(seed, count, targeted):
    facts = random_facts(seed, count=200)
    folds = split.folds(facts, count, seed, [1] * targeted)
    held = np.concatenate(folds)
    assert len(folds) == count and len(set(held.tolist())) == len(held) > 0
    assert set(facts[held, 1].tolist()) <= ({1} if targeted else {0, 1, 2})
    rest = np.delete(facts, held, axis=0)
    assert set(rest[:, ::2].ravel().tolist()) == set(facts[:, ::2].ravel().tolist())
    assert max(map(len, folds)) <= len(facts) // 8


@pytest.mark.parametrize(
    ("given_splits", "drawn"),
    [(["train"], ("valid", "test")), (["train", "test"], ("valid",)), (["train", "valid"], ())],
)
def test_a_graph_says_which_splits_were_drawn(tmp_path, given_splits, drawn):
    for name, facts in zip(given_splits, np.array_split(random_facts(0), [300]), strict=False):
        (tmp_path / f"{name}.tsv").write_text("".join(f"e{h}\tr{r}\te{t}\n" for h, r, t in facts))
    assert injex.read_graph(tmp_path).held_out == drawn

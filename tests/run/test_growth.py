"""The graph that `extend` makes of new facts."""

import pytest

from injex_jax.graph.annotations import Annotations
from injex_jax.io.triples import NewFacts
from injex_jax.run.stages.growth import grow


@pytest.mark.parametrize("whole_file", [False, True])
def test_held_out_facts_move_to_training_unless_the_whole_file_is_given_again(graph, whole_file):
    given = graph.all_facts()[0 if whole_file else len(graph.train) :]
    larger, added = grow(graph, NewFacts(graph.triples(given), Annotations(), [], {}, ()))
    held = len(graph.valid) + len(graph.test)
    assert (len(larger.valid) + len(larger.test), len(added)) == ((held, 0) if whole_file else (0, held))

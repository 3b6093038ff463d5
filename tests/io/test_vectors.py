"""A user's own vectors, in each layout."""

import numpy as np
import pandas as pd
import pytest

from injex_jax import InjexError
from injex_jax.io.vectors import read_vectors

IDS = {"a": 0, "b c": 1, "7": 2, "none": 3}
GIVEN = {"a": [1.0, 0.5], "b c": [-1.0, 2.0], "7": [0.0, -3.0]}


def read(source):
    return read_vectors(source, len(IDS), lambda text: IDS.get(text.replace("_", " ")))


def expected():
    rows = np.array(list(GIVEN.values()))
    rows -= rows.mean(axis=0)
    return np.vstack([rows / np.linalg.norm(rows, axis=1, keepdims=True), [0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "a\t1\t.5\nb c\t-1\t2\n7\t0\t-3\n",
        "id,x,y\na,1,.5\nb c,-1,2\n7,0,-3e0\nother,1,1\n",
        ",0,1\na,1,.5\nb c,-1,2\n7,0,-3\n",
        "b c;-1;2\na;1;.5\n7;0;-3\n",
        "3 2\na 1 .5 \nb_c -1 2 \n7 0 -3 \n",
        "a 1 .5\nb_c -1 2\n7 0 -3\n",
        'id,vector\na,"[1, 0.5]"\nb c,"[-1, 2]"\n7,"[0, -3]"\n',
        "a\t1 .5\nb c\t-1 2\n7\t0 -3\n",
    ],
)
def test_text_layouts(tmp_path, text):
    (tmp_path / "v").write_text(text)
    np.testing.assert_allclose(read(tmp_path / "v"), expected(), atol=1e-6)


def test_frames_mappings_and_parquet(tmp_path):
    lists = pd.DataFrame({"text": "x", "id": [*GIVEN, "none"], "embedding": [*GIVEN.values(), None]})
    lists.to_parquet(tmp_path / "v.parquet")
    wide = pd.DataFrame([(label, *vector) for label, vector in GIVEN.items()])
    for source in (GIVEN, lists, wide, tmp_path / "v.parquet"):
        np.testing.assert_allclose(read(source), expected(), atol=1e-6)


def test_long_vectors_keep_their_cosines():
    random = np.random.default_rng(0)
    rows = random.normal(size=(300, 20)) @ random.normal(size=(20, 400))
    found = read_vectors(dict(enumerate(rows)), 300, int)
    rows -= rows.mean(axis=0)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    assert found.shape == (300, 128)
    np.testing.assert_allclose(found @ found.T, rows @ rows.T, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1,2\n7,1\n", "line 2: 1 numbers, where earlier rows have 2"),
        ("a,1,2\n7,1,x\n", "line 2: a vector must be numbers"),
        ("a,1,2\n7,1,nan\n", "line 2: a vector must be a list of finite numbers"),
        ("a,1,2\na,1,3\n", "line 2: 'a' has another vector"),
        ("p,1,2\n", "no vector for any of the graph's entities.*such as 'p'"),
        ("", "no vector for any"),
    ],
)
def test_bad_files_name_their_fault(tmp_path, text, message):
    (tmp_path / "v").write_text(text)
    with pytest.raises(InjexError, match=message):
        read(tmp_path / "v")

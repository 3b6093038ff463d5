import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin beside the other worker.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
# The tests and the processes that they start share compiled programs, apart from the user's own cache.
os.environ.setdefault("INJEX_CACHE", str(ROOT / ".pytest_cache" / "injex"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public benchmarks beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared/data is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def few_episodes():
    """The tests' graphs have a dozen relations, and need no more to teach the few-shot ranker."""
    from injex_jax.scoring.ranker import episodes

    episodes._EPISODES = 48


SMALL = {
    "rank": 16,
    "epochs": 6,
    "max_length": 2,
    "blend_members": 1,
    "shortlist": 32,
    "folds": 0,
    "probability": False,
    "all_facts": False,
    "devices": 1,
    "progress": False,
}


@pytest.fixture(scope="session")
def graph():
    import injex_jax as injex

    return injex.example_graph()


@pytest.fixture(scope="session")
def run(graph, tmp_path_factory):
    """A small run of the example graph with the default recipe. Tests must not change it."""
    import injex_jax as injex

    folder = tmp_path_factory.mktemp("run")
    injex.train(graph, out=folder, **SMALL)
    return folder


@pytest.fixture(scope="session")
def model(run):
    import injex_jax as injex

    return injex.load(run, devices=1)

"""Text, from `train` to the answers, on a building whose facts follow from its names alone."""

import shutil

import numpy as np
import pytest

import injex_jax as injex
from tests.conftest import SMALL
from tests.helpers import cli

pytestmark = pytest.mark.slow

ROOMS = [f"R{number}" for number in range(100, 400, 2)]
LINKS = (("vav", "feeds", "zone"), ("zone", "covers", "room"), ("vav", "has_point", "sensor"))
FACTS = [(f"{head}_{code}", relation, f"{tail}_{code}") for code in ROOMS for head, relation, tail in LINKS]
NODES = [
    {"id": f"{kind}_{code}", "type": kind}
    for code in [*ROOMS, "R999"]
    for kind in ("vav", "zone", "room", "sensor")
]
QUICK = {**SMALL, "epochs": 2, "folds": 2}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("building")
    injex.train(FACTS, nodes=NODES, out=folder, **{**QUICK, "probability": True, "all_facts": True})
    return folder


@pytest.fixture(scope="module")
def building(home):
    return injex.load(home)


def scores(model):
    return [(answer.tail, answer.score) for answer in model.predict("vav_R999", "feeds")]


def test_names_find_what_structure_cannot(building):
    metrics = building.evaluate()
    assert metrics.mrr > 0.9 > 0.2 > building.evaluate(scorer="embedding").mrr
    assert metrics.unseen > 0


def test_only_described_entities_lose_their_last_fact():
    plain = injex.read_graph(FACTS)
    assert len(np.unique(plain.train[:, ::2])) == len(plain.entities)


def test_an_entity_without_facts_is_asked_for_and_proposed_with_evidence(building):
    best = building.predict(None, "feeds", "zone_R999")[0]
    assert best.head == "vav_R999"
    clue = best.to_dict()["evidence"][0]
    assert (clue["rule"], clue["kind"], clue["facts"]) == ('both names contain "R999"', "text", [])
    assert clue["support"] == clue["body_count"] == len(ROOMS)
    assert f'both names contain "R999"  [support {len(ROOMS)} of {len(ROOMS)}]' in str(best)
    proposed = {(each.head, each.relation, each.tail) for each in building.missing(top=3)}
    assert proposed == {(f"{head}_R999", relation, f"{tail}_R999") for head, relation, tail in LINKS}
    assert {each.entity for each in building.similar("room_R999", top=3)} == {
        "vav_R999",
        "zone_R999",
        "sensor_R999",
    }


def test_extend_answers_for_new_nodes_without_fitting_again(building, tmp_path):
    nodes = [{"id": "N1", "name": "vav X77", "type": "vav"}, {"id": "N2", "name": "zone X77", "type": "zone"}]
    grown = building.extend(nodes=nodes, out=tmp_path / "grown", progress=False)
    assert grown._run.rankers["blend"] is building._run.rankers["blend"]
    assert injex.load(tmp_path / "grown").predict("N1", "feeds")[0].tail == "N2"


def test_a_graph_of_bare_ids_is_fitted_again_only_when_its_old_entities_get_text():
    ids = {label: f"Q{index}" for index, label in enumerate(node["id"] for node in NODES)}
    bare = injex.train([(ids[head], relation, ids[tail]) for head, relation, tail in FACTS], **SMALL)
    grown = bare
    for wing in ("north", "south"):
        grown = grown.extend([(f"{wing} vav {code}", "feeds", "Q1") for code in "abc"], progress=False)
        assert grown._run.rankers["blend"] is bare._run.rankers["blend"]
    assert grown.predict("north vav a", "has_point")
    named = grown.extend(nodes=[{"id": ids[label], "name": label} for label in ids], progress=False)
    assert named.predict(ids["vav_R999"], "feeds")[0].tail == ids["zone_R999"]


def test_a_few_shot_relation_follows_its_examples_names(building):
    grown = building.extend([(f"sensor_{code}", "in", f"room_{code}") for code in ROOMS[:3]], progress=False)
    assert grown.predict("sensor_R999", "in")[0].tail == "room_R999"


def test_the_audit_finds_a_fact_whose_names_disagree(building):
    wrong = ("vav_R999", "feeds", "zone_R100")
    worst = building.extend([wrong], progress=False).audit(top=1, progress=False)[0]
    assert (worst.head, worst.relation, worst.tail) == wrong


def test_names_for_display_change_no_score(home, building, tmp_path):
    shown = injex.load(home, labels={"vav_R999": "vav R100", "zone_R100": "zone R999"})
    shown.save(tmp_path / "saved")
    saved, new = injex.load(tmp_path / "saved"), [("vav_X1", "feeds", "zone_X1")]
    assert scores(shown) == scores(saved) == scores(building)
    assert saved.predict("vav R100", "feeds")[0].names["vav_R999"] == "vav R100"
    assert scores(saved.extend(new, progress=False)) == scores(building.extend(new, progress=False))


def test_a_resume_with_the_same_text_fits_nothing_again(home, tmp_path):
    copy = shutil.copytree(home, tmp_path / "run")
    written = (copy / "blend.npz").stat().st_mtime_ns
    injex.train(out=copy, devices=1, progress=False)
    assert (copy / "blend.npz").stat().st_mtime_ns == written


def test_text_is_turned_off_on_a_resume(home, tmp_path):
    copy = shutil.copytree(home, tmp_path / "run")
    model = injex.train(out=copy, text=False, probability=False, devices=1, progress=False)
    assert model.evaluate().mrr < 0.3
    assert not (copy / "text.npz").exists()


@pytest.mark.parametrize("name", ["text.npz", "retriever.npz"])
def test_a_lost_file_is_named(home, tmp_path, name):
    (shutil.copytree(home, tmp_path / "run") / name).unlink()
    with pytest.raises(injex.InjexError, match=f"{name} is missing or damaged"):
        injex.load(tmp_path / "run")


def test_given_vectors_stand_in_for_text(tmp_path, capsys):
    """The ids are opaque, and each fact joins two whose vectors are close."""
    random = np.random.default_rng(0)
    vectors = np.repeat(random.normal(size=(300, 16)), 3, axis=0) + 0.1 * random.normal(size=(900, 16))
    lines = [f"Q{entity} {' '.join(map(str, vector))}\n" for entity, vector in enumerate(vectors)]
    (tmp_path / "vectors.txt").write_text("".join(lines[:-5]))
    facts = [
        f"Q{3 * group + first},near,Q{3 * group + (first + 1) % 3}\n"
        for group in range(300)
        for first in (0, 1)
    ]
    splits = {"train": facts[:400], "valid": facts[400:500], "test": facts[500:]}
    (tmp_path / "data").mkdir()
    for name, part in splits.items():
        (tmp_path / "data" / f"{name}.csv").write_text("".join(part))
    flags = [f"--{name}={value}" for name, value in QUICK.items() if name != "progress"]
    code, _, err = cli(
        capsys,
        "train",
        f"--data={tmp_path}/data",
        f"--vectors={tmp_path}/vectors.txt",
        f"--out={tmp_path}/run",
        *flags,
    )
    assert code == 0 and "895 of 900 entities have a vector" in err
    assert injex.load(tmp_path / "run").evaluate().mrr > 0.6

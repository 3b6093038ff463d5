import csv
import json
import subprocess
import sys

import pytest

import injex_jax as injex
from injex_jax.cli.verbs import VERBS
from injex_jax.embedding.training import recipes
from tests.conftest import ROOT
from tests.helpers import cli, cli_json, start

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x^$", "[bold]", "Łódź"]


@pytest.mark.parametrize("verb", VERBS)
def test_help_shows_a_verbs_own_flags_and_an_example(capsys, verb):
    code, out, _ = cli(capsys, verb, "--help")
    assert code == 0 and f"injex {verb} --" in out and ("--rank" in out) == (verb == "train")
    assert verb in cli(capsys, "--help")[1]


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from injex_jax.cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True).returncode == 0


@pytest.mark.slow
def test_predict_imports_no_jax():
    """The stored run has a blend and a few-shot ranker."""
    run = ROOT / "tests" / "fixtures" / "format-1"
    model = injex.load(run)
    head, relation = model.graph.entities[0], model.graph.relations[model._run.few_shot[0]]
    arguments = ["predict", f"--run={run}", f"--head={head}", f"--relation={relation}", "--json"]
    code = (
        f"import sys; from injex_jax.cli.main import main; main({arguments}); sys.exit('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert done.returncode == 0
    assert json.loads(done.stdout)["answers"][0]["tail"] == model.predict(head, relation)[0].tail


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trian", "the nearest is train"),
        ("train", "needs --out"),
        ("train --out={new} --rnak=3", "the nearest is --rank"),
        ("train --out={new} --rank=x", "--rank"),
        ("train --out={new} --rank=0", "--rank must be"),
        ("train --out={new} --n3=nan", "--n3 must be"),
        ("train --out={new} --recipe=best", "one of auto"),
        ("train --out={new} --devices=0", "--devices"),
        ("train --out={new} --data={bad}", "line 2"),
        ("train --out={new} --rules={bad}", "line 1"),
        ("train --out={new} --data=nowhere", "nowhere"),
        ("train --out={new} --flagfile=nowhere", "nowhere"),
        ("evaluate --run={new}", "no run at"),
        ("evaluate --run={run} --scorer=best", "--scorer"),
        ("evaluate --run={run} --split=train", "--split"),
        ("predict --run={run} --head=anne --relation=nationality", "'ann'"),
        ("predict --run={run} --head=ann", "give two of"),
        ("predict --run={run} --head=ann --relation=speaks --top=0", "--top"),
        ("missing --run={run} --out=x.xlsx", ".tsv or .csv"),
        ("extend --run={run} --out={new} --triples={bad}", "line 2"),
        ("extend --run={run} --out={run} --rules={bad}", "a run already"),
        ("export --run={run} --out={run}", "is a run"),
        ("mine --out={bad}/b.txt", "b.txt"),
    ],
)
def test_a_mistake_exits_2_and_names_the_cause(capsys, run, tmp_path, arguments, message):
    (tmp_path / "bad.tsv").write_text("a\tr\tb\na\tr\n")
    paths = {"new": tmp_path / "new", "run": run, "bad": tmp_path / "bad.tsv"}
    code, out, err = cli(capsys, *(part.format(**paths) for part in arguments.split()))
    assert (code, out) == (2, "") and message in err.splitlines()[-1]
    assert not paths["new"].exists()


def test_the_papers_recipe_says_what_to_expect(graph, caplog):
    recipes.resolve({"recipe": "bounded"}, graph)
    assert not caplog.text
    recipes.resolve({"recipe": "paper"}, graph)
    assert "--recipe=bounded" in caplog.text


def test_evaluate_json_has_the_promised_keys(capsys, run, graph):
    result = cli_json(capsys, "evaluate", f"--run={run}", "--devices=1")
    assert {"mrr", "hits@1", "hits@3", "hits@10", "mean_rank"} <= result.keys() & result["head"].keys()
    assert (result["queries"], result["unseen"], result["scorer"]) == (2 * len(graph.test), 0, "blend")
    assert result["mrr"] == pytest.approx((result["head"]["mrr"] + result["tail"]["mrr"]) / 2)
    assert sum(each["queries"] for each in result["relations"].values()) == result["queries"]


def test_a_query_file_stays_aligned(capsys, run, tmp_path):
    (tmp_path / "q.csv").write_text("ann,nationality,?\nnobody,speaks,?\n?,city_of,italy\nann,born_in,rome\n")
    flags = "predict", f"--run={run}", f"--queries={tmp_path / 'q.csv'}", "--top=2"
    queries = cli_json(capsys, *flags)["queries"]
    assert [(q["line"], len(q["answers"]), bool(q["error"])) for q in queries] == [
        (1, 2, False),
        (2, 0, True),
        (3, 2, False),
        (4, 1, False),
    ]
    single = cli_json(capsys, "predict", f"--run={run}", "--head=ann", "--relation=nationality", "--top=2")[
        "answers"
    ]
    assert [{**a, "score": pytest.approx(a["score"], abs=1e-3)} for a in single] == queries[0]["answers"]
    _, _, err = cli(capsys, *flags, f"--out={tmp_path / 'a.tsv'}")
    assert "line 2: unknown entity 'nobody'" in err
    assert [line.split("\t")[0] for line in (tmp_path / "a.tsv").read_text().splitlines()] == [
        "line",
        "1",
        "1",
        "2",
        "3",
        "3",
        "4",
    ]


@pytest.mark.slow
def test_mined_rules_train_a_run_through_a_flag_file(capsys, tmp_path, graph):
    mined = cli_json(capsys, "mine", f"--out={tmp_path / 'rules.txt'}", "--min_confidence=0.5")
    lines = [line.split("\t") for line in (tmp_path / "rules.txt").read_text().splitlines()]
    assert mined["exhaustive"] and len(lines) == mined["rules"] > 0
    assert all(int(support) / (int(body) + 5) >= 0.5 for body, support, _, _ in lines)
    (tmp_path / "flags").write_text(
        "--recipe=bounded\n--rank=4\n--epochs=1\n--rule_types=hierarchy\n--devices=1\n"
    )
    code, out, err = cli(
        capsys,
        "train",
        f"--flagfile={tmp_path / 'flags'}",
        f"--rules={tmp_path / 'rules.txt'}",
        f"--out={tmp_path / 'r'}",
    )
    short = sum(rule.count("(") == 2 for *_, rule in lines)
    assert code == 0 and "MRR" in out and "rank 4" in err
    assert f"{len(lines)} read, {short} used ({short} injected), {len(lines) - short} skipped" in err


@pytest.mark.slow
def test_labels_stay_text_in_the_terminal_and_a_csv(capsys, tmp_path):
    labels = [*HOSTILE, "red\x1b[31m"]
    injex.train(
        [("a", "r", label) for label in labels] + [("b", "r", "a")],
        out=tmp_path / "r",
        recipe="complex-n3",
        epochs=1,
        rank=2,
    )
    flags = "predict", f"--run={tmp_path / 'r'}", "--head=b", "--relation=r"
    out, _ = start(*flags, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0").communicate(timeout=120)
    assert all(label in out for label in HOSTILE) and "\x1b" not in out
    cli(capsys, *flags, f"--out={tmp_path / 'a.csv'}")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        assert {row["tail"] for row in csv.DictReader(file)} == {*labels, "b", "'=1+1"} - {"=1+1"}
    cli(capsys, "export", f"--run={tmp_path / 'r'}", f"--out={tmp_path / 'e'}")
    assert json.loads((tmp_path / "e" / "entities.json").read_bytes()) == sorted([*labels, "a", "b"])


def test_extend_reports_what_it_added(capsys, run, tmp_path):
    (tmp_path / "new.tsv").write_text("zoe\tborn_in\trome\n")
    result = cli_json(
        capsys, "extend", f"--run={run}", f"--out={tmp_path / 'b'}", f"--triples={tmp_path / 'new.tsv'}"
    )
    assert result["added"] == {"facts": 1, "entities": 1, "relations": 0, "rules": 0}
    assert (
        cli_json(capsys, "predict", f"--run={tmp_path / 'b'}", "--head=zoe", "--relation=nationality")[
            "answers"
        ][0]["tail"]
        == "italy"
    )

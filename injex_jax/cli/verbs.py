"""Each verb's flags and help. It imports nothing heavy."""

import textwrap
from collections.abc import Mapping
from typing import NamedTuple

from injex_jax.cli import reading_flags
from injex_jax.cli.flag import Flag
from injex_jax.cli.setting_flags import settings, settings_but


class Verb(NamedTuple):
    summary: str
    example: str
    flags: tuple[Flag, ...]
    headings: Mapping[str, str] = {}
    """For a long list: the title that goes above each of these flags."""


_RUN = Flag("run", str, "RUN", "The run folder", required=True)
_DATA = Flag(
    "data",
    list,
    "D",
    "A file, a folder or a benchmark's name; may be repeated. Without it, the example",
)
_SCORER = Flag("scorer", str, "blend|embedding|rules", "The default is the blend, where the run has one")
_LABELS = Flag("labels", list, "FILE", "Readable names to show and accept beside ids; may be repeated")
_JSON = Flag("json", bool, "", "Print one JSON object", False)
_TABLE = Flag("out", str, "FILE", "Write the answers as .tsv, .csv, .jsonl, .nt, .ttl or .neo4j.csv")
_TYPES = Flag("types", list, "FILE", "Rows of an entity's id and a type; may be repeated")
_FALSE_FACTS = Flag(
    "false_facts", list, "FILE", "Triples known to be false, or a review's table; may be repeated"
)
_MIN_PROBABILITY = Flag("min_probability", float, "P", "Leave out answers that are less likely")
_DECISIONS = Flag("decisions", str, "FILE", "The table of decisions (default: RUN/decisions.tsv)")
_LIMITS = (
    Flag("type", list, "T", "Only answers of this type; may be repeated"),
    Flag("candidates", str, "FILE", "Only answers among these entities, one a line"),
    *(Flag(f"{side}_type", list, "T", f"The same for {side}s alone") for side in ("head", "tail")),
    *(Flag(f"{side}_candidates", str, "FILE", f"The same for {side}s alone") for side in ("head", "tail")),
)
_DEVICES = (
    Flag("devices", int, "N", "Devices to use on each host; simulated on a CPU"),
    Flag("coordinator", str, "HOST:PORT", "Several hosts: where process 0 listens"),
    Flag("num_processes", int, "N", "Several hosts: how many processes there are"),
    Flag("process_index", int, "N", "Several hosts: which one this is, from 0"),
    Flag("auto_cluster", bool, "", "Several hosts: take those three from a TPU pod or Slurm", False),
)

_RELATION = Flag("relation", str, "R", "Only this relation")
_TOP_FACTS = Flag("top", int, "N", "How many facts", 100)
_RULES = Flag("rules", list, "mine|none|FILE", "Rules or an ontology; may be repeated. Most recipes mine")
VERBS = {
    "train": Verb(
        "Read facts, mine rules, train, and test the model. The same command resumes",
        "injex train --data=facts.csv --out=runs/a",
        (
            Flag("out", str, "RUN", "The run folder to make or resume", required=True),
            *(_DATA, reading_flags.NODES, _RULES, *settings("minutes", "text", "seed"), _JSON),
            Flag(
                "target", list, "RELATION", "Hold out, validate, mine and fit for this one; may be repeated"
            ),
            Flag("vectors", str, "FILE", "Your own vector for each entity: rows of an id and numbers"),
            *(_LABELS, _TYPES, _FALSE_FACTS, *settings("missing_share")),
            *(flag for flag in reading_flags.GRAPH if flag != reading_flags.NODES),
            *settings_but("minutes", "text", "seed", "missing_share"),
            *_DEVICES,
            Flag("tensorboard", str, "DIR", "Write the loss and validation MRR as TensorBoard events"),
        ),
        {
            "out": "Everyday flags",
            "target": "What else you know of the graph",
            "columns": "Reading files",
            "recipe": "Training the vectors",
            "rule_types": "Rules",
            "loss": "The objective",
            "blend": "Reranking and probabilities",
            "devices": "Devices and logs",
        },
    ),
    "evaluate": Verb(
        "Print filtered ranks from the checkpoint",
        "injex evaluate --run=runs/a --scorer=embedding",
        (
            _RUN,
            Flag("split", str, "test|valid", "The facts to rank", "test"),
            Flag("triples", str, "FILE", "Rank these facts instead"),
            Flag("side", str, "both|head|tail", "Which end of each fact to ask for", "both"),
            Flag("by_relation", bool, "", "Print a line for each relation too", False),
            *(*_LIMITS, _SCORER, _LABELS, *reading_flags.FACTS, *_DEVICES, _JSON),
        ),
    ),
    "predict": Verb(
        "Rank a missing head, relation or tail, or score a fact, with probability and evidence",
        "injex predict --run=runs/a --head=ann --relation=nationality",
        (
            _RUN,
            Flag("head", str, "H", "Give two of head, relation and tail to rank the third"),
            Flag("relation", str, "R", "Or give all three to score the fact"),
            Flag("tail", str, "T", "Labels and readable names are both accepted"),
            Flag("queries", str, "FILE", "Many queries, one a line, with ? for what is asked"),
            Flag("top", int, "N", "Answers for each query", 10),
            Flag("include_known", bool, "", "Rank the facts that the graph holds too", False),
            *(_MIN_PROBABILITY, *_LIMITS, _SCORER, _TABLE, _LABELS, *reading_flags.TABLE, _JSON),
        ),
    ),
    "missing": Verb(
        "List the likeliest missing facts of a relation or of the whole graph",
        "injex missing --run=runs/a --top=100 --out=missing.csv",
        (
            _RUN,
            *(_RELATION, _TOP_FACTS),
            Flag("budget", int, "N", "Candidate facts that get a probability; by default it follows --top"),
            *(_MIN_PROBABILITY, *_LIMITS, _SCORER, _TABLE, _LABELS, _JSON),
        ),
    ),
    "audit": Verb(
        "List the stated facts most likely to be wrong, with likelier ones. Its first use trains folds",
        "injex audit --run=runs/a --top=20",
        (_RUN, _RELATION, _TOP_FACTS, _TABLE, _LABELS, _JSON),
    ),
    "similar": Verb(
        "List the entities whose vectors are most like one entity's",
        "injex similar --run=runs/a --entity=rome",
        (
            _RUN,
            Flag("entity", str, "E", "A label or a readable name", required=True),
            Flag("top", int, "N", "How many entities", 10),
            *(_LIMITS[0], _LABELS, _JSON),
        ),
    ),
    "duplicates": Verb(
        "List the pairs of entities, and of relations, that are likeliest to be one thing",
        "injex duplicates --run=runs/a --top=20",
        (
            _RUN,
            Flag("top", int, "N", "How many pairs of each kind", 100),
            Flag("out", str, "FILE", "Write the pairs of entities as .tsv, .csv or .jsonl"),
            *(_LABELS, _JSON),
        ),
    ),
    "serve": Verb(
        "Serve a page to explore the graph and review suggestions, and a JSON API",
        "injex serve --run=runs/a",
        (
            _RUN,
            Flag("port", int, "N", "0 takes a free one", 8765),
            Flag("host", str, "ADDRESS", "Where to listen; any but loopback needs a token", "127.0.0.1"),
            Flag(
                "token", str, "TEXT", "What clients must show; INJEX_TOKEN keeps it out of the process list"
            ),
            _DECISIONS,
            Flag("public_url", str, "URL", "The address under which a proxy shows the page"),
            _LABELS,
        ),
    ),
    "mine": Verb(
        "Mine chain rules from the training facts, in AnyBURL's format",
        "injex mine --data=facts.csv --out=rules.txt --max_length=3",
        (
            Flag("out", str, "FILE", "The rule file to write", required=True),
            _DATA,
            Flag("max_length", int, "N", "Atoms in the longest body", 2),
            Flag("min_confidence", float, "X", "The least support / (body count + 5)", 0.1),
            Flag("min_support", int, "N", "Facts that a rule must predict", 2),
            Flag("budget", int, "STEPS", "Work allowed for each length above 2"),
            Flag("seed", int, "N", "Seed of a single file's split, as in train", 0),
            Flag("constants", bool, "", "Write one-atom rules with constants too", False),
            Flag("constraints", bool, "", "Write the constraints that nearly all facts keep too", False),
            *(*reading_flags.GRAPH, _JSON),
        ),
    ),
    "extend": Verb(
        "Add facts, entities, relations and rules to a trained model, as a new run",
        "injex extend --run=runs/a --out=runs/b --triples=new.csv",
        (
            _RUN,
            Flag("out", str, "RUN2", "The new run folder", required=True),
            Flag("triples", str, "FILE", "New facts, or a review's table"),
            Flag("remove", str, "FILE", "Facts to take out, without calling them false"),
            Flag("rules", list, "FILE", "New rules or an ontology; may be repeated"),
            reading_flags.NODES,
            *(_TYPES, _FALSE_FACTS),
            Flag("fine_tune", bool, "", "Train the old vectors too; they stay frozen otherwise", False),
            Flag("epochs", int, "N", "Epochs of fine-tuning (default: 3)"),
            *(_LABELS, *reading_flags.FACTS, _JSON),
        ),
    ),
    "update": Verb(
        "Apply decisions and changes of the data, as a new run that starts from the old vectors",
        "injex update --run=runs/a --out=runs/b --data=facts.csv",
        (
            _RUN,
            Flag("out", str, "RUN2", "The new run folder", required=True),
            Flag("data", list, "D", "The graph as it stands now; may be repeated. Without it, the old facts"),
            Flag("merge", str, "FILE", "Rows of an entity or a relation, and the one that it is merged into"),
            _DECISIONS,
            *(*reading_flags.GRAPH, _JSON),
        ),
    ),
    "export": Verb(
        "Write the curated graph, its changes, or the vectors",
        "injex export --run=runs/a --facts=curated.csv",
        (
            _RUN,
            Flag("facts", str, "FILE", "The graph, as .tsv, .csv, .jsonl, .nt, .ttl or .neo4j.csv"),
            Flag("changes", str, "FILE", "A table of what was added to and removed from the data"),
            Flag("out", str, "DIR", "A folder for the vectors as .npy files and the labels as JSON"),
            _JSON,
        ),
    ),
    "example": Verb(
        "Write the example as a table of nodes and one of edges, with a few flaws to find",
        "injex example --out=people",
        (Flag("out", str, "DIR", "A folder for nodes.csv and edges.csv", required=True), _JSON),
    ),
    "report": Verb(
        "Write one self-contained HTML page about a run",
        "injex report --run=runs/a --out=report.html",
        (
            _RUN,
            Flag("out", str, "FILE.html", "The page to write", required=True),
            Flag("compare", str, "RUN2", "A second run to show beside the first"),
            *(_LABELS, _JSON),
        ),
    ),
}


def overview() -> str:
    verbs = "\n".join(f"  {name:12}{verb.summary}" for name, verb in VERBS.items())
    return (
        f"Complete a knowledge graph with embeddings and rules.\n\nusage: injex VERB [--flags]\n\n{verbs}\n\n"
        "Example, on a built-in graph:\n  injex train --out=runs/example\n\n"
        "`injex VERB --help` lists a verb's flags."
    )


def verb_help(name: str) -> str:
    verb, lines = VERBS[name], []
    for flag in verb.flags:
        lines += [f"\n{verb.headings[flag.name]}"] if flag.name in verb.headings else []
        usage = (
            f"  --{flag.name}={flag.value}".replace("=[", "[=")
            if flag.value
            else f"  --{'[no]' * (flag.default is None)}{flag.name}"
        )
        note = " (required)" if flag.required else f" (default: {flag.default})" if flag.default else ""
        text = textwrap.fill(flag.text + note, 100, initial_indent=" " * 26, subsequent_indent=" " * 26)
        lines.append(usage + (text[len(usage) :] if len(usage) < 25 else "\n" + text))
    lines.append(f"{'  --flagfile=FILE':26}Read more flags from a file, one a line")
    return f"{verb.summary}.\n\nExample:\n  {verb.example}\n\n" + "\n".join(lines).lstrip("\n")

"""Files and objects that hold a whole graph, and partitioned folders."""

import gzip
import json
import subprocess
import sys
import uuid
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Attribute
from injex_jax.io.read import read_graph, read_triples
from tests.conftest import ROOT
from tests.io.test_reading import saved as saved
from tests.io.test_reading_pairs import facts, weights, whole

nx = pytest.importorskip("networkx")
pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

FACTS = [("bo", "born_in", "Łódź"), ("bo", "knows", "ann")]
WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "cytoscape": lambda graph, path: path.write_text(json.dumps(nx.cytoscape_data(graph), indent=1)),
}


def network(kind):
    graph = kind()
    graph.add_node("bo", name="Bo", type="person", age=3)
    graph.add_node("zed")
    for weight, (head, relation, tail) in enumerate(FACTS, 1):
        graph.add_edge(head, tail, relation=relation, weight=weight, colour="red")
    return graph


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_reads_as_its_object_does(tmp_path, name, kind):
    WRITERS[name](network(kind), tmp_path / "graph")
    graph, expected = whole(tmp_path / "graph"), whole(network(kind))
    assert (facts(graph), weights(graph), graph.annotations) == (
        facts(expected),
        weights(expected),
        expected.annotations,
    )
    assert graph.undirected == (("born_in", "knows") if kind is nx.Graph else ())
    assert kind is nx.Graph or (facts(graph), weights(graph)) == (FACTS, [1, 2])
    assert "zed" in graph.entities and graph.annotations.attributes == {"age": Attribute("number", {"bo": 3})}


def test_the_kind_of_a_gexf_edge_is_its_relation(saved):
    graph = '<nodes><node id="a"/><node id="b"/></nodes><edges><edge source="a" target="b" kind="r"/></edges>'
    assert read_triples(
        saved(f'<gexf xmlns="http://www.gexf.net/1.2draft"><graph>{graph}</graph></gexf>')
    ) == [("a", "r", "b")]


def test_edge_views_and_keys_give_the_relation():
    graph, keyed = network(nx.DiGraph), nx.MultiDiGraph([(h, t, r, {}) for h, r, t in FACTS])
    own = nx.DiGraph([(h, t, {"how": r}) for h, r, t in FACTS])
    views = graph.edges, graph.edges(data=True), list(graph.edges(data=True)), own.edges(data="how")
    for source in (*views, keyed, keyed.edges, keyed.edges(keys=True), nx.node_link_data(keyed)):
        assert read_triples(source) == FACTS
    assert whole(own).relations == ("linked_to",) and len(whole(nx.grid_2d_graph(2, 2)).train) == 4


def node(key):
    return {"id": key, "type": "T", "properties": {"age": 3}}


DOCUMENTS = {
    "LangChain": [
        {
            "nodes": [],
            "relationships": [{"source": node(h), "target": node(t), "type": r, "properties": {}}],
            "source": {},
        }
        for h, r, t in FACTS
    ],
    "LlamaIndex": {"graph_dict": {"bo": [list(fact[1:]) for fact in FACTS]}},
    "LlamaIndex's property graph": {
        "nodes": {
            "bo": {"label": "T", "name": "bo", "embedding": None},
            "c": {"label": "text_chunk", "text": "x"},
        },
        "relations": {r: {"label": r, "source_id": h, "target_id": t, "properties": {}} for h, r, t in FACTS},
        "triplets": FACTS,
    },
    "lists": {"entities": ["bo"], "edges": ["born_in", "knows"], "relations": FACTS},
    "D3": {
        "nodes": [{"id": "bo"}, {"id": "Łódź"}, {"id": "ann"}],
        "links": [{"source": 0, "target": n, "type": fact[1]} for n, fact in enumerate(FACTS, 1)],
    },
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_json_of_other_tools(saved, name):
    for indent in None, 2:
        graph = whole(saved(json.dumps(DOCUMENTS[name], indent=indent)))
        assert facts(graph) == FACTS and len(graph.entities) == 3
    assert name in ("D3", "LlamaIndex", "lists") or graph.annotations.types["bo"] == ("T",)


def test_langchain_as_lines_and_as_objects(saved):
    text = "".join(json.dumps(document) + "\n" for document in DOCUMENTS["LangChain"])
    objects = [
        json.loads(line, object_hook=lambda each: SimpleNamespace(**each) if "age" not in each else each)
        for line in text.splitlines()
    ]
    assert read_triples(saved(text)) == read_triples(objects) == FACTS


def test_graphrag_joins_on_titles(tmp_path):
    both = {"id": ["u1"], "human_readable_id": [0], "description": ["One<SEP>Two"], "text_unit_ids": [["t"]]}
    parquet.write_table(pyarrow.table(both | {"title": ["B"], "degree": [1]}), tmp_path / "entities.parquet")
    ends = {"source": ["B"], "target": ["A"], "weight": [2.0]}
    parquet.write_table(pyarrow.table(both | ends), tmp_path / "relationships.parquet")
    graph = read_graph(tmp_path)
    assert (graph.entities, facts(graph), weights(graph)) == (("A", "B"), [("A", "linked_to", "B")], [2])
    assert (graph.annotations.descriptions, graph.annotations.attributes) == ({"B": "One Two"}, {})


def test_sparse_matrices():
    graph = whole(scipy.sparse.csr_array([[0, 2, 0], [2, 0, 0], [0, 0, 0]]))
    assert (len(graph.entities), facts(graph), weights(graph)) == (3, [("0", "linked_to", "1")], [2])
    assert whole(scipy.sparse.dok_matrix([[0, 1], [0, 0]])).undirected == ()
    assert read_triples(scipy.sparse.coo_array([[0, 1]])) == [("row:0", "linked_to", "column:1")]


def test_pyg_and_pykeen():
    arrays = {"edge_index": np.array([[0, 2], [1, 0]]), "edge_type": np.array([5, 0])}
    for source in SimpleNamespace(**arrays), arrays, tuple(arrays.values()):
        assert read_triples(source) == [("0", "5", "1"), ("2", "0", "0")]
    assert len(read_graph(SimpleNamespace(**arrays, num_nodes=4)).entities) == 4
    assert len(read_triples(np.arange(12).reshape(2, 6))) == 6
    with pytest.raises(InjexError, match="one value for each of 2 edges"):
        read_graph(arrays | {"edge_type": [1]})
    hetero = SimpleNamespace(edge_index_dict={("user", "rates", "film"): np.array([[0], [0]])})
    assert read_triples(hetero) == [("user:0", "rates", "film:0")]
    core = {"mapped_triples": np.array([[1, 0, 0]]), "num_entities": 2}
    assert read_triples(SimpleNamespace(**core)) == [("1", "0", "0")]
    labelled = SimpleNamespace(**core, entity_id_to_label={0: "a", 1: "b"}, relation_id_to_label={0: "r"})
    assert read_triples(labelled) == [("b", "r", "a")]


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_partitioned_folders_are_splits_with_columns(tmp_path, ending):
    dataset = pytest.importorskip("pyarrow.dataset")
    for split, head in ("train", "007"), ("valid", "b"):
        table = pyarrow.table({"head": [head], "tail": ["x"], "relation": ["01"]})
        options = {"partitioning": ["relation"], "partitioning_flavor": "hive"}
        dataset.write_dataset(table, tmp_path / f"{split}.{ending}", format=ending, **options)
    graph = read_graph(tmp_path)
    assert (facts(graph), len(graph.valid)) == ([("007", "01", "x"), ("b", "01", "x")], 1)


def test_empty_shards_and_unused_columns_do_not_stop_the_read(tmp_path):
    key, far = uuid.UUID(int=1), pyarrow.array([2**62], pyarrow.timestamp("us"))
    table = pyarrow.table(
        {"head": pyarrow.array([key.bytes], pyarrow.uuid()), "relation": ["r"], "tail": ["b"], "t2": far}
    )
    parquet.write_table(table[:0], tmp_path / "part.0.parquet")
    parquet.write_table(table, tmp_path / "part.1.parquet")
    assert read_triples(tmp_path) == read_triples(tmp_path / "part.1.parquet") == [(str(key), "r", "b")]
    (text := tmp_path / "text").mkdir()
    for number, content in enumerate(["", "source,target\n", 'source,target\n"5\\" disk, \\"a\\"",b\n']):
        (text / f"part-0000{number}-ab.csv").write_text(content)
    assert read_triples(text) == [('5" disk, "a"', "linked_to", "b")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<graphml>\n<graph>\n</graphml>", "line 3: not well-formed"),
        (
            '<graphml><graph><node id="a"><data key="k">1</data></node></graph></graphml>',
            "as GraphML: .*no key k",
        ),
        ("<gexf/>", "as GEXF"),
        ("graph [ edge [ source 1 target 2 ] ]", "as GML: .*undefined source"),
        ('{"graph_dict": {"a": [["r"]]}}', "document 1: expected nodes and edges"),
        ("a b {}\nNew York b {}\n", "line 2: expected two nodes"),
    ],
)
def test_faults_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InjexError, match=f"facts.txt.*{message}"):
        read_graph(saved(content))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_files_past_the_limits_are_refused_within_a_cap_on_memory_and_time(tmp_path):
    laughs = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    (secret := tmp_path / "other.txt").write_text("private")
    cases = [("graph [ " + "a [ " * 10**5, 0, "100 levels"), ("graph [ ", 2**29, "256 MiB")]
    cases += [('{"nodes": ' + "[" * 10**5, 0, "cannot be read"), ('{"nodes": [', 2**31, "1,024 MiB")]
    cases += [(gzip.compress(b'{"nodes": [' + b" " * 2**25), 0, "unpacks past the limit")]
    for root in "graphml", "gexf":
        cases += [
            (f"<!DOCTYPE x [{laughs}]><{root}>&e9;</{root}>", 0, "20 times its size"),
            (f'<!DOCTYPE x [<!ENTITY x SYSTEM "{secret.as_uri()}">]><{root}>&x;</{root}>', 0, "ever fetched"),
            (f"<{root}>" + "<graph>" * 10**5, 0, "100 levels"),
            (f"<{root}>", 2**29, "256 MiB"),
        ]
    paths = [tmp_path / str(index) for index in range(len(cases))]
    for path, (content, size, _) in zip(paths, cases, strict=True):
        with path.open("wb") as file:
            file.write(content if isinstance(content, bytes) else content.encode())
            file.truncate(size or None)
    program = """
import resource, sys
from injex_jax.io.read import read_graph
resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
for path in sys.argv[1:]:
    try:
        read_graph(path)
    except ValueError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", program, *paths], cwd=ROOT, text=True, timeout=30)
    for (*_, limit), line in zip(cases, lines.splitlines(), strict=True):
        assert limit in line

"""What the arguments of the public calls mean. Many calls share one, so each is explained here once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_MEANINGS = {
    "graph": "A `Graph`, or anything that `read_graph` takes.",
    "model": "A `Model` from `train`, `load` or `extend`.",
    "compare": "A second model to show beside the first.",
    "head": "The first entity of the fact, as a label or a readable name.",
    "relation": "A relation, as a label or a readable name.",
    "tail": "The second entity of the fact, as a label or a readable name.",
    "entity": "An entity, as a label or a readable name.",
    "top": "How many answers to give.",
    "scorer": '"blend" (the reranker, and the default if the run has one), "embedding" or "rules".',
    "include_known": "Whether to rank stated facts, and those known to be false, too.",
    "min_probability": "Leaves out answers that are less likely.",
    "type": 'A type or several, of which an answer needs one; `{"head": ..., "tail": ...}` for each side.',
    "candidates": "Entities, or a file of them, that answers come from; a mapping for each side or relation.",
    "rules": '"mine", "none", a rule file or ontology, or a list of those and of rules as text or `Rule`s.',
    "nodes": "Tables of entities with names, aliases, types, descriptions or attributes: files or frames.",
    "labels": "Readable names, as a mapping from labels or as files of id and name.",
    "types": "The types of entities, as a mapping or as files of id and type.",
    "false_facts": "Triples known to be false, as anything that `read_graph` takes.",
    "devices": "How many devices of each host to use; simulated on a CPU. The default is all.",
    "progress": "Whether to report progress on stderr. Warnings are reported either way.",
    "table": "Relation vectors, one a row. A vector in C^d is 2d reals: the real half, then the imaginary.",
    "bound": "The paper's R: the largest modulus of a component of a relation's vector.",
    "positive": "Each query's score for its true answer.",
    "negatives": "Each query's scores for false answers; `-inf` stands for none.",
    "total": "Sums over devices, where the negatives are spread over several.",
}


def explained(**own: str) -> Callable[[Function], Function]:
    """Adds `Args` to a docstring, in the signature's order. `own` gives meanings that only this call has."""

    def extend(function: Function) -> Function:
        meanings, names = _MEANINGS | own, inspect.signature(function).parameters
        lines = [f"  {name}: {meanings[name]}" for name in names if name != "self"]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Args:", *lines])
        return function

    return extend

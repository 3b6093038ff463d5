"""What the API takes and returns. The requests are checked against it, and OpenAPI describes it."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

MOST_ANSWERS = 1_000
"""Of `top`. Each answer's evidence is searched for, and other clients wait meanwhile."""

MOST_BUDGET = 100_000
"""Candidates that one search may judge: minutes on a large graph, and a job cannot be cancelled."""

MOST_WAIT = 3_600
"""Seconds. A client that can wait longer leaves `wait` out."""

Top = Annotated[int, Field(ge=1, le=MOST_ANSWERS, description="How many answers")]
Wait = Annotated[
    float | None, Field(ge=0, le=MOST_WAIT, description="Seconds after which to reply 202; then ask again")
]
Scorer = Literal["blend", "embedding", "rules"]
Verdict = Literal["accepted", "rejected"]
Fact = Annotated[list[str], Field(min_length=3, max_length=3, description="Head, relation and tail")]
Names = Annotated[dict[str, str], Field(description="The readable names of the labels that have one")]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Limited(_Record):
    scorer: Scorer | None = None
    min_probability: float | None = Field(None, ge=0, le=1)
    type: str | list[str] | None = Field(None, description="Only answers of this type, or of one of these")
    # Never a string, which `Model` would take for the path of a file.
    candidates: list[str] | None = Field(None, description="Only answers among these entities")


class _Long(_Record):
    relation: str | None = Field(None, description="Only this relation")
    top: Top = 100
    wait: Wait = None


class PredictRequest(_Limited):
    """Two of head, relation and tail rank the third. All three score the fact."""

    head: str | None = None
    relation: str | None = None
    tail: str | None = None
    top: Top = 10
    include_known: bool = False


class MissingRequest(_Long, _Limited):
    entity: str | None = Field(None, description="Only facts with this entity at either end")
    budget: int | None = Field(None, ge=1, le=MOST_BUDGET, description="Candidates that the model judges")


class AuditRequest(_Long):
    """The first audit of a run trains folds, which takes minutes."""


class QueueRequest(_Long):
    """Decisions on such a list say how good its whole length is."""


class DuplicatesRequest(_Record):
    top: Top = 100
    relations: bool = Field(False, description="Pairs of relations, and not of entities")
    wait: Wait = None


class SimilarRequest(_Record):
    entity: str
    top: Top = 10
    type: str | list[str] | None = None


class _Triple(_Record):
    head: str
    relation: str
    tail: str


class Decision(_Triple):
    decision: Verdict | None = Field(description="Whether the fact is true; null takes a decision back")


class DecisionRequest(Decision):
    previous: Verdict | None = Field(None, description="The decision that this one replaces")


class Decided(Decision):
    mirror: _Triple | None = Field(None, description="A stated fact that says the rejected one backwards")


class Update(_Record):
    state: Literal["idle", "running", "done", "failed"]
    message: str = Field(description="The stage, the new run's name, or the error")
    seconds: float


class Decisions(_Record):
    decisions: list[Decision] = Field(description="The oldest first")
    effects: list[str] = Field(description="What an update does with each")
    record: list[str] = Field(description="How the suggestions that were decided have fared")
    names: Names


class Step(_Record):
    fact: Fact
    rule: str
    confidence: float
    facts: list[Fact]


class Evidence(_Record):
    rule: str
    confidence: float
    facts: list[Fact] = Field(description="The stated facts that the rule rests on")
    support: int | None = None
    body_count: int | None = None
    steps: list[Step] = Field([], description="The derivation, where the rule builds on derived facts")
    kind: str | None = Field(
        None, description='"text" or "pair" for a sentence; "conflict" for a broken constraint'
    )


class Answer(_Triple):
    probability: float | None
    score: float | None = Field(description="null where the scorer rules the fact out")
    evidence: list[Evidence]
    known: bool
    names: Names = {}
    no_probability: str | None = Field(None, description="Why the probability is null")
    rejected: bool = Field(False, description="Whether the run holds it to be false")
    why: str | None = Field(None, description="In an audit: what speaks against the fact")
    weight: float | None = Field(None, description="Of a stated fact, if the data gave it one")
    instead: list["Answer"] = Field([], description="In an audit: likelier facts")


class Answers(_Record):
    answers: list[Answer]
    notes: list[str] = []
    coverage: dict[str, int] = Field({}, description="How much a search for missing facts looked at")


class Duplicate(_Record):
    entity: str = Field(description="The one to merge into the other")
    other: str
    score: float
    evidence: list[Evidence]
    names: Names = {}


class Duplicates(_Record):
    duplicates: list[Duplicate]


class Similar(_Record):
    entity: str
    score: float
    name: str | None = None


class SimilarEntities(_Record):
    similar: list[Similar]


class Label(_Record):
    label: str
    name: str | None
    types: list[str]
    facts: int


class Matches(_Record):
    matches: list[Label]


class FactGroup(_Record):
    relation: str
    side: Literal["head", "tail"] = Field(description="Where `entities` stand")
    count: int
    entities: list[str]


class Entity(Label):
    aliases: list[str]
    description: str | None
    attributes: dict[str, float | str | list[str]]
    groups: list[FactGroup]
    names: Names


class Overview(_Record):
    name: str
    entities: int
    facts: int
    relations: list[Label]
    prefixes: dict[str, str]
    undirected: list[str] = Field(description="The relations that hold both ways")
    probabilities: bool = Field(description="Whether the run has probabilities")
    formats: list[str] = Field(description="Those in which accepted facts can be downloaded")
    most_answers: int = Field(description="The limit of `top`")
    warm: bool = Field(description="False until the indexes are built; requests are slow meanwhile")
    audited: bool = Field(description="Whether an audit has been asked for, or its folds are on disk")
    updatable: bool = Field(description="Whether the run has a folder, beside which an update can write")


class Progress(_Record):
    message: str
    seconds: float


class Unfinished(_Record):
    progress: Progress


class Error(_Record):
    error: str
    decision: Verdict | None = Field(None, description="With 409: the fact's present decision")

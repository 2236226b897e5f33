"""Runs and results as typed records, and the one place where their JSON is read and written."""

import dataclasses
import json
import math
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtd_gym import InputError
from mtd_gym.experiments import legacy
from mtd_gym.files.writing import write_json
from mtd_gym.utils import fields

VERSION = 3


@dataclass(frozen=True)
class Slot:
    """Which run of a suite."""

    scenario: str
    agent: str
    seed: int


@dataclass(frozen=True)
class Plan:
    name: str
    seeds: list[int]
    slots: list[Slot]


@dataclass(frozen=True)
class CurvePoint:
    steps: int
    gap: float
    regret: float | None = None


@dataclass(frozen=True)
class Simulated:
    cost: float
    gap: float
    gap_low: float
    gap_high: float


@dataclass(frozen=True)
class Against:
    """The cost against the attacker of the training, with an interval if it is simulated."""

    attacker: str
    cost: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class OnFamily:
    """The record's gap is the mean of `each`, over the held-out scenarios."""

    measure: str  # gap, or regret where the agent is scored by an episode's play
    low: float
    high: float
    each: list[float]
    training_gap: float | None  # on the fixed set of training scenarios, if there was one
    elsewhere: dict[str, float]  # the mean gap at other sizes, or on single scenarios


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """docs/reference.md describes the fields."""

    scenario: str
    agent: str
    seed: int
    steps: int
    cost: float
    optimum: float
    gap: float
    where: float | None  # an agent that has to be simulated has no table, and so no split
    when: float | None
    simulated: Simulated | None = None
    sampling: Simulated | None
    regret: float | None = None
    against: Against | None = None
    family: OnFamily | None = None
    transitions: list[list[float]] | None
    periods: list[float] | None
    curve: list[CurvePoint]
    seconds: float
    algorithm: str
    settings: dict[str, Any]
    told: list[str]
    notes: list[str]
    versions: dict[str, str]

    @property
    def slot(self) -> Slot:
        return Slot(self.scenario, self.agent, self.seed)


@dataclass(frozen=True)
class Failure:
    scenario: str
    agent: str
    seed: int
    error: str
    details: str

    @property
    def slot(self) -> Slot:
        return Slot(self.scenario, self.agent, self.seed)


@dataclass(frozen=True)
class Reference:
    """A scenario and what its runs are measured against. A family has means, and no policy."""

    optimum: float
    lower_bound: float
    transitions: list[list[float]]
    periods: list[float]
    baseline_gaps: dict[str, float]
    definition: dict[str, Any]

    @property
    def is_family(self) -> bool:
        return "family" in self.definition


@dataclass(frozen=True)
class Results:
    name: str
    seeds: list[int]
    scenarios: dict[str, Reference]
    runs: list[RunRecord]
    failures: list[Failure]
    unfinished: list[Slot]  # neither finished nor failed


def write_run(path: Path, record: RunRecord, definition: Mapping[str, Any]) -> None:
    write_json(path, {"version": VERSION, **_plain(record), "scenario_definition": definition})


def read_run(path: Path) -> tuple[RunRecord, dict[str, Any]]:
    """A run, and the definition of its scenario."""
    with _undamaged("this run's file is damaged; delete it to repeat the run"):
        document = _read(path)
        record = _typed(RunRecord, legacy.upgraded_run(document, document.get("version", 1)))
        return _mended(record), dict(document["scenario_definition"])


def write_results(path: Path, results: Results) -> None:
    write_json(path, {"version": VERSION, **_plain(results)})


def read_results(path: Path) -> Results:
    with _undamaged("the file is damaged; delete it, and the report is made from runs/ alone"):
        document = _read(path)
        runs = [legacy.upgraded_run(run, document["version"]) for run in document["runs"]]
        results = _typed(Results, {"unfinished": [], **document, "runs": runs})
        return dataclasses.replace(results, runs=[_mended(run) for run in results.runs])


def write_plan(path: Path, plan: Plan) -> None:
    write_json(path, {"version": VERSION, **_plain(plan)})


def read_plan(path: Path) -> Plan:
    with _undamaged("the file is damaged; delete it, and the report is made without it"):
        return _typed(Plan, _read(path))


def _mended(record: RunRecord) -> RunRecord:
    """In an exact score, a part of the gap that is null is infinite."""
    if record.simulated or (record.family and record.family.measure == "regret"):
        return record
    where, when = (math.inf if part is None else part for part in (record.where, record.when))
    return dataclasses.replace(record, where=where, when=when)


def _read(path: Path) -> dict[str, Any]:
    document = json.loads(path.read_bytes())
    fields.version(document, VERSION)
    return document


@contextmanager
def _undamaged(message: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(message) from None


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _typed(kind: Any, value: Any) -> Any:
    """JSON data as the annotated type. JSON has no infinity, so an infinite gap is null."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        given = [field for field in dataclasses.fields(kind) if field.name in value]
        return kind(**{field.name: _typed(field.type, value[field.name]) for field in given})
    if origin is types.UnionType:
        return None if value is None else _typed(inner[0], value)
    if origin is dict:
        return {key: _typed(inner[1], item) for key, item in value.items()}
    if origin is list:
        return [_typed(inner[0], item) for item in _typed(list, value)]
    if kind is float:
        return math.inf if value is None else float(value)
    if kind is not Any and not isinstance(value, kind):
        raise TypeError(f"expected {kind}")
    return value

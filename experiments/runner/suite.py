"""Suites: which agents run on which scenarios, with which seeds and budgets."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mtd_gym import InputError, Scenario, random_scenario
from mtd_gym.agents.registry import custom
from mtd_gym.agents.registry.interface import AgentType
from mtd_gym.agents.registry.table import find
from mtd_gym.env.family.definition import Family
from mtd_gym.experiments.legacy import FORMER_SETTINGS
from mtd_gym.experiments.results import Slot
from mtd_gym.experiments.runner.families import Entry
from mtd_gym.files.documents import read_document
from mtd_gym.game.built_in_attackers import checked_attacker
from mtd_gym.game.step import OUTCOMES
from mtd_gym.scenario import BUILT_IN
from mtd_gym.utils import fields
from mtd_gym.utils.errors import located, suggest

VERSION = 2
SUITES = tuple(sorted(path.stem for path in Path(__file__).with_name("suites").glob("*.yaml")))
_MOST_SEEDS = 10_000


@dataclass(frozen=True)
class Agent:
    name: str  # as reports show it
    algorithm: str  # a planner, a learner, or module:callable
    settings: dict[str, Any]
    given: Mapping[str, Any]  # those of them that the suite or a flag chose

    @property
    def kind(self) -> AgentType:
        return find(self.algorithm)

    def as_in(self, release: str) -> "Agent":
        """What the same entry of a suite meant under an earlier release's defaults."""
        given = {**FORMER_SETTINGS[release].get(self.algorithm, {}), **self.given}
        return replace(self, settings=self.kind.settings(given), given=given)


@dataclass(frozen=True)
class Run:
    scenario: Any  # a Scenario, or the Entry of a family
    agent: Agent
    seed: int

    @property
    def target(self) -> Scenario | Family:
        return getattr(self.scenario, "family", self.scenario)

    @property
    def slot(self) -> Slot:
        return Slot(self.scenario.name, self.agent.name, self.seed)

    def __str__(self) -> str:
        return f"{self.agent.name} on {self.scenario.name}, seed {self.seed}"


@dataclass(frozen=True)
class Suite:
    name: str
    scenarios: list[Scenario | Entry]
    agents: list[Agent]
    seeds: list[int]
    only: Mapping[str, list[str]]  # the agents of each scenario that does not take all

    @property
    def runs(self) -> list[Run]:
        """Planners use no randomness, so each runs once, as seed 0."""
        runs = []
        for scenario, agent in itertools.product(self.scenarios, self.agents):
            if agent.name in self.only.get(scenario.name, [agent.name]):
                suited = agent.kind.settings_on(Run(scenario, agent, 0).target, agent.given)
                seeds = self.seeds if agent.kind.learns else [0]
                runs += [Run(scenario, replace(agent, settings=suited), seed) for seed in seeds]
        return runs


def load_suite(source: str, flags: Mapping[str, Any]) -> Suite:
    """A built-in suite or a file. `flags` from the command line take precedence."""
    path = Path(__file__).parent / "suites" / f"{source}.yaml" if source in SUITES else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(
            f"suite {source!r} is neither a file nor built in; {suggest(source, SUITES)}"
        )
    with located(path):
        document = read_document(path)
        fields.version(document, VERSION)
        optional = ["version", "name", "seeds", "steps", "outcomes", "attacker"]
        fields.mapping(document, ["scenarios", "agents"], optional)
        fields.choice(document.get("outcomes", "expected"), "outcomes", OUTCOMES)
        checked_attacker(document.get("attacker"))
        scenarios, only = [], {}
        for k, entry in enumerate(fields.sequence(document["scenarios"], "scenarios")):
            with located(f"scenarios[{k}]"):
                own = entry.pop("agents", None) if isinstance(entry, dict) else None
                scenarios.append(_scenario(entry, path.parent))
                if own is not None:
                    only[scenarios[-1].name] = fields.names(own, "agents")
        name = fields.name(document.get("name", path.stem), "name")
        return make_suite(name, scenarios, document, flags, path.parent, only)


def make_suite(
    name: str,
    scenarios: list[Any],
    document: Mapping[str, Any],
    flags: Mapping[str, Any],
    folder: Path,
    only: Mapping[str, list[str]] | None = None,
) -> Suite:
    agents = []
    for k, entry in enumerate(fields.sequence(flags.get("agents", document["agents"]), "agents")):
        with located(f"agents[{k}]"):
            agents.append(_agent(entry, document, flags, folder))
    seeds = _seeds(flags.get("seeds", document.get("seeds", 5)))
    _require_distinct("scenarios", [scenario.name for scenario in scenarios])
    _require_distinct("agents", [agent.name for agent in agents])
    _require_distinct("seeds", seeds)
    names = [agent.name for agent in agents]
    only = dict(only or {})
    listed = set(itertools.chain(*only.values()))
    if "agents" in flags:  # an agent that the file does not place plays everywhere
        only = {key: [*own, *(set(names) - listed)] for key, own in only.items()}
    else:
        for each in sorted(listed):
            fields.choice(each, "an agent of a scenario", names)
    suite = Suite(name, scenarios, agents, seeds, only)
    used = {run.scenario.name for run in suite.runs}
    return replace(suite, scenarios=[each for each in scenarios if each.name in used])


def _scenario(entry: Any, folder: Path) -> Scenario | Entry:
    if isinstance(entry, Mapping) and "family" in entry:
        if ":" in str(entry["family"]):
            custom.look_beside(folder)
        return Entry.of(entry)
    if isinstance(entry, Mapping) and "scenario" in entry:
        return _scenario(
            fields.text(fields.mapping(entry, ["scenario"])["scenario"], "scenario"), folder
        )
    if isinstance(entry, Mapping):
        fields.mapping(entry, ["random", "seed"], ["n", "nu", "spread"])
        given = {key: value for key, value in entry.items() if key != "random"}
        return random_scenario(entry["random"], **given)
    source = fields.text(entry, "a scenario")
    is_file = source not in BUILT_IN and (Path(source).suffix or (folder / source).exists())
    return Scenario.load(folder / source if is_file else source)


def _agent(entry: Any, document: Mapping, flags: Mapping, folder: Path) -> Agent:
    given = dict(entry) if isinstance(entry, Mapping) else {"agent": entry}
    if "agent" not in given:
        raise InputError("the key 'agent' is missing; write {agent: ppo, steps: 100000}")
    algorithm = fields.name(given.pop("agent"), "agent")
    name = fields.name(given.pop("name", algorithm), "name")
    kind = find(algorithm)
    defaults, forced = (
        {k: each[k] for k in kind.shared if k in each} for each in (document, flags)
    )
    chosen = {**defaults, **given, **forced}
    if own_modules(algorithm, chosen.get("attacker")):
        custom.look_beside(folder)
    return Agent(name, algorithm, kind.settings(chosen), chosen)


def own_modules(*names: Any) -> list[str]:
    """The user's modules behind the names of an agent, an attacker or a family."""
    return [name.partition(":")[0] for name in names if isinstance(name, str) and ":" in name]


def _seeds(field: Any) -> list[int]:
    if isinstance(field, list):
        return [fields.whole(seed, "seeds", most=2**32 - 1) for seed in field]
    return list(range(fields.whole(field, "seeds", 1, _MOST_SEEDS)))


def _require_distinct(field: str, values: Sequence[Any]) -> None:
    if not values:
        raise InputError(f"{field} is empty; give at least one")
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{field} has the duplicate {value!r}; remove or rename one")
        seen.add(value)

"""The results that a folder holds, however far its benchmark got."""

from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.agents import proportional_sampling, random_sampling, solve
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver.policy_iteration import CERTIFIED_TOLERANCE
from mtd_gym.experiments.results import (
    Plan,
    Reference,
    Results,
    RunRecord,
    Slot,
    read_plan,
    read_results,
)
from mtd_gym.experiments.runner import store
from mtd_gym.experiments.runner.families import Entry
from mtd_gym.experiments.runner.suite import own_modules
from mtd_gym.utils.errors import located


def reference(scenario: Scenario | Entry) -> Reference:
    if isinstance(scenario, Entry):
        each = [reference(one) for one in scenario.scenarios]
        optimum, bound = np.mean([(one.optimum, one.lower_bound) for one in each], axis=0).tolist()
        gaps = {k: float(np.mean([one.baseline_gaps[k] for one in each])) for k in ("rs", "ps")}
        return Reference(optimum, bound, [], [], gaps, scenario.to_dict())
    best = solve(scenario)
    baselines = {"rs": random_sampling(scenario), "ps": proportional_sampling(scenario)}
    return Reference(
        optimum=best.cost,
        lower_bound=best.lower_bound,
        transitions=best.policy.transitions.tolist(),
        periods=best.policy.periods.tolist(),
        baseline_gaps={
            name: relative_excess(baseline.cost - best.cost, best.cost)
            for name, baseline in baselines.items()
        },
        definition=scenario.to_dict(),
    )


def gather(folder: Path) -> Results:
    """The files in runs/ say what is finished; the plan and results.json say what is not."""
    stored = list(store.stored_runs(folder).values())
    earlier = Results(folder.resolve().name, [], {}, [], [], [])
    if (path := folder / "results.json").exists():
        with located(path):
            earlier = read_results(path)
            stored = stored or [(r, earlier.scenarios[r.scenario].definition) for r in earlier.runs]
    if not stored and not earlier.failures:
        raise InputError(f"{folder} has no finished runs; give the --out folder of a benchmark")
    with located(folder):
        definitions = _one_each(stored)
        scenarios = {
            name: known
            if (known := earlier.scenarios.get(name)) and known.definition == definition
            else _from_file(definition, next(run for run, _ in stored if run.scenario == name))
            for name, definition in definitions.items()
        }

    records = {record.slot: record for record, _ in stored}
    plan = _plan(folder, earlier, list(records.values()))
    slots = list(dict.fromkeys([*plan.slots, *records]))
    failed = {each.slot: each for each in earlier.failures}
    missing = [slot for slot in slots if slot not in records]
    scenarios = earlier.scenarios | scenarios
    return Results(
        name=plan.name,
        seeds=plan.seeds,
        scenarios={s.scenario: scenarios[s.scenario] for s in slots if s.scenario in scenarios},
        runs=[records[slot] for slot in slots if slot in records],
        failures=[failed[slot] for slot in missing if slot in failed],
        unfinished=[slot for slot in missing if slot not in failed],
    )


def _from_file(definition: dict[str, Any], run: RunRecord) -> Reference:
    if "family" not in definition:
        return reference(Scenario(definition))
    if own_modules(definition["family"]):  # a report runs no code of the user's
        return Reference(
            run.optimum, run.optimum * (1 - CERTIFIED_TOLERANCE), [], [], {}, definition
        )
    return reference(Entry.of({k: v for k, v in definition.items() if k != "description"}))


def _one_each(stored: list[tuple[RunRecord, dict[str, Any]]]) -> dict[str, dict[str, Any]]:
    """Each scenario's definition. Runs that were copied together must not share a row."""
    definitions: dict[str, dict[str, Any]] = {}
    agents: dict[tuple, tuple] = {}
    for record, definition in stored:
        first = definitions.setdefault(record.scenario, definition)
        made_by = record.algorithm, record.settings
        # Scenarios share a row for them all. A family has its own, and may call for other settings.
        row = record.agent, record.scenario if record.family else None
        if first | {"description": ""} != definition | {"description": ""}:
            raise InputError(f"it has two scenarios named {record.scenario!r}; move one's runs out")
        if agents.setdefault(row, made_by) != made_by:
            raise InputError(f"it has {record.agent!r} with two settings; move one's runs out")
    return definitions


def _plan(folder: Path, earlier: Results, runs: list[RunRecord]) -> Plan:
    """Without a stored plan, every agent is taken to be meant for every scenario and seed."""
    if (path := folder / store.PLAN).exists():
        with located(path):
            return read_plan(path)
    runs = [*earlier.runs, *runs]
    seeds = list(dict.fromkeys([*earlier.seeds, *sorted(run.seed for run in runs if run.curve)]))
    agents = {run.agent: seeds if run.curve else [0] for run in runs}
    scenarios = dict.fromkeys([*earlier.scenarios, *(run.scenario for run in runs)])
    slots = [Slot(name, a, seed) for name in scenarios for a in agents for seed in agents[a]]
    slots += [each.slot for each in earlier.failures]
    return Plan(earlier.name, seeds or [0], slots)

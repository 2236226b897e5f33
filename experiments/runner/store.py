"""The output folder: one file for each finished run, so that any stop can be resumed."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from mtd_gym import InputError, Policy
from mtd_gym.experiments import legacy
from mtd_gym.experiments.formatting import digest, file_stem
from mtd_gym.experiments.results import RunRecord, read_run, write_run
from mtd_gym.experiments.runner.execution import Finished, versions
from mtd_gym.experiments.runner.suite import Agent, Run, Suite
from mtd_gym.files.writing import write_atomically
from mtd_gym.utils.errors import located

_OUTPUTS = ("results.json", "report.html", "gap.png", "table.*", "runs.csv", "figures", "models")
PLAN = Path("runs", ".plan.json")
_REMEDY = "choose another --out, or move this folder away"


def run_stem(run: Run) -> str:
    return f"{file_stem(run.scenario.name)}_{file_stem(run.agent.name)}_seed{run.seed}"


def identity(run: Run) -> dict[str, Any]:
    """All that decides a run's result."""
    return {
        "algorithm": run.agent.algorithm,
        "settings": run.agent.settings,
        "scenario_definition": run.scenario.to_dict(),
    }


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder against a second command, and refuse one with others' files in our way."""
    if not (folder / "runs").is_dir():
        for pattern in (*_OUTPUTS, "policies"):
            for path in folder.glob(pattern):
                raise InputError(f"{path} was not made by a benchmark in this folder; {_REMEDY}")
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / "runs" / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another mtd-gym command; wait for it") from None
    with lock:
        yield


def default_folder(suite: Suite) -> Path:
    """Named after the settings, so that other settings get another folder."""

    def named(each: Suite) -> Path:
        plan = [[run_stem(run), legacy.as_first_named(identity(run))] for run in each.runs]
        return Path("results", f"{file_stem(each.name)}-{digest(plan)}")

    releases = ([agent.as_in(release) for agent in suite.agents] for release in legacy.RELEASES)
    folders = [named(suite), *(named(replace(suite, agents=agents)) for agents in releases)]
    return next((folder for folder in folders if folder.is_dir()), folders[0])


def stored_runs(folder: Path) -> dict[Path, tuple[RunRecord, dict[str, Any]]]:
    """Each finished run, with the definition of its scenario."""
    stored = {}
    for path in sorted((folder / "runs").glob("[!.]*")):
        with located(path):
            stored[path] = read_run(path)
    return stored


def resume(folder: Path, suite: Suite) -> tuple[Suite, dict[str, RunRecord]]:
    """The suite as this folder has it, and its records by stem. Each must match, exactly."""
    stored = stored_runs(folder)
    made_with = {path.stem: record.settings for path, (record, _) in stored.items()}
    agents = [_as_stored(agent, suite, made_with, folder) for agent in suite.agents]
    suite = replace(suite, agents=agents)

    planned = {run_stem(run): run for run in suite.runs}
    today = {agent.name: versions(agent) for agent in agents}
    drifted = set()
    for path, (record, definition) in stored.items():
        with located(path):
            if path.stem not in planned:
                raise InputError(f"made with other settings: this suite has no such run; {_REMEDY}")
            run = planned[path.stem]
            # A description decides nothing.
            definition = definition | {"description": run.scenario.description}
            changed = _differences(
                vars(record) | {"scenario_definition": definition}, identity(run)
            )
            if changed:
                raise InputError(f"made with other settings ({', '.join(changed)}); {_REMEDY}")
        now = today[run.agent.name]
        drifted |= {key for key, then in record.versions.items() if now.get(key, then) != then}
    if drifted:
        warnings.warn(
            f"finished runs in {folder} were made with other versions of "
            f"{', '.join(sorted(drifted))}; they are kept, and the report lists all versions",
            stacklevel=2,
        )
    return suite, {path.stem: record for path, (record, _) in stored.items()}


def _as_stored(agent: Agent, suite: Suite, made_with: dict[str, Any], folder: Path) -> Agent:
    """The agent with an earlier release's defaults, if its runs in the folder have those."""

    def matches(candidate: Agent) -> bool:
        runs = replace(suite, agents=[candidate]).runs
        return all(
            made_with.get(run_stem(run), run.agent.settings) == run.agent.settings for run in runs
        )

    if matches(agent):
        return agent
    for former in filter(matches, map(agent.as_in, legacy.RELEASES)):
        print(
            f"{agent.name} keeps the settings stored in {folder}, which were the defaults of "
            "an earlier release; choose another --out for today's.",
            file=sys.stderr,
        )
        return former
    return agent


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    changed = []
    for key, value in wanted.items():
        old = stored.get(key)
        if old != value and isinstance(old, dict) and isinstance(value, dict):
            changed += [f"{key}.{k}" for k in {**old, **value} if old.get(k) != value.get(k)] or [
                key
            ]
        elif old != value:
            changed.append(key)
    return changed


def save_run(folder: Path, run: Run, outcome: Finished) -> None:
    stem, record = run_stem(run), outcome.record
    if outcome.model is not None:
        write_atomically(folder / "models" / f"{stem}.npz", outcome.model)
    if record.transitions is not None and record.periods is not None:
        policy = Policy(record.transitions, record.periods, run.scenario)
        policy.save(folder / "policies" / f"{stem}.json")
    # Written last, since it is what marks the run as finished.
    write_run(folder / "runs" / f"{stem}.json", record, run.scenario.to_dict())

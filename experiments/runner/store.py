"""The results folder: its name, its lock, and the files of the finished runs.

Each run has a file of its own, so a benchmark can resume after any kind of stop. The package's
docstring shows the folder's layout.
"""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import filelock

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.experiments import legacy
from mtd_gym.experiments.formatting import digest, file_stem
from mtd_gym.experiments.results import RunRecord, StoredRun, read_run, write_run
from mtd_gym.experiments.runner.execution import FinishedRun, code_versions
from mtd_gym.experiments.runner.suite import AgentEntry, Run, Suite
from mtd_gym.files.writing import naming_failed_write, write_atomically
from mtd_gym.utils.errors import located

# Paths within a results folder.
RESULTS_FILE = "results.json"
PLAN_FILE = Path("runs", ".plan.json")

# What a benchmark and its report may overwrite, as glob patterns.
_OUTPUT_PATTERNS = (
    RESULTS_FILE,
    "report.html",
    "gap.png",
    "table.*",
    "runs.csv",
    "figures",
    "models",
    "policies",
)
_REMEDY = "choose another --out, or move this folder away"


def run_stem(run: Run) -> str:
    """The name of a run's files without their suffix, such as ``paper-5_ppo_seed0``."""
    return f"{file_stem(run.scenario.name)}_{file_stem(run.agent.name)}_seed{run.seed}"


def default_folder(suite: Suite) -> Path:
    """The folder for a suite when no ``--out`` is given: ``results/<name>-<digest>``.

    The digest is of the runs and their settings, so other settings get another folder. If that
    folder does not exist, but the one for an earlier release's defaults does, that one is chosen.
    """
    candidates = [_folder_for(suite)]
    for release in legacy.RELEASES:
        former_agents = [agent.with_defaults_of(release) for agent in suite.agents]
        candidates.append(_folder_for(replace(suite, agents=former_agents)))
    for folder in candidates:
        if folder.is_dir():
            return folder
    return candidates[0]


def _folder_for(suite: Suite) -> Path:
    # Any change to this data, even to the order of its keys, would orphan users' folders.
    described_runs = []
    for run in suite.runs:
        inputs = _run_inputs(
            run.agent.algorithm,
            legacy.settings_for_digest(run.agent.settings),
            legacy.definition_for_digest(run.scenario.to_dict()),
        )
        described_runs.append([run_stem(run), inputs])
    return Path("results", f"{file_stem(suite.name)}-{digest(described_runs)}")


def _run_inputs(
    algorithm: str, settings: Mapping[str, object], definition: Mapping[str, object]
) -> dict[str, object]:
    """All that decides a run's result besides its seed, under the keys of the run's file."""
    return {"algorithm": algorithm, "settings": settings, "scenario_definition": definition}


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Create a results folder if needed, and keep other benchmarks out of it within the block.

    Raises:
        InputError: If another command holds the folder, or if no benchmark has used the folder and
            it has files that one would overwrite.
    """
    runs_folder = folder / "runs"
    if not runs_folder.is_dir():
        in_the_way = [path for pattern in _OUTPUT_PATTERNS for path in folder.glob(pattern)]
        if in_the_way:
            raise InputError(
                f"{in_the_way[0]} was not made by a benchmark in this folder; {_REMEDY}"
            )
    with naming_failed_write(folder):
        runs_folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(runs_folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            message = f"{folder} is in use by another mtd-gym command; wait for it"
            raise InputError(message) from None
    with lock:
        yield


def save_run(folder: Path, run: Run, finished: FinishedRun) -> None:
    """Write a finished run's record, and its model and its policy if it has them."""
    stem = run_stem(run)
    record = finished.record
    if finished.model is not None:
        write_atomically(folder / "models" / f"{stem}.npz", finished.model)
    if record.transitions is not None and record.periods is not None:
        assert isinstance(run.scenario, Scenario), "a run on a family has no policy table"
        policy = Policy(record.transitions, record.periods, run.scenario)
        policy.save(folder / "policies" / f"{stem}.json")
    # Written last, since this file marks the run as finished.
    write_run(folder / "runs" / f"{stem}.json", record, run.scenario.to_dict())


def stored_runs(folder: Path) -> dict[Path, StoredRun]:
    """Read all finished runs in a results folder. The keys are the paths of their files."""
    stored = {}
    for path in sorted((folder / "runs").glob("[!.]*")):  # hidden files are not runs
        with located(path):
            stored[path] = read_run(path)
    return stored


def resume(folder: Path, suite: Suite) -> tuple[Suite, dict[str, RunRecord]]:
    """Read a folder's finished runs, and check that each belongs to the suite.

    Runs that were made with other versions of the code are kept, with a warning.

    Returns:
        The suite to go on with, and the finished records by `run_stem`. In that suite, an agent
        has an earlier release's default settings if its stored runs were made with those.

    Raises:
        InputError: If the suite lacks a stored run, or has other settings for it.
    """
    stored = stored_runs(folder)
    records = {path.stem: run.record for path, run in stored.items()}
    agents = [_with_stored_defaults(agent, suite, records, folder) for agent in suite.agents]
    suite = replace(suite, agents=agents)

    planned = {run_stem(run): run for run in suite.runs}
    current_versions = {agent.name: code_versions(agent) for agent in agents}
    changed_packages: set[str] = set()
    for path, stored_run in stored.items():
        with located(path):
            if path.stem not in planned:
                raise InputError(f"made with other settings: this suite has no such run; {_REMEDY}")
            run = planned[path.stem]
            _require_same_inputs(stored_run, run)
        changed_packages.update(
            _changed_versions(stored_run.record.versions, current_versions[run.agent.name])
        )
    if changed_packages:
        warnings.warn(
            f"finished runs in {folder} were made with other versions of "
            f"{', '.join(sorted(changed_packages))}; they are kept, and the report lists all "
            "versions",
            stacklevel=2,
        )
    return suite, records


def _with_stored_defaults(
    agent: AgentEntry, suite: Suite, records: Mapping[str, RunRecord], folder: Path
) -> AgentEntry:
    """The agent with an earlier release's defaults if its stored runs have those, or else as is."""

    def matches_records(candidate: AgentEntry) -> bool:
        for run in replace(suite, agents=[candidate]).runs:
            record = records.get(run_stem(run))
            if record is not None and record.settings != run.agent.settings:
                return False
        return True

    if matches_records(agent):
        return agent
    for release in legacy.RELEASES:
        former = agent.with_defaults_of(release)
        if matches_records(former):
            print(
                f"{agent.name} keeps the settings stored in {folder}, which were the defaults of "
                "an earlier release; choose another --out for today's.",
                file=sys.stderr,
            )
            return former
    return agent


def _require_same_inputs(stored: StoredRun, run: Run) -> None:
    """Raise, naming what differs, if `stored` had another algorithm, settings or scenario."""
    # A description changes no result, so it may differ.
    definition = stored.definition | {"description": run.scenario.description}
    old = _run_inputs(stored.record.algorithm, stored.record.settings, definition)
    new = _run_inputs(run.agent.algorithm, run.agent.settings, run.scenario.to_dict())
    changed = [name for key in new for name in _differences(key, old[key], new[key])]
    if changed:
        raise InputError(f"made with other settings ({', '.join(changed)}); {_REMEDY}")


def _differences(name: str, old: object, new: object) -> list[str]:
    """The names of what differs between two values: ``name.key`` for dicts, or else `name`."""
    if old == new:
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        changed_keys = [key for key in old | new if old.get(key) != new.get(key)]
        if changed_keys:
            return [f"{name}.{key}" for key in changed_keys]
    return [name]


def _changed_versions(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The packages that are in both mappings, with different versions."""
    return [package for package in old if package in new and old[package] != new[package]]

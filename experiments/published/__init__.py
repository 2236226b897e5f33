"""The runs behind the manual's tables, without models, in the format of results.json."""

import dataclasses
from pathlib import Path

from mtd_gym import InputError
from mtd_gym.experiments.results import Results, read_results
from mtd_gym.utils.errors import located, suggest

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def load(name: str) -> Results:
    if name not in names():
        raise InputError(f"no results of a suite {name!r} are published; {suggest(name, names())}")
    with located(FOLDER / f"{name}.json"):
        return read_results(FOLDER / f"{name}.json")


def beside(own: Results, name: str) -> Results:
    """With the published runs on the same scenarios. A name that both use is told apart."""
    ours, taken = load(name), {run.agent for run in own.runs}
    shared = own.scenarios.keys() & ours.scenarios.keys()
    for scenario in sorted(shared):
        first, second = (each.scenarios[scenario].definition for each in (own, ours))
        if first | {"description": ""} != second | {"description": ""}:
            raise InputError(f"{scenario} differs from the scenario of that name in {name}")
    if not shared:
        raise InputError(f"{name} has none of these scenarios; it has {', '.join(ours.scenarios)}")
    added = [
        dataclasses.replace(run, agent=run.agent + " (published)" * (run.agent in taken))
        for run in ours.runs
        if run.scenario in shared
    ]
    return dataclasses.replace(own, runs=[*own.runs, *added])

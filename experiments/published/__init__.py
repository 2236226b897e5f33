"""The published results of our suites, from which the manual's tables are drawn.

Each JSON file here holds one suite's runs, without models, in the format of results.json.
docs/redraw.py writes the files and draws the manual's tables from them, and
``mtd-gym report --beside`` adds their runs to a user's report.
"""

import dataclasses
from pathlib import Path

from mtd_gym import InputError
from mtd_gym.experiments.results import Results, read_results
from mtd_gym.utils.errors import located, suggest

FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names of the suites that have published results, in alphabetical order."""
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def load(name: str) -> Results:
    """Read the published results of the suite with this name."""
    if name not in names():
        raise InputError(f"no results of a suite {name!r} are published; {suggest(name, names())}")
    path = FOLDER / f"{name}.json"
    with located(path):
        return read_results(path)


def beside(own: Results, name: str) -> Results:
    """A user's results, together with a suite's published runs on the same scenarios.

    A published agent whose name the user's results also have gets the suffix " (published)".

    Args:
        own: The user's results.
        name: The published suite.
    """
    published = load(name)
    shared = own.scenarios.keys() & published.scenarios.keys()
    if not shared:
        available = ", ".join(published.scenarios)
        raise InputError(f"{name} has none of these scenarios; it has {available}")
    for scenario in sorted(shared):
        # Gaps are comparable only on equal scenarios, but the descriptions may differ.
        own_definition = own.scenarios[scenario].definition | {"description": ""}
        published_definition = published.scenarios[scenario].definition | {"description": ""}
        if own_definition != published_definition:
            raise InputError(f"{scenario} differs from the scenario of that name in {name}")

    own_agents = {run.agent for run in own.runs}
    runs = list(own.runs)
    for run in published.runs:
        if run.scenario in shared:
            agent = f"{run.agent} (published)" if run.agent in own_agents else run.agent
            runs.append(dataclasses.replace(run, agent=agent))
    return dataclasses.replace(own, runs=runs)

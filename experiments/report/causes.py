"""Why each learner is off, from the policies that its runs have stored."""

import functools
from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.gaps.explain import Causes, nearby_gap
from mtd_gym.agents.gaps.objective import objective_gap
from mtd_gym.agents.registry.table import find
from mtd_gym.experiments.formatting import percent
from mtd_gym.experiments.report.statistics import grouped, middle_half
from mtd_gym.experiments.results import Results, RunRecord

NUMERIC = range(2, 6)
NOTES = [
    "Wrong objective: the gap of the best policy for the learner's reward and discount, where "
    "those are known and it trained against the best response.",
    "Local optimum: the gap that remains after all small changes that help.",
    "Unfinished learning: the part of the gap beyond the larger of those two.",
]


class Explained(NamedTuple):
    """Means over the same runs as the summary's gap."""

    scenario: str
    agent: str
    gap: float
    objective: float | None
    nearby: float
    unfinished: float
    cause: str
    remark: str | None


def explain_all(results: Results) -> list[Explained]:
    explained = []
    for name, runs in grouped(results.runs, "scenario").items():
        reference, learners = results.scenarios[name], tabulated_learners(runs)
        if not learners:
            continue
        scenario = Scenario(reference.definition)
        objective_of = functools.cache(
            functools.partial(objective_gap, scenario, reference.optimum)
        )
        for agent, own in learners.items():
            middle, aim = middle_half(own), find(own[0].algorithm).objective(own[0].settings)
            objective, remark = objective_of(*aim) if aim else (None, None)
            ends = [nearby_gap(scenario, run.optimum, np.array(run.periods)) for run in middle]
            gap, nearby = float(np.mean([run.gap for run in middle])), float(np.mean(ends))
            causes = Causes.of(gap, objective, nearby)
            cause = causes.main
            if objective is None and cause == "unfinished learning":
                cause += " or objective"
            explained.append(
                Explained(name, agent, gap, objective, nearby, causes.unfinished, cause, remark)
            )
    return explained


def tabulated_learners(runs: list[RunRecord]) -> dict[str, list[RunRecord]]:
    """The runs of each learner that has stored a policy in all of them."""
    by_agent = grouped(runs, "agent").items()
    return {agent: own for agent, own in by_agent if all(run.curve and run.periods for run in own)}


def rows(explained: list[Explained]) -> list[list[str]]:
    causes = ["wrong objective", "local optimum", "unfinished learning"]
    table = [["scenario", "learner", "gap", *causes, "main cause"]]
    for each in explained:
        shares = each.gap, each.objective, each.nearby, each.unfinished
        shown = ("" if share is None else percent(share) for share in shares)
        table.append([each.scenario, each.agent, *shown, each.cause])
    return table


def notes(explained: list[Explained]) -> list[str]:
    remarked = [each for each in explained if each.remark]
    return [*NOTES, *(f"{each.agent} on {each.scenario}: {each.remark}." for each in remarked)]

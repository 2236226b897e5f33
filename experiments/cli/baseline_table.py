"""The table in the advice that shows what the advised policy saves over simpler policies."""

from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents import Solution, best_single_period, proportional_sampling, random_sampling
from mtd_gym.agents.advice.hedging import costs_by_draw, median_and_range
from mtd_gym.agents.advice.plausible_times import PlausibleTimes
from mtd_gym.agents.baselines import StayPolicy
from mtd_gym.experiments.cli.uncertainty import round_to_range
from mtd_gym.experiments.formatting import percent, plain_table
from mtd_gym.game.markov import stationary

_PLANNERS = (
    ("random sampling", random_sampling),
    ("proportional sampling", proportional_sampling),
    ("best single period", best_single_period),
)


class _SimplerPolicy(NamedTuple):
    """A policy with one period for all states, which makes one row of the table."""

    label: str
    transitions: np.ndarray  # the move probabilities, with shape (n, n)
    visits: np.ndarray  # their stationary distribution, with shape (n,)
    period: float
    cost: float  # per unit time, for the attack times as given


def baseline_table(
    scenario: Scenario, best: Solution, stay: StayPolicy, plausible: PlausibleTimes | None
) -> str:
    """A table with the cost of each simpler policy, and the share of it that `best` saves.

    Args:
        scenario: The scenario as the user gave it.
        best: The advised policy.
        stay: The best way of never moving.
        plausible: Draws of the attack times. With them, two more columns compare the likely costs.
    """
    header = ["compared with", "period", "cost", "saving"]
    if plausible is not None:
        header += ["likely cost", "likely saving"]
        advised_likely = median_and_range(costs_by_draw(plausible, best.policy))
    rows = [header]
    for other in [_never_moving(scenario, stay), *_baselines(scenario)]:
        saving = _saving(best.cost, other.cost)
        row = [other.label, f"{other.period:.4g}", f"{other.cost:.6g}", percent(saving)]
        if plausible is not None:
            periods = np.full(scenario.n, other.period)
            likely = median_and_range(plausible.costs(other.transitions, periods, other.visits))
            likely_saving = _saving(advised_likely.cost, likely.cost)
            row += [round_to_range(likely.cost, likely), percent(likely_saving, 0)]
        rows.append(row)
    return plain_table(rows, numeric=range(1, 6))


def _saving(advised_cost: float, other_cost: float) -> float:
    """The share of the other policy's cost that the advised policy saves."""
    return 1 - advised_cost / other_cost if other_cost else 0.0


def _never_moving(scenario: Scenario, stay: StayPolicy) -> _SimplerPolicy:
    """The policy that always rebuilds one configuration."""
    # For a hedge, `stay.cost` is a mean over draws, so the cost as given is worked out anew.
    exposure = scenario.exposure(stay.period)[stay.config]
    rebuilding = scenario.migration_cost[stay.config, stay.config]
    one_hot = np.zeros(scenario.n)
    one_hot[stay.config] = 1.0
    return _SimplerPolicy(
        label=f"never move from {scenario.names[stay.config]}",
        transitions=np.tile(one_hot, (scenario.n, 1)),
        visits=one_hot,
        period=stay.period,
        cost=float(exposure + rebuilding) / stay.period,
    )


def _baselines(scenario: Scenario) -> list[_SimplerPolicy]:
    baselines = []
    for label, planner in _PLANNERS:
        solution = planner(scenario)
        transitions = solution.policy.transitions
        period = solution.policy.periods[0]
        visits = stationary(transitions)
        baselines.append(_SimplerPolicy(label, transitions, visits, period, solution.cost))
    return baselines

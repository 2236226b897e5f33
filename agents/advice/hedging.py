"""Costs and policies that allow for how little a short log, or a guess, says."""

import math
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import Estimate, Policy, Scenario, evaluate
from mtd_gym.agents.advice.plausible_times import PlausibleTimes, is_uncertain
from mtd_gym.agents.solution import Solution, conclude
from mtd_gym.agents.solver import optimum, solve
from mtd_gym.agents.solver.policy_iteration import among, fixed, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields

_JUDGING_DRAWS = 512
_COARSE, _FINE = 0.23, 1e-3  # steps in log τ


def likely_cost(
    scenario: ScenarioLike, policy: Any, *, seed: int = 0, encoding: str | None = None
) -> Estimate:
    """What a policy probably costs on the real system, given how little is known of it.

    It allows for chance in each log, and for ``within_factor`` in each typed attack time. Loss
    rates and migration costs count as exact.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: Anything that :func:`mtd_gym.evaluate` takes.
        seed: Seeds the draws of attack times.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The median cost per unit time as ``cost``, and a 90% range from ``low`` to ``high``. With
        no log and no ``within_factor``, all three are the exact cost.
    """
    scenario, seed = Scenario.load(scenario), fields.whole(seed, "seed")
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    if not is_uncertain(scenario):
        return Estimate(*[evaluate(scenario, table).cost] * 3)
    return summary(costs_in(judging(scenario, seed), table))


def hedge(scenario: ScenarioLike, *, seed: int = 0, grid: bool = False) -> Solution:
    """The policy with the least mean cost over the attack times that the data allow.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        seed: Seeds the draws of attack times that stand for all.
        grid: Allow only the periods on the scenario's grid.

    Returns:
        The hedged ``policy``. Its ``cost`` is for the scenario as given, like every ``Solution``'s,
        and ``lower_bound`` is that of :func:`solve`; ask :func:`likely_cost` what it really costs.
        With no log and no ``within_factor``, it is the result of :func:`solve`.
    """
    scenario, seed = Scenario.load(scenario), fields.whole(seed, "seed")
    if not is_uncertain(scenario):
        return solve(scenario, grid=grid)
    return hedged(scenario, seed, grid).as_given(scenario, optimum(scenario, grid))


class Hedge(NamedTuple):
    draws: Scenario
    best: Solution  # on the draws

    def as_given(self, scenario: Scenario, plain: Solution) -> Solution:
        policy, converged = self.best.policy, self.best.converged and plain.converged
        known = plain.lower_bound, self.best.iterations, converged
        return conclude(scenario, policy.transitions, policy.periods, *known)


def hedged(scenario: Scenario, seed: int, grid: bool) -> Hedge:
    draws = PlausibleTimes(scenario, seed, stream=0, least=1).batch(0)
    return Hedge(draws, best_on_draws(draws, grid))


def best_on_draws(draws: Scenario, grid: bool) -> Solution:
    """Periods are narrowed down locally: a proof for these draws is slow, and proves little."""
    if grid:
        return optimum(draws, grid)
    low, high, problem = draws.min_period, draws.max_period, Problem(draws)
    count = min(math.ceil(math.log(high / low) / _COARSE) + 1, 60)
    step = math.log(high / low) / max(count - 1, 1)
    with problem.progress.shown(f"hedging {draws.name}"):
        plan = iterate(problem, among(problem, np.geomspace(low, high, count).clip(low, high)))
        while (step := step / 3) > _FINE:
            nearby = plan.periods[:, None] * np.exp(step * np.array([0, -1, 1, -2, 2]))
            plan = iterate(problem, fixed(problem, nearby.clip(low, high)), plan)
    return conclude(draws, plan.transitions, plan.periods, plan.cost * (1 - _FINE), plan.rounds)


def judging(scenario: Scenario, seed: int) -> PlausibleTimes:
    return PlausibleTimes(scenario, seed, stream=1, least=_JUDGING_DRAWS)


def costs_in(plausible: PlausibleTimes, policy: Policy) -> np.ndarray:
    return plausible.costs(policy.transitions, policy.periods, stationary(policy.transitions))


def summary(costs: np.ndarray) -> Estimate:
    return Estimate(*np.quantile(costs, [0.5, 0.05, 0.95]).tolist())

"""Policy iteration on the semi-MDP, with a certificate.

For any relative values h, no policy costs less than the least of (c + p·h − h_i) / τ over all
states i and decisions (p, τ). We alternate between finding the decisions that make this ratio least
and computing the h of those decisions, until the least ratio meets the policy's own cost.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, conclude
from mtd_gym.agents.solver.problem import Inner, Problem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values

MAX_ROUNDS = 200
_MOST_STALLS = 25
_SETTLED = 1e-11
CERTIFIED_TOLERANCE = 1e-4


class Improvement(NamedTuple):
    periods: np.ndarray
    ratios: np.ndarray  # of each state's best decision
    bound: float  # no decision in any state has a lower ratio


class PolicyIterate(NamedTuple):
    transitions: np.ndarray
    periods: np.ndarray
    cost: float
    values: np.ndarray
    bound: float
    rounds: int


Search = Callable[[Inner, PolicyIterate | None], Improvement]


def among(problem: Problem, periods: np.ndarray) -> Search:
    """Every state may take any of these periods."""
    w = problem.exposure(periods)

    def search(inner: Inner, _: PolicyIterate | None) -> Improvement:
        ratios = inner.table(w, periods) / periods
        least = ratios.min(axis=1)
        return Improvement(periods[ratios.argmin(axis=1)], least, least.min())

    return search


def fixed(problem: Problem, periods: np.ndarray) -> Search:
    """State i must take periods[i], or one of that row."""
    options = periods.reshape(len(periods), -1)
    states = np.arange(len(options))
    w = [problem.exposure(column) for column in options.T]

    def search(inner: Inner, _: PolicyIterate | None) -> Improvement:
        best, least = options[:, 0].copy(), np.full(len(states), np.inf)
        for column, exposures in zip(options.T, w, strict=True):
            ratios = inner.values(exposures, states, states, above(least) * column) / column
            best[ratios < least], least = column[ratios < least], np.minimum(ratios, least)
        return Improvement(best, least, least.min())

    return search


def above(ratios: np.ndarray) -> np.ndarray:
    """Clear of rounding, so that a mere bound never passes for the best ratio."""
    return ratios + 1e-14 * abs(ratios)


def iterate(problem: Problem, search: Search, plan: PolicyIterate | None = None) -> PolicyIterate:
    """Improve `plan`, or the myopic policy, until no state can do better."""
    scenario, stalls = problem.scenario, 0
    for _ in range(MAX_ROUNDS):
        h = np.zeros(scenario.n) if plan is None else plan.values
        theta = h - h[:, None]
        theta += scenario.migration_cost
        inner = problem.inner(theta)
        step = search(inner, plan)
        if plan is not None:
            plan = plan._replace(bound=step.bound)
            # Rounding in h can keep a ratio a little below the cost for ever.
            certified = plan.cost <= step.bound * (1 + CERTIFIED_TOLERANCE / 2)
            settled = step.ratios.min() >= plan.cost * (1 - _SETTLED) or (certified and stalls > 2)
            if settled or plan.cost <= 0 or stalls > _MOST_STALLS:
                break
        distinct, rows = np.unique(step.periods, return_inverse=True)
        transitions = inner.minimisers(problem.exposure(distinct)[rows])
        costs = policy_outcomes(scenario, transitions, step.periods)["cost"]
        cost, values = relative_values(transitions, costs, step.periods)
        stalls = stalls + 1 if plan and cost >= plan.cost * (1 - _SETTLED) else 0
        rounds = plan.rounds + 1 if plan else 1
        plan = PolicyIterate(transitions, step.periods, cost, values, step.bound, rounds)
        problem.progress.status = f"cost {cost:.6g} after round {rounds}, "
        problem.progress.tick()
    assert plan is not None
    return plan


def certify(scenario: Scenario, plan: PolicyIterate) -> Solution:
    """Score a plan independently, and say so if its bound does not vouch for it."""
    solution = conclude(scenario, plan.transitions, plan.periods, plan.bound, plan.rounds)
    if solution.cost <= solution.lower_bound * (1 + CERTIFIED_TOLERANCE):
        return solution
    warnings.warn(
        f"policy iteration stopped after {plan.rounds} rounds without a certificate; the optimum "
        f"lies between {solution.lower_bound:.6g} and {solution.cost:.6g}",
        RuntimeWarning,
        stacklevel=3,
    )
    return Solution(solution.policy, solution.cost, solution.lower_bound, plan.rounds, False)

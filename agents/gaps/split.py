"""A policy's gap to the optimum, split into where the policy moves and when."""

import math
from dataclasses import dataclass

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents.solver import solve
from mtd_gym.agents.solver.policy_iteration import certify, iterate_policy, search_own_periods
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.scenario import ScenarioLike


@dataclass(frozen=True)
class Gap:
    """How far a policy is from the optimum over continuous periods.

    Attributes:
        cost: The policy's exact cost per unit time.
        optimum: The least cost of any policy.
        gap: ``cost / optimum − 1``, which equals ``where + when``.
        where: The part of the gap that the best moves for the policy's own periods would save.
        when: The rest of the gap, which only other periods can save.
    """

    cost: float
    optimum: float
    gap: float
    where: float
    when: float


def relative_excess(excess: float, optimum: float) -> float:
    """An extra cost as a share of the optimum. Over an optimum of 0, any extra cost is infinite."""
    if optimum > 0:
        return excess / optimum
    return math.inf if excess > 0 else 0.0


def split_gap(scenario: ScenarioLike, policy: object, *, encoding: str | None = None) -> Gap:
    """Score a policy exactly, and say whether it loses on its moves or on its timing.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: Anything that :func:`mtd_gym.evaluate` takes.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The gap and its two parts.

    Example:
        >>> from mtd_gym.agents import random_sampling, split_gap
        >>> result = split_gap("paper-5", random_sampling("paper-5"))
        >>> print(f"{result.gap:.1%} = {result.where:.1%} + {result.when:.1%}")
        7.8% = 5.0% + 2.8%
    """
    scenario = Scenario.load(scenario)
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    return split_against(solve(scenario).cost, scenario, table)


def split_against(optimum: float, scenario: Scenario, policy: Policy) -> Gap:
    """The result of `split_gap`, for a caller that already has the optimum's cost."""
    cost = evaluate(scenario, policy).cost
    problem = SolverProblem(scenario)
    best_moves = iterate_policy(problem, search_own_periods(problem, policy.periods))
    # The policy's own moves are among the candidates, so only rounding could make the best dearer.
    best_moves_cost = min(certify(scenario, best_moves).cost, cost)
    where = relative_excess(cost - best_moves_cost, optimum)
    when = relative_excess(best_moves_cost - optimum, optimum)
    return Gap(cost=cost, optimum=optimum, gap=where + when, where=where, when=when)

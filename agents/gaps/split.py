"""Why a policy is not optimal."""

import math
from dataclasses import dataclass
from typing import Any

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents.solver import solve
from mtd_gym.agents.solver.policy_iteration import certify, fixed, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.scenario import ScenarioLike


@dataclass(frozen=True)
class Gap:
    """How far a policy is from the optimum over continuous periods.

    Attributes:
        cost: Its exact cost per unit time.
        optimum: The least cost of any policy.
        gap: ``cost / optimum − 1``, which equals ``where + when``.
        where: What the best moves for the policy's own periods would save.
        when: The rest, which only other periods can save.
    """

    cost: float
    optimum: float
    gap: float
    where: float
    when: float


def relative_excess(excess: float, optimum: float) -> float:
    if optimum > 0:
        return excess / optimum
    return math.inf if excess > 0 else 0.0


def split_gap(scenario: ScenarioLike, policy: Any, *, encoding: str | None = None) -> Gap:
    """Score a policy exactly, and say whether it loses on its moves or on its timing.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: Anything that :func:`mtd_gym.evaluate` takes.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The gap and its two parts.
    """
    scenario = Scenario.load(scenario)
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    return split_against(solve(scenario).cost, scenario, table)


def split_against(optimum: float, scenario: Scenario, policy: Policy) -> Gap:
    cost = evaluate(scenario, policy).cost
    problem = Problem(scenario)
    retargeted = certify(scenario, iterate(problem, fixed(problem, policy.periods))).cost
    retargeted = min(retargeted, cost)
    where, when = (
        relative_excess(cost - retargeted, optimum),
        relative_excess(retargeted - optimum, optimum),
    )
    return Gap(cost, optimum, where + when, where, when)

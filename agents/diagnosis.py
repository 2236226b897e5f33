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
    """``gap = cost / optimum − 1 = where + when``, against the continuous optimum.

    ``where`` is what the best p for the policy's own periods would save. ``when`` is the rest,
    which only other periods can save.
    """

    cost: float
    optimum: float
    gap: float
    where: float
    when: float


def share_of(excess: float, optimum: float) -> float:
    if optimum > 0:
        return excess / optimum
    return math.inf if excess > 0 else 0.0


def split_gap(scenario: ScenarioLike, policy: Any, *, encoding: str | None = None) -> Gap:
    """Score exactly anything that ``evaluate`` takes, and split its gap."""
    scenario = Scenario.load(scenario)
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    return split_against(solve(scenario).cost, scenario, table)


def split_against(optimum: float, scenario: Scenario, policy: Policy) -> Gap:
    cost = evaluate(scenario, policy).cost
    problem = Problem(scenario)
    retargeted = certify(scenario, iterate(problem, fixed(problem, policy.periods))).cost
    retargeted = min(retargeted, cost)
    where, when = share_of(cost - retargeted, optimum), share_of(retargeted - optimum, optimum)
    return Gap(cost, optimum, where + when, where, when)

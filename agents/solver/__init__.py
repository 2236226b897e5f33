"""The certified optimum."""

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.agents.solution import Solution, warn_beyond_the_logs
from mtd_gym.agents.solver.period_search import continuous
from mtd_gym.agents.solver.policy_iteration import CERTIFIED_TOLERANCE, among, certify, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.scenario import ScenarioLike

_WARM_START_PERIODS = 256
_SAFE_FLOOR = 1e-8


def solve(scenario: ScenarioLike, *, grid: bool = False) -> Solution:
    """Find the best policy for the scenario as given, and prove it.

    After three seconds it shows its progress on standard error, if that is a terminal.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        grid: Allow only the periods on the scenario's grid, and not all between its bounds.

    Returns:
        The policy and its cost. No allowed policy costs less than ``lower_bound``, and
        ``cost <= lower_bound * (1 + 1e-4)``.
    """
    scenario = Scenario.load(scenario)
    best = optimum(scenario, grid)
    warn_beyond_the_logs(scenario, best.policy.periods)
    return best


def optimum(scenario: Scenario, grid: bool) -> Solution:
    """`solve`, without its remark on where the attack times come from."""
    periods = scenario.period_grid
    if not grid and len(periods) > _WARM_START_PERIODS:
        periods = periods[np.linspace(0, len(periods) - 1, _WARM_START_PERIODS).astype(int)]
    problem = Problem(scenario)
    with problem.progress.shown(f"solving {scenario.name}"):
        plan = iterate(problem, among(problem, periods))
        if not grid and plan.cost > 0:
            plan = iterate(problem, continuous(problem), plan)
    alpha = scenario.min_probability
    if (
        problem.shared
        and alpha < _SAFE_FLOOR
        and plan.cost > max(plan.bound, 0) * (1 + CERTIFIED_TOLERANCE)
    ):
        raise InputError(
            f"min_probability is {alpha:g}, and the best policy of {scenario.name} rests on moves "
            f"so rare that double precision cannot prove it; use {_SAFE_FLOOR:g} or more"
        )
    return certify(scenario, plan)

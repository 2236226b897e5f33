"""The certified optimum."""

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, warn_beyond_the_logs
from mtd_gym.agents.solver.period_search import continuous
from mtd_gym.agents.solver.policy_iteration import among, certify, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.scenario import ScenarioLike

_WARM_START_PERIODS = 256


def solve(scenario: ScenarioLike, *, grid: bool = False) -> Solution:
    """The best policy over continuous periods, or with ``grid=True`` over the scenario's grid.

    No such policy costs less than ``lower_bound``, and ``cost <= lower_bound * (1 + 1e-4)``.
    After three seconds it shows its progress on standard error.
    """
    scenario = Scenario.load(scenario)
    periods = scenario.period_grid
    if not grid and len(periods) > _WARM_START_PERIODS:
        periods = periods[np.linspace(0, len(periods) - 1, _WARM_START_PERIODS).astype(int)]
    problem = Problem(scenario)
    with problem.progress.shown(f"solving {scenario.name}"):
        plan = iterate(problem, among(problem, periods))
        if not grid and plan.cost > 0:
            plan = iterate(problem, continuous(problem), plan)
    warn_beyond_the_logs(scenario, plan.periods)
    return certify(scenario, plan)

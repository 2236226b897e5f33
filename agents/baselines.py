"""Baseline policies, each of which uses one period τ in all states.

The state is the configuration that ran last, and p_j is the probability of moving to j.

- `random_sampling` and `proportional_sampling`, from the paper, use the same p in all states. Each
  has a rule for p at any τ, and `_at_best_grid_period` picks τ.
- `blind_moves` uses nothing of the scenario but n and the longest period.
- `best_single_period` optimises p separately in each state.
- `never_move` is what a defender could do without moving at all.

A new baseline is exported in ``agents/__init__.py``. An entry in ``registry/table.py`` offers it to
the benchmark runner, and one in ``experiments/cli/baseline_table.py`` to `mtd-gym solve`.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, make_solution
from mtd_gym.agents.solver.policy_iteration import (
    PolicyIterate,
    certify,
    iterate_policy,
    search_own_periods,
)
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.actions import fill_to_floor
from mtd_gym.game.costs import repeated_costs
from mtd_gym.scenario import ScenarioLike

# The search for the period of `never_move`.
_COARSE_PERIODS = 129  # tried first, over the whole range
_ZOOM_ROUNDS = 6  # each narrows the range around the best period so far
_ZOOM_PERIODS = 17  # tried in each of those rounds


def random_sampling(scenario: ScenarioLike) -> Solution:
    """The paper's random sampling (RS): move to each of the n configurations with probability 1/n.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.

    Example:
        >>> from mtd_gym.agents import random_sampling
        >>> random_sampling("paper-5").policy.transitions[0].round(2).tolist()
        [0.2, 0.2, 0.2, 0.2, 0.2]
    """
    scenario = Scenario.load(scenario)
    uniform = np.full((len(scenario.period_grid), scenario.n), 1 / scenario.n)
    return _at_best_grid_period(scenario, uniform)


def proportional_sampling(scenario: ScenarioLike) -> Solution:
    """The paper's proportional sampling (PS): move less often to more exposed configurations.

    The probability p_j of configuration j is in inverse proportion to its exposure w_j, but never
    below the floor α. Where some w_j are zero, those configurations share all that the floor
    leaves.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.

    Example:
        >>> from mtd_gym.agents import proportional_sampling, solve
        >>> gap = proportional_sampling("paper-5").cost / solve("paper-5").cost - 1
        >>> print(f"{gap:.1%}")
        3.9%
    """
    scenario = Scenario.load(scenario)
    w = scenario.exposure(scenario.period_grid)
    # min w / w_j cannot overflow. If min w is 0, it gives 1 to the unexposed and 0 to the others.
    weights = np.divide(w.min(axis=1, keepdims=True), w, out=np.ones_like(w), where=w > 0)
    return _at_best_grid_period(scenario, fill_to_floor(weights, scenario.min_probability))


def blind_moves(scenario: Scenario) -> Solution:
    """Uniform moves at the longest period: a policy that needs no attack times and no costs."""
    n = scenario.n
    return make_solution(scenario, np.full((n, n), 1 / n), np.full(n, scenario.max_period))


def _at_best_grid_period(scenario: Scenario, p: np.ndarray) -> Solution:
    """The best of the policies that use p[k] and the grid's period k in every state.

    `p` has shape (grid periods, n). The state is then drawn from p too, so the mean migration cost
    is Σ_ij p_i m_ij p_j. That is quadratic in p, unlike the solver's inner problem.
    """
    grid = scenario.period_grid
    cost_rates = repeated_costs(scenario, p, grid) / grid
    best = cost_rates.argmin()
    transitions = np.tile(p[best], (scenario.n, 1))
    return make_solution(scenario, transitions, np.full(scenario.n, grid[best]))


def best_single_period(scenario: ScenarioLike) -> Solution:
    """The best policy with free move probabilities in each state, but one period for all states.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.

    Example:
        >>> from mtd_gym.agents import best_single_period, solve
        >>> single = best_single_period("timing-8")
        >>> len(set(single.policy.periods))
        1
        >>> single.cost > solve("timing-8").cost
        True
    """
    scenario = Scenario.load(scenario)
    grid = scenario.period_grid
    problem = SolverProblem(scenario)

    def best_policy_at(index: int) -> PolicyIterate:
        return iterate_policy(
            problem, search_own_periods(problem, np.full(scenario.n, grid[index]))
        )

    # Branch and bound over ranges of the grid. The least mean cost per period, which is the cost
    # rate times τ, never falls as τ grows. So its value just before a range bounds the range, and
    # that rules out most of the grid.
    best = best_policy_at(0)
    # Each range has its first and last index in the grid, and that cost per period just before it.
    ranges = [(1, len(grid) - 1, best.cost * grid[0])]
    while ranges:
        first, last, period_cost_before = ranges.pop()
        if first <= last and period_cost_before / grid[last] < best.cost:
            middle = (first + last) // 2
            candidate = best_policy_at(middle)
            if candidate.cost < best.cost:
                best = candidate
            ranges.append((first, middle - 1, period_cost_before))
            ranges.append((middle + 1, last, candidate.cost * grid[middle]))
    return certify(scenario, best)


class StayPolicy(NamedTuple):
    """A policy that never moves, but rebuilds one configuration in place after every period.

    Attributes:
        config: The index of the configuration.
        period: The time between two rebuilds.
        cost: The policy's cost per unit time.
    """

    config: int
    period: float
    cost: float


def never_move(scenario: Scenario, grid: bool) -> StayPolicy:
    """Find the best configuration and period for a defender who only rebuilds in place.

    Staying in configuration j costs (w_j(τ) + m_jj) / τ, where w_j is the exposure and m_jj the
    cost of a rebuild. The game's floor on the move probabilities forbids such a policy, so it can
    cost less than the optimum.

    Args:
        scenario: The scenario.
        grid: Allow only the periods on the scenario's grid, and not all between its bounds.
    """
    periods = scenario.period_grid if grid else scenario.log_periods(_COARSE_PERIODS)
    period_costs = scenario.exposure(periods) + scenario.migration_cost.diagonal()
    cost_rates = period_costs / periods[:, None]  # with shape (periods, n)
    row, column = np.unravel_index(cost_rates.argmin(), cost_rates.shape)
    best = StayPolicy(int(column), float(periods[row]), float(cost_rates[row, column]))
    if grid:
        return best

    # The cost of a period never falls as τ grows, which bounds the rate between two tried periods.
    lower_bounds = (period_costs[:-1] / periods[1:, None]).min(axis=0)
    for config in np.argsort(lower_bounds, kind="stable").tolist():
        if lower_bounds[config] >= best.cost:
            break
        candidate = _refine_stay(scenario, config, periods, cost_rates[:, config])
        if candidate.cost < best.cost:
            best = candidate
    return best


def _refine_stay(
    scenario: Scenario, config: int, periods: np.ndarray, cost_rates: np.ndarray
) -> StayPolicy:
    """Zoom in on the best period for staying in `config`, given its cost rates at some periods.

    The cost rate has one minimum, so that lies between the neighbours of the best period so far.
    """
    rebuild_cost = scenario.migration_cost[config, config]
    for _ in range(_ZOOM_ROUNDS):
        best = int(cost_rates.argmin())
        shorter = periods[max(best - 1, 0)]
        longer = periods[min(best + 1, len(periods) - 1)]
        periods = np.linspace(shorter, longer, _ZOOM_PERIODS)
        cost_rates = (scenario.exposure(periods)[:, config] + rebuild_cost) / periods
    return StayPolicy(config, float(periods[cost_rates.argmin()]), float(cost_rates.min()))

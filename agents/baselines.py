"""Policies with one period for all configurations."""

from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, conclude
from mtd_gym.agents.solver.policy_iteration import PolicyIterate, certify, fixed, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.game.actions import fill_to_floor
from mtd_gym.game.costs import repeated_costs
from mtd_gym.scenario import ScenarioLike


def random_sampling(scenario: ScenarioLike) -> Solution:
    """The paper's RS: move to every configuration with probability 1/n.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.
    """
    scenario = Scenario.load(scenario)
    shape = len(scenario.period_grid), scenario.n
    return _best_independent(scenario, np.full(shape, 1 / scenario.n))


def proportional_sampling(scenario: ScenarioLike) -> Solution:
    """The paper's PS: p_j in inverse proportion to w_j, but never below α.

    Where some w_j are zero, those configurations share all that the floor leaves.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.
    """
    scenario = Scenario.load(scenario)
    w = scenario.exposure(scenario.period_grid)
    weights = np.divide(w.min(axis=1, keepdims=True), w, out=np.ones_like(w), where=w > 0)
    return _best_independent(scenario, fill_to_floor(weights, scenario.min_probability))


def blind_moves(scenario: Scenario) -> Solution:
    """Uniform moves at the longest period, which takes no knowledge of the scenario."""
    n = scenario.n
    return conclude(scenario, np.full((n, n), 1 / n), np.full(n, scenario.max_period))


def _best_independent(scenario: Scenario, p: np.ndarray) -> Solution:
    """The best of the policies that use p[k] and grid period k in every state."""
    grid = scenario.period_grid
    k = (repeated_costs(scenario, p, grid) / grid).argmin()
    return conclude(scenario, np.tile(p[k], (scenario.n, 1)), np.full(scenario.n, grid[k]))


def best_single_period(scenario: ScenarioLike) -> Solution:
    """The best policy that may choose p freely in each state, but only one period.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy at the best period of the grid, and its cost.
    """
    scenario = Scenario.load(scenario)
    grid, problem = scenario.period_grid, Problem(scenario)

    def plan_at(k: int) -> PolicyIterate:
        return iterate(problem, fixed(problem, np.full(scenario.n, grid[k])))

    # The cost of a period never falls as τ grows, which rules out most of the grid.
    best = plan_at(0)
    ranges = [(1, len(grid) - 1, best.cost * grid[0])]
    while ranges:
        first, last, cost_before = ranges.pop()
        if first <= last and cost_before / grid[last] < best.cost:
            middle = (first + last) // 2
            plan = plan_at(middle)
            best = min(best, plan, key=lambda candidate: candidate.cost)
            ranges.append((first, middle - 1, cost_before))
            ranges.append((middle + 1, last, plan.cost * grid[middle]))
    return certify(scenario, best)


class Stay(NamedTuple):
    config: int
    period: float
    cost: float


def never_move(scenario: Scenario, grid: bool) -> Stay:
    """The best configuration to rebuild in place for ever. The floor on p forbids this."""
    rebuild = scenario.migration_cost.diagonal()
    periods = scenario.period_grid if grid else scenario.log_periods(129)
    paid = scenario.exposure(periods) + rebuild
    rates = paid / periods[:, None]
    k, j = np.unravel_index(rates.argmin(), rates.shape)
    best = Stay(int(j), float(periods[k]), float(rates[k, j]))
    if grid:
        return best
    # What a period costs never falls as it grows, and its cost rate has one minimum.
    bounds = (paid[:-1] / periods[1:, None]).min(axis=0)
    for config in np.argsort(bounds, kind="stable").tolist():
        if bounds[config] >= best.cost:
            break
        near, own = periods, rates[:, config]
        for _ in range(6):
            around = near[np.clip(own.argmin() + np.array([-1, 1]), 0, len(near) - 1)]
            near = np.linspace(around[0], around[1], 17)
            own = (scenario.exposure(near)[:, config] + rebuild[config]) / near
        if own.min() < best.cost:
            best = Stay(config, float(near[own.argmin()]), float(own.min()))
    return best

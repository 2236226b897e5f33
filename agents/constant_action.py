"""The best action that ignores the state: the same move probabilities p and period τ everywhere.

It shows how much of a scenario can be solved without looking at the observation. Under such an
action the state is drawn from p too, so the cost per unit time is

    (attack loss of p and τ + pᵀMp) / τ,

where M holds the migration costs. The term pᵀMp need not be convex, so this is a local search from
several starting points, and its result has no certificate.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, make_solution
from mtd_gym.agents.solver import optimum
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.costs import repeated_costs
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import ScenarioLike

_STARTS_FROM_OPTIMAL_ROWS = 10
_COARSE_PERIODS = 17  # log-spaced between the bounds
_REFINED_CANDIDATES = 3
_PERIOD_HALVINGS = 12  # each halves the distance to the neighbouring periods that are tried

_MAX_DESCENT_STEPS = 50
_STEP_SIZES = 0.5 ** np.arange(14)  # as shares of the way to the linearised problem's solution
_LEAST_SAVING = 1e-7  # relative; a step that saves less ends the descent


class _ConstantAction(NamedTuple):
    cost: float  # per unit time
    p: np.ndarray  # with shape (n,)
    tau: float


def best_constant_action(scenario: ScenarioLike) -> Solution:
    """The best policy found that makes the same decision in every state.

    The search is local, from several starting points, so a better such policy may exist.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        That policy, with any period between the bounds, and its exact cost. Nothing is proved, so
        ``lower_bound`` is 0.

    Example:
        >>> from mtd_gym.agents import best_constant_action, split_gap
        >>> print(f"{split_gap('timing-8', best_constant_action('timing-8')).gap:.1%}")
        4.2%
    """
    scenario = Scenario.load(scenario)
    problem = SolverProblem(scenario)
    periods = scenario.log_periods(_COARSE_PERIODS).tolist()
    candidates = [
        min((_best_moves(problem, start, tau) for tau in periods), key=_cost)
        for start in _starting_moves(scenario)
    ]
    promising = sorted(candidates, key=_cost)[:_REFINED_CANDIDATES]
    best = min((_best_nearby_period(problem, candidate) for candidate in promising), key=_cost)
    n = scenario.n
    return make_solution(scenario, np.tile(best.p, (n, 1)), np.full(n, best.tau), bound=0.0)


def _cost(action: _ConstantAction) -> float:
    return action.cost


def _starting_moves(scenario: Scenario) -> list[np.ndarray]:
    """Uniform moves, the optimum's mean moves, and its moves from its most visited states."""
    optimal_moves = optimum(scenario, grid=True).policy.transitions
    visits = stationary(optimal_moves)
    most_visited = np.argsort(-visits, kind="stable")[:_STARTS_FROM_OPTIMAL_ROWS]
    uniform = np.full(scenario.n, 1 / scenario.n)
    return [uniform, visits @ optimal_moves, *optimal_moves[most_visited]]


def _best_moves(problem: SolverProblem, start: np.ndarray, tau: float) -> _ConstantAction:
    """Descend from the move probabilities ``start`` at a fixed period, by the Frank-Wolfe method.

    Each step replaces pᵀMp by its tangent. That leaves the solver's inner problem: minimise the
    attack loss plus a linear function of p. Its solution gives the direction of the step.
    """
    scenario = problem.scenario
    migration_cost = scenario.migration_cost
    exposure = scenario.attacks.exposure(np.array(tau))
    periods = np.full(len(_STEP_SIZES), tau)
    p = start
    cost = repeated_costs(scenario, p[None], periods[:1])[0]
    for _ in range(_MAX_DESCENT_STEPS):
        slope = migration_cost @ p + p @ migration_cost
        direction = problem.best_move(slope, exposure) - p
        trials = p + _STEP_SIZES[:, None] * direction
        trial_costs = repeated_costs(scenario, trials, periods)
        best = trial_costs.argmin()
        if trial_costs[best] >= cost * (1 - _LEAST_SAVING):
            break
        p, cost = trials[best], trial_costs[best]
    return _ConstantAction(float(cost / tau), p, tau)


def _best_nearby_period(problem: SolverProblem, best: _ConstantAction) -> _ConstantAction:
    """Try ever closer periods on both sides of the best one so far, each with its own descent."""
    shortest, longest = problem.scenario.min_period, problem.scenario.max_period
    factor = (longest / shortest) ** (1 / (_COARSE_PERIODS - 1))
    for _ in range(_PERIOD_HALVINGS):
        factor **= 0.5
        shorter = _best_moves(problem, best.p, max(best.tau / factor, shortest))
        longer = _best_moves(problem, best.p, min(best.tau * factor, longest))
        best = min(best, shorter, longer, key=_cost)
    return best

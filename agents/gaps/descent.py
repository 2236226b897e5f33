"""What small changes of a policy's periods would gain.

`nearby_gap` follows such changes to a local optimum. `clipped_states` finds the periods that sit at
a bound although one such change would help. A small change is a fixed factor, so neither result
depends on a bound that the periods never reach.
"""

import math

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver.policy_iteration import (
    CERTIFIED_TOLERANCE,
    PolicyIterate,
    iterate_policy,
    search_own_periods,
)
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values

# The descent takes steps in log τ, first large ones and then ever smaller ones.
_LARGEST_STEP = math.log(50) / 128  # about 3%; 128 of them lead from a period of 0.1 to one of 5
_STEP_SIZES = 7  # how many sizes are used
_STEP_DIVISOR = 4.0  # from one size to the next
_LEAST_STEP_LIMIT = 512  # the cap on steps of one size; a wide range of periods raises it

# Evaluating a policy takes time in proportion to n³. So with many states, the descent takes several
# steps between two evaluations.
_MANY_STATES = 300
_STEPS_BETWEEN_EVALUATIONS = 32

_AT_BOUND = 1e-3  # in log τ; a squashed action, such as SAC's, never quite reaches its bound


def nearby_gap(scenario: Scenario, optimum: float, periods: np.ndarray) -> float:
    """The gap of the local optimum that a descent from these periods reaches.

    Each state's period takes small steps while they help. The move probabilities are always the
    best for the periods.

    Args:
        scenario: The scenario to descend in.
        optimum: Its least cost per unit time.
        periods: The period of each state at the start, with shape (n,).
    """
    problem = SolverProblem(scenario)
    shortest, longest = scenario.min_period, scenario.max_period
    # `iterate_policy` finds the best policy among those with the periods that a search allows.
    only_these_periods = search_own_periods(problem, np.clip(periods, shortest, longest))
    current = iterate_policy(problem, only_these_periods)

    steps_across_range = math.ceil((math.log(longest) - math.log(shortest)) / _LARGEST_STEP)
    step_limit = max(_LEAST_STEP_LIMIT, 2 * steps_across_range)
    for step in _LARGEST_STEP / _STEP_DIVISOR ** np.arange(_STEP_SIZES):
        for _ in range(step_limit):
            if current.cost <= optimum:
                return 0.0
            before = current.periods
            start = _walk_downhill(problem, current, step) if scenario.n > _MANY_STATES else before
            candidates = _neighbours(scenario, start, step)
            current = iterate_policy(problem, search_own_periods(problem, candidates), current)
            if (current.periods == before).all():
                break
    return max(relative_excess(current.cost - optimum, optimum), 0.0)


def clipped_states(scenario: Scenario, policy: Policy) -> tuple[int, ...]:
    """The states whose period sits at a bound, although one small step from it lowers the cost.

    The rest of the policy stays as it is, including that state's move probabilities.
    """
    p, tau = policy.transitions, policy.periods
    at_shortest = np.log(tau / scenario.min_period) < _AT_BOUND
    at_longest = np.log(scenario.max_period / tau) < _AT_BOUND
    at_bound = at_shortest | at_longest
    if not at_bound.any():
        return ()

    _, shorter, longer = _neighbours(scenario, tau, _LARGEST_STEP).T
    stepped = np.where(at_longest, shorter, longer)
    costs = policy_outcomes(scenario, p, tau)["cost"]
    stepped_costs = policy_outcomes(scenario, p, stepped)["cost"]
    cost_rate, _ = relative_values(p, costs, tau)
    # With the same moves, a new period τ lowers the cost rate ρ exactly if it lowers c − ρτ, where
    # c is the expected cost of that period.
    savings = (costs - cost_rate * tau) - (stepped_costs - cost_rate * stepped)
    is_better = savings > CERTIFIED_TOLERANCE * cost_rate * tau
    return tuple(np.flatnonzero(at_bound & is_better).tolist())


def _neighbours(scenario: Scenario, periods: np.ndarray, step: float) -> np.ndarray:
    """Each period, and those one step in log τ below and above it, with shape (n, 3)."""
    factors = np.exp([0, -step, step])  # staying comes first, so that it wins a tie
    return np.clip(periods[:, None] * factors, scenario.min_period, scenario.max_period)


def _walk_downhill(problem: SolverProblem, policy: PolicyIterate, step: float) -> np.ndarray:
    """The periods after several steps in log τ, with no new evaluation of the policy between them.

    Every step is judged by the relative values h of ``policy``, which stay fixed.
    """
    scenario = problem.scenario
    h = policy.values
    inner = problem.inner(scenario.migration_cost + h - h[:, None])
    periods = policy.periods.copy()
    moving = np.arange(scenario.n)  # the states whose last step helped
    for _ in range(_STEPS_BETWEEN_EVALUATIONS):
        candidates = _neighbours(scenario, periods[moving], step)
        distinct, rows = np.unique(candidates.ravel(), return_inverse=True)
        optima = inner.values(problem.exposure(distinct), moving.repeat(3), rows)
        best = (optima.reshape(-1, 3) / candidates).argmin(axis=1)
        periods[moving] = candidates[np.arange(len(moving)), best]
        moving = moving[best > 0]
        if len(moving) == 0:
            break
    return periods

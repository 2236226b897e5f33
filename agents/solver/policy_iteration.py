"""Policy iteration on the semi-Markov decision process, with a certificate of optimality.

A decision in state i has move probabilities p, a period τ and an expected cost c. Given relative
values h, one for each state, the decision's *ratio* is

    (c + p·h − h_i) / τ.

For any h, no policy has a cost rate below the least ratio over all states and decisions: along the
policy's path the terms in h cancel, and Σc / Στ remains. That least ratio is the certificate.

Each round finds the decision with the least ratio in every state. It then computes the cost rate ρ
and the new h of that policy from h_i = c_i − ρ τ_i + p_i·h. The rounds end when the least ratio
meets ρ. The allowed periods are set by the `PeriodSearch` that `iterate_policy` is given.
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solution import Solution, make_solution
from mtd_gym.agents.solver.problem import InnerSolver, SolverProblem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values

MAX_ROUNDS = 200
CERTIFIED_TOLERANCE = 1e-4  # a certified cost exceeds its lower bound by at most this share

# A round stalls if it lowers the cost rate by no more than this share.
_MIN_IMPROVEMENT = 1e-11
_MAX_STALLS = 25  # in a row
_MAX_STALLS_ONCE_CERTIFIED = 2

_CEILING_MARGIN = 1e-14  # relative; see `just_above`


class BestPeriods(NamedTuple):
    """The result of a period search.

    Attributes:
        periods: The period of each state's best decision, with shape (n,).
        ratios: The ratio of that decision, with shape (n,).
        bound: No allowed decision in any state has a lower ratio.
    """

    periods: np.ndarray
    ratios: np.ndarray
    bound: float


class PolicyIterate(NamedTuple):
    """The policy after some rounds of policy iteration.

    Attributes:
        transitions: The move probabilities of each state, with shape (n, n).
        periods: The period of each state, with shape (n,).
        cost: The policy's cost rate ρ.
        values: Its relative values h, in money, with shape (n,). The least is 0.
        bound: A lower bound on the cost rate of every policy that the last search allowed.
        rounds: The number of rounds so far.
    """

    transitions: np.ndarray
    periods: np.ndarray
    cost: float
    values: np.ndarray
    bound: float
    rounds: int


# Finds each state's best period, given this round's inner solver and the current policy, if any.
PeriodSearch = Callable[[InnerSolver, PolicyIterate | None], BestPeriods]


def search_common_periods(problem: SolverProblem, periods: np.ndarray) -> PeriodSearch:
    """A period search in which every state may take any of `periods`, a one-dimensional array."""
    w = problem.exposure(periods)

    def search(inner: InnerSolver, _: PolicyIterate | None) -> BestPeriods:
        ratios = inner.table(w, periods) / periods
        best_ratios = ratios.min(axis=1)
        return BestPeriods(periods[ratios.argmin(axis=1)], best_ratios, best_ratios.min())

    return search


def search_own_periods(problem: SolverProblem, periods: np.ndarray) -> PeriodSearch:
    """A period search in which each state has a period, or a few candidates, of its own.

    Args:
        problem: The problem to search in.
        periods: Each state's period, with shape (n,), or its candidates, with shape (n, count).
    """
    candidates = periods.reshape(len(periods), -1).T  # each row has one period for each state
    exposures = [problem.exposure(tau) for tau in candidates]
    states = np.arange(len(periods))

    def search(inner: InnerSolver, _: PolicyIterate | None) -> BestPeriods:
        best_periods = candidates[0].copy()
        best_ratios = np.full(len(states), np.inf)
        for tau, w in zip(candidates, exposures, strict=True):
            ratios = inner.values(w, states, states, just_above(best_ratios) * tau) / tau
            is_better = ratios < best_ratios
            best_periods[is_better] = tau[is_better]
            best_ratios = np.minimum(ratios, best_ratios)
        return BestPeriods(best_periods, best_ratios, best_ratios.min())

    return search


def just_above(ratios: np.ndarray) -> np.ndarray:
    """The ratios, raised by more than a rounding error, for use as ceilings.

    Above a ceiling, an inner solver may return a mere bound. The margin keeps such a bound from
    passing for the best ratio.
    """
    return ratios + _CEILING_MARGIN * abs(ratios)


def iterate_policy(
    problem: SolverProblem, search: PeriodSearch, start: PolicyIterate | None = None
) -> PolicyIterate:
    """Run policy iteration until no state can do better, or for `MAX_ROUNDS` rounds.

    Args:
        problem: The problem to solve.
        search: The period search, which sets the periods that are allowed.
        start: The policy to improve. Without one, the first round has h = 0, and so finds the
            myopic policy.

    Returns:
        The last policy. `certify` checks whether its bound proves it optimal.
    """
    scenario = problem.scenario
    current = start
    stalls = 0
    for _ in range(MAX_ROUNDS):
        h = np.zeros(scenario.n) if current is None else current.values
        theta = h - h[:, None]  # θ_ij = m_ij + h_j − h_i, built in place to save memory
        theta += scenario.migration_cost
        inner = problem.inner(theta)
        best = search(inner, current)
        if current is not None:
            current = current._replace(bound=best.bound)
            if _should_stop(current, best, stalls):
                break

        distinct_periods, rows = np.unique(best.periods, return_inverse=True)
        transitions = inner.minimisers(problem.exposure(distinct_periods)[rows])
        period_costs = policy_outcomes(scenario, transitions, best.periods)["cost"]
        cost, values = relative_values(transitions, period_costs, best.periods)

        has_stalled = current is not None and cost >= current.cost * (1 - _MIN_IMPROVEMENT)
        stalls = stalls + 1 if has_stalled else 0
        rounds = 1 if current is None else current.rounds + 1
        current = PolicyIterate(transitions, best.periods, cost, values, best.bound, rounds)
        problem.progress.status = f"cost {cost:.6g} after round {rounds}, "
        problem.progress.tick()
    assert current is not None
    return current


def _should_stop(current: PolicyIterate, best: BestPeriods, stalls: int) -> bool:
    """Whether further rounds are futile, given the search's result for the current policy."""
    if current.cost <= 0 or best.ratios.min() >= current.cost * (1 - _MIN_IMPROVEMENT):
        return True
    # Rounding in h can keep a ratio a little below the cost for ever.
    is_certified = current.cost <= best.bound * (1 + CERTIFIED_TOLERANCE / 2)
    return stalls > (_MAX_STALLS_ONCE_CERTIFIED if is_certified else _MAX_STALLS)


def certify(scenario: Scenario, result: PolicyIterate) -> Solution:
    """Turn the result of `iterate_policy` into a `Solution`, whose cost is computed independently.

    If that cost exceeds the bound by more than `CERTIFIED_TOLERANCE`, it warns, and the solution
    has ``converged=False``.
    """
    solution = make_solution(
        scenario, result.transitions, result.periods, result.bound, result.rounds
    )
    if solution.cost <= solution.lower_bound * (1 + CERTIFIED_TOLERANCE):
        return solution
    warnings.warn(
        f"policy iteration stopped after {result.rounds} rounds without a certificate; the optimum "
        f"lies between {solution.lower_bound:.6g} and {solution.cost:.6g}",
        RuntimeWarning,
        stacklevel=3,
    )
    return dataclasses.replace(solution, converged=False)

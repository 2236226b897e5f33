"""Where a perfect learner would end: the best policy for a reward and a discount.

This is policy iteration with the solver's inner problem. The periods are searched on a fine grid
and then refined, so the result has no certificate.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver.policy_iteration import CERTIFIED_TOLERANCE, MAX_ROUNDS
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values

_GRID, _ZOOM, _ZOOMS = 129, 9, 5  # each zoom divides the spacing by four
_TRIED_RATES = 32


class Objective(NamedTuple):
    gap: float
    remark: str | None = None  # if the best policy is not one policy


def objective_gap(scenario: Scenario, optimum: float, reward: str, discount: float) -> Objective:
    # Under the advantage reward a policy is best only if no decision improves on it.
    if reward == "advantage" or (reward == "relative" and discount == 1):
        return Objective(0.0)
    learner = _PerfectLearner(scenario, discount, per_time=reward == "rate")
    if reward == "relative" and optimum > 0:
        return _fixed_points(learner, optimum)
    return Objective(max(relative_excess(learner.cost() - optimum, optimum), 0.0))


class _PerfectLearner:
    """Minimises the discounted sum of c − ρτ, or of c / τ."""

    def __init__(self, scenario: Scenario, discount: float, per_time: bool) -> None:
        self._scenario, self._problem = scenario, Problem(scenario)
        self._discount, self._per_time = discount, per_time
        self._states, self._values = np.arange(scenario.n), np.zeros(scenario.n)
        self._grid = scenario.log_periods(_GRID)

    def cost(self, rho: float = 0.0) -> float:
        """The Σc / Στ of its best policy. It starts from the values of the last call."""
        for _ in range(MAX_ROUNDS):
            tau = self._best_periods(rho)
            p = self._problem.inner(self._theta(tau)).minimisers(self._problem.exposure(tau))
            paid = self._charge(policy_outcomes(self._scenario, p, tau)["cost"], tau, rho)
            before, self._values = self._values, self._values_of(p, paid)
            if self._discount * abs(self._values - before).max() <= 1e-7 * abs(paid).max():
                break
        return evaluate(self._scenario, Policy(p, tau, self._scenario)).cost

    def dearest_myopic_rate(self) -> float:
        """Every state has a decision whose c / τ is at most this."""
        inner = self._problem.inner(self._scenario.migration_cost.copy())
        rates = inner.table(self._problem.exposure(self._grid), self._grid) / self._grid
        return float(rates.min(axis=1).max())

    def _charge(self, cost: np.ndarray, tau: np.ndarray, rho: float) -> np.ndarray:
        return cost / tau if self._per_time else cost - rho * tau

    def _theta(self, tau: np.ndarray) -> np.ndarray:
        """The price of each move. It is divided by τ later, which the future must not be."""
        future = self._discount * self._values
        return self._scenario.migration_cost + (tau[:, None] * future if self._per_time else future)

    def _values_of(self, p: np.ndarray, paid: np.ndarray) -> np.ndarray:
        if self._discount == 1:
            return relative_values(p, paid, np.ones(len(p)))[1]
        values = np.linalg.solve(np.eye(len(p)) - self._discount * p, paid)
        return values - values.min()

    def _best_periods(self, rho: float) -> np.ndarray:
        states, options = self._states, np.tile(self._grid, (len(self._states), 1))
        for _ in range(1 + _ZOOMS):
            best = self._charge(self._inner_optima(options), options, rho).argmin(axis=1)
            periods, last = options[states, best], options.shape[1] - 1
            low, high = (options[states, np.clip(best + side, 0, last)] for side in (-1, 1))
            options = np.linspace(low, high, _ZOOM, axis=1)
        return periods

    def _inner_optima(self, options: np.ndarray) -> np.ndarray:
        """For each state and each of its periods. Only under c / τ does θ depend on the period."""
        parts = []
        for columns in np.hsplit(options, options.shape[1] if self._per_time else 1):
            inner = self._problem.inner(self._theta(columns[:, 0]))
            parts.append(self._problem.optima(inner, columns))
        return np.hstack(parts)


def _fixed_points(learner: _PerfectLearner, optimum: float) -> Objective:
    """The relative reward's ρ is the policy's own cost, so look for where the two meet.

    The best policy for a ρ costs more than ρ at the optimum's, and less beyond the dearest myopic
    rate. In between it may cross smoothly, jump across, or do either more than once.
    """

    def gap_at(assumed: float) -> float:
        return learner.cost(optimum * (1 + assumed)) / optimum - 1

    highest = 1.01 * learner.dearest_myopic_rate() / optimum - 1
    assumed = np.r_[-2 * CERTIFIED_TOLERANCE, np.geomspace(0.002, highest, _TRIED_RATES)]
    is_dearer = np.array([gap_at(each) > each for each in assumed])
    found = []
    for k in np.flatnonzero(is_dearer[:-1] & ~is_dearer[1:]):
        low, high = assumed[k : k + 2]
        while high - low > CERTIFIED_TOLERANCE / 10 * (1 + high):
            middle = (low + high) / 2
            low, high = (middle, high) if gap_at(middle) > middle else (low, middle)
        before, after = gap_at(low), gap_at(high)
        if before - after > 10 * CERTIFIED_TOLERANCE * (1 + high):
            remark = (
                "no policy is the best for the relative reward at its own cost, so a perfect "
                f"learner would switch between gaps of {after:.2%} and {before:.2%}; the "
                "objective's gap is that of the mixture in which it would settle"
            )
            found.append(Objective(float(high), remark))
        else:
            found.append(Objective(max(after, 0.0)))
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{each.gap:.2%}" for each in found)
    return Objective(
        found[0].gap,
        "the relative reward's best policy depends on its own cost, and a perfect learner could "
        f"settle at several gaps ({listed}); the objective's gap is the least of them",
    )

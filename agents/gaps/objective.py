"""Where a perfect learner would end: the gap of the best policy for a reward and a discount.

That policy is found by policy iteration. For a given period, the best move probabilities come from
the solver's inner problem: minimise the expected loss from attacks plus p·θ, where θ_j is the price
of a move to configuration j. The periods are searched on a fine grid and then refined. So unlike
the solver's result, this one comes with no bound that proves it.

Under uniformized dynamics a step makes its move only with the probability γ / τ, where γ is the
shortest period, and not the discount. Otherwise the state stays as it is.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver.policy_iteration import CERTIFIED_TOLERANCE, MAX_ROUNDS
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values
from mtd_gym.game.step import uniformized_share

# The search for a state's best period.
_GRID_SPACING = math.log(50) / 128  # in log τ, so that a wider range does not coarsen the grid
_LEAST_SPACINGS = 128
_MOST_SPACINGS = 2048
_REFINEMENTS = 5
_REFINED_POINTS = 9  # across two spacings, so each refinement divides the spacing by four
_BLOCK_SPACINGS = 16  # if prices depend on the period, so many spacings share one lower bound
_VALUE_TOLERANCE = 1e-7  # policy iteration stops at this change, as a share of the largest penalty

# The search for the relative reward's fixed points, in terms of gaps.
_SCANNED_GAPS = 32
_LEAST_SCANNED_GAP = 0.002
_BISECTION_TOLERANCE = CERTIFIED_TOLERANCE / 10
_LEAST_JUMP = 10 * CERTIFIED_TOLERANCE  # a smaller relative fall in cost counts as smooth


class ObjectiveGap(NamedTuple):
    """The gap at which a perfect learner would end.

    Attributes:
        gap: That gap, as cost / optimum − 1.
        remark: A caveat for the user, if the reward has no best policy or several.
    """

    gap: float
    remark: str | None = None


def objective_gap(
    scenario: Scenario, optimum: float, reward: str, discount: float, uniformized: bool = False
) -> ObjectiveGap:
    """The gap of the best policy for a reward and a discount.

    Args:
        scenario: The scenario that the learner trains on.
        optimum: Its least cost per unit time.
        reward: ``"rate"``, ``"cost"``, ``"relative"`` or ``"advantage"``.
        discount: The discount for each step, from 0 to 1.
        uniformized: Whether the learner trains under uniformized dynamics.
    """
    if uniformized and reward == "relative":
        reward = "rate"  # a step pays γ (ρ − c / τ), which is the rate reward in other units
    if uniformized and reward == "rate" and discount == 1:
        return ObjectiveGap(0.0)  # all steps take equally long, so the mean reward is −Σc / Στ
    # Under the advantage reward a policy is best only if no decision improves on it, which makes
    # it the optimum. The same holds for the relative reward without discounting.
    if reward == "advantage" or (reward == "relative" and discount == 1):
        return ObjectiveGap(0.0)
    learner = _PerfectLearner(
        scenario, discount, per_time=reward == "rate", uniformized=uniformized
    )
    if reward == "relative" and optimum > 0:
        return _relative_reward_gap(learner, optimum)
    # The other rewards have no ρ. With an optimum of 0, the relative reward's ρ is taken to be 0.
    excess = learner.best_policy_cost(rho=0.0) - optimum
    return ObjectiveGap(max(relative_excess(excess, optimum), 0.0))


def uniformized_moves(
    scenario: Scenario, states: np.ndarray, p: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """The distribution of the next state under uniformized dynamics, with shape (decisions, n).

    Args:
        scenario: Gives the shortest period γ.
        states: The state in which each decision is made, with shape (decisions,).
        p: The move probabilities, with shape (decisions, n).
        tau: The periods, with shape (decisions,).
    """
    move_chance = uniformized_share(tau, scenario.min_period)
    transitions = move_chance[:, None] * p
    transitions[np.arange(len(states)), states] += 1 - move_chance
    return transitions


class _PerfectLearner:
    """Finds the policy with the least discounted sum of penalties, which are minus the rewards.

    The penalty of a period τ with cost c is c / τ if ``per_time`` is true, and else c − ρτ, for a
    given cost rate ρ. With ρ = 0, that is the cost reward.
    """

    def __init__(
        self, scenario: Scenario, discount: float, per_time: bool, uniformized: bool
    ) -> None:
        self._scenario = scenario
        self._problem = SolverProblem(scenario)
        self._discount = discount
        self._per_time = per_time
        self._uniformized = uniformized
        self._states = np.arange(scenario.n)
        log_range = math.log(scenario.max_period) - math.log(scenario.min_period)
        spacings = min(max(round(log_range / _GRID_SPACING), _LEAST_SPACINGS), _MOST_SPACINGS)
        self._grid = scenario.log_periods(spacings + 1)
        self._values = np.zeros(scenario.n)  # each state's sum of penalties, less the least sum

    def best_policy_cost(self, rho: float) -> float:
        """The true cost Σc / Στ of the best policy for this ρ.

        Policy iteration starts from the values at which the last call ended.
        """
        for _ in range(MAX_ROUNDS):
            tau = self._best_periods(rho)
            inner = self._problem.inner(self._move_prices(tau))
            p = inner.minimisers(self._problem.exposure(tau))
            costs = policy_outcomes(self._scenario, p, tau)["cost"]
            penalties = self._penalties(costs, tau, rho)
            previous_values = self._values
            transitions = p
            if self._uniformized:
                transitions = uniformized_moves(self._scenario, self._states, p, tau)
            self._values = self._policy_values(transitions, penalties)
            change = self._discount * abs(self._values - previous_values).max()
            if change <= _VALUE_TOLERANCE * abs(penalties).max():
                break
        return evaluate(self._scenario, Policy(p, tau, self._scenario)).cost

    def largest_myopic_rate(self) -> float:
        """The largest of the states' myopic rates.

        A state's myopic rate is the least c / τ of any decision there with a period on the grid.
        It takes no account of the state that follows.
        """
        inner = self._problem.inner(self._scenario.migration_cost.copy())
        rates = inner.table(self._problem.exposure(self._grid), self._grid) / self._grid
        return float(rates.min(axis=1).max())

    def _penalties(self, costs: np.ndarray, tau: np.ndarray, rho: float) -> np.ndarray:
        return costs / tau if self._per_time else costs - rho * tau

    def _future_weights(self, tau: np.ndarray) -> np.ndarray:
        """The factor with which the value after a move enters its price, for each period."""
        weights = np.full(tau.shape, self._discount, dtype=float)
        if self._per_time and self._uniformized:
            return weights * self._scenario.min_period  # τ × γ / τ, from both cases below
        if self._per_time:
            # `_penalties` will divide the whole price by τ, but the future must stay undivided.
            return weights * tau
        if self._uniformized:
            return weights * uniformized_share(tau, self._scenario.min_period)
        return weights

    def _move_prices(self, tau: np.ndarray) -> np.ndarray:
        """θ, with shape (n, n): each move's migration cost plus the discounted value after it."""
        future = self._values
        if self._uniformized:
            future = future - future[:, None]  # without the move, the state keeps its own value
        prices = self._future_weights(tau)[:, None] * future
        prices += self._scenario.migration_cost
        return prices

    def _policy_values(self, p: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """Each state's discounted sum of penalties under the moves p, less the least such sum."""
        n = len(p)
        if self._discount == 1:
            _, values = relative_values(p, penalties, np.ones(n))
            return values
        values = np.linalg.solve(np.eye(n) - self._discount * p, penalties)
        return values - values.min()

    def _best_periods(self, rho: float) -> np.ndarray:
        """Each state's best period under the current values, with shape (n,)."""
        states = self._states
        candidates = np.tile(self._grid, (len(states), 1))
        for _ in range(1 + _REFINEMENTS):
            best = self._best_candidates(candidates, rho)
            periods = candidates[states, best]
            below = candidates[states, np.maximum(best - 1, 0)]
            above = candidates[states, np.minimum(best + 1, candidates.shape[1] - 1)]
            candidates = np.linspace(below, above, _REFINED_POINTS, axis=1)
        return periods

    def _best_candidates(self, candidates: np.ndarray, rho: float) -> np.ndarray:
        """The index of each state's best period, among sorted candidates with shape (n, count)."""
        weights = self._future_weights(candidates)
        if not self._values.any() or (weights == weights[:, :1]).all():
            optima = self._inner_optima(candidates[:, 0], candidates)  # one θ serves for all
            return self._penalties(optima, candidates, rho).argmin(axis=1)

        # Each θ needs a sort, which is slow. So begin with a lower bound for every candidate, and
        # replace each state's best bound by its exact value. A best candidate that is already exact
        # beats the bounds of all the others, and so is the true best.
        optima, is_exact = self._lower_bounds(candidates, weights)
        while True:
            best = self._penalties(optima, candidates, rho).argmin(axis=1)
            if is_exact[self._states, best].all():
                return best
            tau = candidates[self._states, best]
            optima[self._states, best] = self._inner_optima(tau, tau[:, None])[:, 0]
            is_exact[self._states, best] = True

    def _lower_bounds(
        self, candidates: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A lower bound on the inner optimum of each candidate period, and whether it is exact.

        For one period, the optimum is the least of some linear functions of the future's weight.
        So it is concave in that weight, and lies above the straight line between its values at two
        other weights. Those are the weights of the nearest *anchors*, a few of the candidates.

        Args:
            candidates: Sorted periods for each state, with shape (n, count), as have both results.
            weights: Their `_future_weights`.
        """
        count = candidates.shape[1]
        anchors = [*range(0, count - 1, _BLOCK_SPACINGS), count - 1]
        bounds = np.empty(candidates.shape)
        first_inner = self._problem.inner(self._move_prices(candidates[:, 0]))
        for first, last in itertools.pairwise(anchors):
            block = slice(first, last + 1)
            last_inner = self._problem.inner(self._move_prices(candidates[:, last]))
            at_first = self._problem.optima(first_inner, candidates[:, block])
            at_last = self._problem.optima(last_inner, candidates[:, block])
            offsets = weights[:, block] - weights[:, [first]]
            spans = offsets[:, [-1]]
            positions = offsets / np.where(spans != 0, spans, 1.0)  # from 0 to 1
            bounds[:, block] = (1 - positions) * at_first + positions * at_last
            first_inner = last_inner
        is_exact = np.zeros(candidates.shape, bool)
        is_exact[:, anchors] = True
        return bounds, is_exact

    def _inner_optima(self, priced_at: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """The inner problem's optimum for each of ``periods``. Both have shape (n, count).

        The prices θ are computed once, for the periods ``priced_at``, with shape (n,).
        """
        return self._problem.optima(self._problem.inner(self._move_prices(priced_at)), periods)


def _relative_reward_gap(learner: _PerfectLearner, optimum: float) -> ObjectiveGap:
    """The gap at which a perfect learner settles under the relative reward −(c − ρτ).

    That reward's ρ is the policy's own cost, so we look for a fixed point: a ρ whose best policy
    costs ρ. The best policy costs more than ρ if ρ is below the optimum, and less if ρ is above the
    largest myopic rate. In between, its cost may cross ρ smoothly or jump across, and may do either
    more than once. All rates are written as gaps here.
    """

    def resulting_gap(assumed_gap: float) -> float:
        return learner.best_policy_cost(rho=optimum * (1 + assumed_gap)) / optimum - 1

    # The scan begins just below the optimum, and ends just above the largest myopic rate.
    lowest = -2 * CERTIFIED_TOLERANCE
    highest = 1.01 * learner.largest_myopic_rate() / optimum - 1
    scanned = np.r_[lowest, np.geomspace(_LEAST_SCANNED_GAP, highest, _SCANNED_GAPS)]
    costs_more = np.array([resulting_gap(gap) > gap for gap in scanned])
    crossings = np.flatnonzero(costs_more[:-1] & ~costs_more[1:])
    fixed_points = [_fixed_point(resulting_gap, scanned[k], scanned[k + 1]) for k in crossings]
    if len(fixed_points) == 1:
        return fixed_points[0]
    listed = ", ".join(f"{each.gap:.2%}" for each in fixed_points)
    return ObjectiveGap(
        fixed_points[0].gap,
        "the relative reward's best policy depends on its own cost, and a perfect learner could "
        f"settle at several gaps ({listed}); the objective's gap is the least of them",
    )


def _fixed_point(resulting_gap: Callable[[float], float], low: float, high: float) -> ObjectiveGap:
    """Bisect for the assumed gap at which the resulting gap falls from above it to below it.

    If it falls by a jump, no single policy is a fixed point, and the result has a remark.

    Args:
        resulting_gap: From the gap that the reward's ρ assumes to the gap of its best policy.
        low: An assumed gap that results in a larger one.
        high: A larger assumed gap that does not.
    """
    while high - low > _BISECTION_TOLERANCE * (1 + high):
        middle = (low + high) / 2
        if resulting_gap(middle) > middle:
            low = middle
        else:
            high = middle
    gap_at_low = resulting_gap(low)
    gap_at_high = resulting_gap(high)
    # 1 + high is the cost in units of the optimum, so both tolerances are relative to the cost.
    if gap_at_low - gap_at_high > _LEAST_JUMP * (1 + high):
        return ObjectiveGap(
            float(high),
            "no policy is the best for the relative reward at its own cost, so a perfect "
            f"learner would switch between gaps of {gap_at_high:.2%} and {gap_at_low:.2%}; the "
            "objective's gap is that of the mixture in which it would settle",
        )
    return ObjectiveGap(max(gap_at_high, 0.0))

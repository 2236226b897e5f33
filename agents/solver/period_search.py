"""Branch and bound over continuous periods, where the cost can have several local minima.

Write w(τ) for the exposures at period τ, and G(w) for the optimum of a state's inner problem. The
search minimises the state's ratio, G(w(τ)) / τ. It bounds the ratio on an interval [a, b] so:

1. Each w_j is convex, so right of a it lies above the extension of any chord that ends at a.
   Hence w(τ) ≥ s(τ) w(a), where the scale s is linear in τ, with s(a) = 1. Its slope is the least
   of the chords' slopes, each relative to its w_j(a).
2. G never falls as w grows, and G(s w) is concave in s, being a minimum of linear functions.
3. A concave function over a positive linear one is least at an end of the interval.

So the ratio is at least the smaller of G(w(a)) / a and G(s(b) w(a)) / b. Kinks and w = 0 need no
special care, since nothing is differentiated.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym.agents.solver.policy_iteration import (
    BestPeriods,
    PeriodSearch,
    PolicyIterate,
    just_above,
)
from mtd_gym.agents.solver.problem import InnerSolver, SolverProblem

_MIN_GAIN = 2e-5  # as a share of the cost rate; an interval that cannot gain more is dropped
_RESOLUTION = 1e-7  # the relative width at which we stop refining the best period
_FIRST_PIECES = 32  # the intervals that the whole range of periods is cut into
_PIECES = 4  # those that an interval is cut into later
_MAX_TABLE_CELLS = 2_000_000  # in one table of exposures, to limit the memory


class _OpenIntervals(NamedTuple):
    """The intervals of periods that are left to search. Each array has one entry for each."""

    states: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def subdivided(self, chosen: np.ndarray) -> "_OpenIntervals":
        """The equal pieces of the intervals that a mask chooses. The others are dropped."""
        cuts = np.linspace(self.start[chosen], self.end[chosen], _PIECES + 1, axis=1)
        states = np.repeat(self.states[chosen], _PIECES)
        return _OpenIntervals(states, start=cuts[:, :-1].ravel(), end=cuts[:, 1:].ravel())


def continuous_search(problem: SolverProblem) -> PeriodSearch:
    """A period search in which every state may take any period within the scenario's bounds.

    The search starts from the current policy's periods, so `iterate_policy` needs its `start`.
    """
    n = problem.scenario.n
    edges = problem.scenario.log_periods(_FIRST_PIECES + 1)
    first_intervals = _OpenIntervals(
        states=np.repeat(np.arange(n), _FIRST_PIECES),
        start=np.tile(edges[:-1], n),
        end=np.tile(edges[1:], n),
    )

    def search(inner: InnerSolver, current: PolicyIterate | None) -> BestPeriods:
        assert current is not None, "the search starts from a policy on a grid"
        periods, ratios = _first_candidates(problem, inner, current.periods, longest=edges[-1])
        bound = np.inf  # on the ratio in all intervals that have been dropped
        intervals = first_intervals
        while len(intervals.states):
            states, start, end = intervals
            ceilings = just_above(ratios)[states]
            start_ratios, lower_bounds = _bound_intervals(problem, inner, intervals, ceilings)

            # The start of each interval is a candidate for its state's best period.
            np.minimum.at(ratios, states, start_ratios)
            best_ratios = ratios[states]
            is_best = start_ratios == best_ratios
            periods[states[is_best]] = start[is_best]

            # Split an interval if it may gain enough, or if that refines the best period.
            best_periods = periods[states]
            is_promising = lower_bounds < best_ratios - _MIN_GAIN * current.cost
            holds_best = (start <= best_periods) & (best_periods <= end)
            is_wide = end - start > _RESOLUTION * end
            needs_refining = holds_best & is_wide & (lower_bounds < best_ratios)
            is_divisible = np.nextafter(start, np.inf) < end  # else it has no period inside
            to_split = is_divisible & (is_promising | needs_refining)

            bound = min(bound, lower_bounds[is_divisible & ~to_split].min(initial=np.inf))
            intervals = intervals.subdivided(to_split)
        return BestPeriods(periods, ratios, min(bound, ratios.min()))

    return search


def _first_candidates(
    problem: SolverProblem, inner: InnerSolver, periods: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the better of its current period and the longest one, and that ratio.

    The longest period is tried here because no interval starts at it.
    """
    states = np.arange(len(periods))
    ratios = inner.values(problem.exposure(periods), states, states) / periods
    w = problem.exposure(np.array([longest]))
    ceilings = just_above(ratios) * longest
    longest_ratios = inner.values(w, states, np.zeros_like(states), ceilings) / longest
    return np.where(longest_ratios < ratios, longest, periods), np.minimum(ratios, longest_ratios)


def _bound_intervals(
    problem: SolverProblem, inner: InnerSolver, intervals: _OpenIntervals, ceilings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio at each interval's start, and a lower bound on the ratio over the interval.

    Where the first lies above the interval's entry in `ceilings`, it may be a lower bound too.
    """
    states, start, end = intervals
    start_values = np.empty(len(states))  # G(w(a))
    end_values = np.empty(len(states))  # G(s(b) w(a))

    # States share many intervals, whose exposures we compute once. As a complex number, a pair of
    # ends is one value for `np.unique`.
    distinct, distinct_index = np.unique(start + 1j * end, return_inverse=True)
    chunk_size = max(1, _MAX_TABLE_CELLS // max(problem.scenario.attacks.reach.shape))
    for first in range(0, len(distinct), chunk_size):
        chunk = distinct[first : first + chunk_size]
        w, scale = _exposure_and_scale(problem, a=chunk.real, b=chunk.imag)

        in_chunk = np.flatnonzero((distinct_index >= first) & (distinct_index < first + chunk_size))
        chunk_states = states[in_chunk]
        rows = distinct_index[in_chunk] - first
        start_values[in_chunk] = inner.values(w, chunk_states, rows, (ceilings * start)[in_chunk])
        scaled_w = w * scale[:, None]
        end_values[in_chunk] = inner.values(
            scaled_w, chunk_states, rows, (ceilings * end)[in_chunk]
        )
        problem.progress.tick()
    start_ratios = start_values / start
    return start_ratios, np.minimum(start_ratios, end_values / end)


def _exposure_and_scale(
    problem: SolverProblem, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each interval [a, b], the row w(a) and the number s(b) of the module's docstring."""
    chord_start = np.maximum(2 * a - b, a / 2)  # as long as the interval, but clear of τ = 0
    w, w_before = problem.exposure(np.stack([a, chord_start]))
    # Along the chord, each w_j rises by at least this share of w_j(a).
    share_before = np.divide(w_before, w, out=np.zeros_like(w), where=w > 0).max(axis=1)
    least_rise = np.maximum(1 - share_before, 0.0)
    width_in_chords = np.divide(b - a, a - chord_start, out=np.zeros_like(a), where=a > chord_start)
    return w, 1 + least_rise * width_in_chords

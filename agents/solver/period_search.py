"""Branch and bound over continuous periods, where the cost can have several local minima.

Write G(w) for a state's inner optimum, so that its ratio is G(w(τ)) / τ. On an interval [a, b]:

1. Each w_j is convex, so right of a it lies above the extension of any chord that ends at a.
   Hence w(τ) ≥ s(τ) w(a), with s linear and as steep as the flattest relative chord.
2. G never falls as w grows, and G(s w) is concave in s, being a minimum of linear functions.
3. A concave function over a positive linear one is least at an end of the interval.

So the ratio is at least the smaller of G(w(a)) / a and G(s(b) w(a)) / b. Kinks and w = 0 need no
special care, since nothing is differentiated.
"""

import numpy as np

from mtd_gym.agents.solver.policy_iteration import Improvement, PolicyIterate, Search, above
from mtd_gym.agents.solver.problem import Inner, Problem

_SLACK = 2e-5  # of the cost; an interval that cannot gain more is dropped
_RESOLUTION = 1e-7  # the relative width at which we stop polishing the best period
_FIRST_PIECES, _PIECES = 32, 4
_TABLE_CELLS = 2_000_000


def continuous(problem: Problem) -> Search:
    """Every state may take any period within the scenario's bounds."""
    scenario = problem.scenario
    states = np.arange(scenario.n)
    edges = scenario.log_periods(_FIRST_PIECES + 1)

    def search(inner: Inner, plan: PolicyIterate | None) -> Improvement:
        assert plan is not None, "the search starts from a plan on a grid"
        periods = plan.periods.copy()
        ratios = inner.values(problem.exposure(periods), states, states) / periods
        w = problem.exposure(edges[-1:])
        longest = inner.values(w, states, 0 * states, above(ratios) * edges[-1]) / edges[-1]
        periods[longest < ratios], ratios = edges[-1], np.minimum(ratios, longest)

        bound = np.inf
        owner = np.repeat(states, _FIRST_PIECES)
        start, end = np.tile(edges[:-1], scenario.n), np.tile(edges[1:], scenario.n)
        while len(owner):
            ceilings = above(ratios)[owner]
            at_start, least = _bound_intervals(problem, inner, owner, start, end, ceilings)
            np.minimum.at(ratios, owner, at_start)
            winners = at_start == ratios[owner]
            periods[owner[winners]] = start[winners]

            best = periods[owner]
            promising = least < ratios[owner] - _SLACK * plan.cost
            polish = (start <= best) & (best <= end) & (end - start > _RESOLUTION * end)
            divisible = np.nextafter(start, np.inf) < end
            split = divisible & (promising | (polish & (least < ratios[owner])))
            bound = min(bound, least[divisible & ~split].min(initial=np.inf))

            cuts = np.linspace(start[split], end[split], _PIECES + 1, axis=1)
            owner = np.repeat(owner[split], _PIECES)
            start, end = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        return Improvement(periods, ratios, min(bound, ratios.min()))

    return search


def _bound_intervals(
    problem: Problem,
    inner: Inner,
    owner: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    ceilings: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio at each interval's start, and a lower bound on it over the interval.

    Above its ceiling, the first may be a lower bound too.
    """
    at_start, at_end = np.empty(len(owner)), np.empty(len(owner))
    intervals, rows = np.unique(start + 1j * end, return_inverse=True)  # states share many
    chunk = max(1, _TABLE_CELLS // max(problem.scenario.attacks.reach.shape))
    for first in range(0, len(intervals), chunk):
        a, b = intervals[first : first + chunk].real, intervals[first : first + chunk].imag
        before = np.maximum(2 * a - b, a / 2)
        w, w_before = problem.exposure(np.stack([a, before]))
        kept = np.divide(w_before, w, out=np.zeros_like(w), where=w > 0).max(axis=1)
        reach = np.divide(b - a, a - before, out=np.zeros_like(a), where=a > before)
        scale = 1 + np.maximum(1 - kept, 0.0) * reach

        pairs = np.flatnonzero((rows >= first) & (rows < first + chunk))
        asked = owner[pairs], rows[pairs] - first
        at_start[pairs] = inner.values(w, *asked, (ceilings * start)[pairs])
        at_end[pairs] = inner.values(w * scale[:, None], *asked, (ceilings * end)[pairs])
        problem.progress.tick()
    return at_start / start, np.minimum(at_start / start, at_end / end)

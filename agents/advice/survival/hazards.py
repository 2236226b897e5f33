"""Attack times of no family: the log hazard is piecewise linear in log time.

Time is counted in units of the longest period, so nothing here depends on the user's unit.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.scenario.attack_times import Steps

_PERIODS_PER_E = 16  # periods to plan with, for each factor of e between the bounds
_KNOTS_PER_E = 2
_ROUNDING = 1e-9  # a time on the edge of a cell stays on one side of it in any unit
_EARLY = 4  # below the shortest period, cells reach down by this many factors of e

# Prior spreads of the log hazard: its level, its slope in log time, and its bends.
Spread = tuple[float, float, float]
_SHARED_SPREAD = (2.5, 1.0, 0.3)  # for what all attacks have in common
_OWN_SPREAD = (0.8, 0.5, 0.3)


class Counts(NamedTuple):
    """For each attack and cell."""

    finished: np.ndarray
    at_risk: np.ndarray  # the time that was watched
    survived: np.ndarray  # an observation that stops inside the cell counts in part
    moments: np.ndarray  # when those that finished did, on average; else the cell's middle


class Hazards:
    """θ has a row for each attack, and holds its log hazard at each knot.

    The prior is centred on attacks that take about `typical`, by default a medium period.
    """

    _factors: np.ndarray | float = 1.0

    def __init__(
        self,
        min_period: float,
        max_period: float,
        typical: float | None = None,
        own: Spread = _OWN_SPREAD,
    ) -> None:
        self.unit, span = max_period, math.log(max_period / min_period)
        logs = np.linspace(-span, 0, min(math.ceil(_PERIODS_PER_E * span), 160) + 1)
        self.periods = np.clip(max_period * np.exp(logs), min_period, max_period)
        self._logs = logs
        self.edges = np.r_[0, np.exp(np.r_[np.arange(-_EARLY, 0, 0.25) - span, logs])]
        self._widths = np.diff(self.edges)
        self._middles = self.edges[:-1] + self._widths / 2

        inner = np.linspace(-span, 0, min(math.ceil(_KNOTS_PER_E * span), 14) + 1)
        knots = np.r_[np.array([-3.0, -1.5]) - span, inner]
        self.size = len(knots)
        self.basis = np.column_stack(
            [np.interp(np.log(self._middles), knots, unit) for unit in np.eye(self.size)]
        )
        self.prior_mean = min(span / 2, 1.0) if typical is None else math.log(max_period / typical)
        centred = knots + self.prior_mean
        self._shared, self._own = (_covariance(centred, *s) for s in (_SHARED_SPREAD, own))

    def prior_precision(self, count: int) -> np.ndarray:
        """For the rows of θ laid end to end: each is a shared curve plus one of its own."""
        own, mean = np.linalg.inv(self._own), np.linalg.inv(self._own + count * self._shared)
        return np.kron(np.eye(count), own) + np.tile((mean - own) / count, (count, count))

    def count(
        self, attacks: np.ndarray, times: np.ndarray, finished: np.ndarray, rows: int
    ) -> Counts:
        """From each observation's attack, its length, and whether the attack finished then."""
        scaled, shape = np.minimum(times / self.unit, 1.0), (rows, len(self._widths))
        finished = finished & (times <= self.unit * (1 + _ROUNDING))
        cells = np.maximum(np.searchsorted(self.edges, scaled * (1 - _ROUNDING)) - 1, 0)
        inside, flat = scaled - self.edges[cells], np.ravel_multi_index((attacks, cells), shape)
        ends, done, watched, until_done = (
            np.bincount(flat, weights, math.prod(shape)).reshape(shape).astype(float)
            for weights in (None, finished, inside, inside * finished)
        )
        later = ends[:, ::-1].cumsum(axis=1)[:, ::-1] - ends
        moments = np.where(
            done > 0, self.edges[:-1] + until_done / np.maximum(done, 1), self._middles
        )
        survived = later + np.maximum(watched - until_done, 0) / self._widths
        return Counts(done, later * self._widths + watched, survived, moments * self.unit)

    def place(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The planning period below each one, and the share of the way to the next."""
        position = np.interp(np.log(periods / self.unit), self._logs, range(len(self._logs)))
        below = np.minimum(position.astype(int), max(len(self._logs) - 2, 0))
        return below, position - below

    def rates(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(theta @ self.basis.T, -60, 30)) * self._factors

    def increments(self, theta: np.ndarray) -> np.ndarray:
        """The hazard summed over each cell."""
        return self.rates(theta) * self._widths

    def corrections(
        self, theta: np.ndarray, finished: np.ndarray, at_risk: np.ndarray
    ) -> np.ndarray:
        """A factor for each attack and cell: 1, unless the times plainly refute a smooth hazard.

        A fixed attack time does, for one. The hazard then follows the counts in each cell.
        """
        expected = at_risk * self.rates(theta)
        deviance = 2 * special.kl_div(finished, expected + 1e-12).sum(axis=1, keepdims=True)
        refuted = deviance > 2 * (expected > 0.1).sum(axis=1, keepdims=True) + 40
        return np.where(refuted, (finished + 0.1) / (expected + 0.1), 1.0)

    def corrected(self, factors: np.ndarray) -> "Hazards":
        twin = copy.copy(self)
        twin._factors = factors
        return twin

    def log_overshoot(self, theta: np.ndarray) -> np.ndarray:
        """log E[(τ − a)⁺] for each attack and planning period."""
        return np.log(self._integral(self._cdf(theta)) * self.unit)

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of that by θ, with the knots last."""
        cdf = self._cdf(theta)
        hazard = np.cumsum(self.increments(theta)[:, None] * self.basis.T, axis=-1)
        change = self._integral((1 - cdf)[:, None] * hazard) / self._integral(cdf)[:, None]
        return change.transpose(0, 2, 1)

    def distributions(self, theta: np.ndarray) -> list[Steps]:
        """Each cell's probability sits at its middle, as `log_overshoot` has it."""
        return [Steps(self._middles * self.unit, levels) for levels in self._cdf(theta)]

    def _cdf(self, theta: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.cumsum(self.increments(theta), axis=-1))

    def _integral(self, values: np.ndarray) -> np.ndarray:
        """By trapezoids, from zero to each planning period. `values` are at the cells' ends."""
        areas = values * self._widths / 2
        areas[..., 1:] += values[..., :-1] * self._widths[1:] / 2
        return areas.cumsum(axis=-1)[..., -len(self._logs) :]


def _covariance(knots: np.ndarray, level: float, slope: float, bend: float) -> np.ndarray:
    """A line, plus bends that run outwards from zero as an integrated random walk."""
    near, far = np.minimum.outer(abs(knots), abs(knots)), np.maximum.outer(abs(knots), abs(knots))
    walk = (np.outer(knots, knots) > 0) * near**2 * (3 * far - near) / 6
    return (
        level**2 + slope**2 * np.outer(knots, knots) + bend**2 * (walk + 0.02 * np.eye(len(knots)))
    )

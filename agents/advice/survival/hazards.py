"""A model of attack times in which the log hazard is piecewise linear in log time.

Three grids lie along the time axis:

- The *planning periods* are spaced evenly in log time, from the shortest period to the longest.
  Overshoots are computed at these.
- The *cells* cover the time from 0 to the longest period. They end at the planning periods, and at
  some earlier times. The hazard is constant within a cell, and observations are counted by cell.
- The *knots* are fewer. The parameters θ, with shape (attacks, knots), are each attack's log hazard
  at each knot. The log hazard in a cell is interpolated from them.

Inside the model, time is *scaled*: it is counted in units of the longest period, so that nothing
depends on the user's unit. Each docstring says which of the two an array has.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.scenario.attack_times import DiscreteTime

# The sizes of the grids. An e-fold is a factor of e in time.
_PERIODS_PER_E_FOLD = 16
_MAX_PERIOD_STEPS = 160
_KNOTS_PER_E_FOLD = 2
_MAX_KNOT_STEPS = 14
# The cell edges and the knots below the shortest period, in e-folds from that period.
_EARLY_EDGES = np.arange(-4, 0, 0.25)
_EARLY_KNOTS = np.array([-3.0, -1.5])

_EDGE_TOLERANCE = 1e-9  # so that a time on a cell's edge stays on one side of it in any unit
_MIN_LOG_RATE = -60
_MAX_LOG_RATE = 30

# For `Hazards.corrections`.
_MIN_EXPECTED = 0.1  # a cell in which fewer attacks should finish adds no degree of freedom
_DEVIANCE_MARGIN = 40
_PSEUDO_COUNT = 0.1

_KNOT_NOISE = 0.02  # the variance of each knot's own wiggle, relative to that of the bends


class PriorSpread(NamedTuple):
    """The prior standard deviations of a log hazard curve.

    Attributes:
        level: That of its height at the typical attack time.
        slope: That of its slope in log time.
        bend: That of the change in its slope over one e-fold.
    """

    level: float
    slope: float
    bend: float


# Each attack's curve is the sum of one that all attacks share, and one of its own.
_SHARED_SPREAD = PriorSpread(level=2.5, slope=1.0, bend=0.3)
_OWN_SPREAD = PriorSpread(level=0.8, slope=0.5, bend=0.3)


class Counts(NamedTuple):
    """Observations of attacks, summed by cell. Each array has the shape (attacks, cells).

    Attributes:
        finished: The number of observed attacks that finished in the cell.
        at_risk: The scaled time for which attacks were watched within the cell.
        survived: The number that passed through the cell unfinished. An unfinished observation
            that stops inside the cell counts in part.
        finish_times: The mean time of those that finished in the cell, or the cell's middle if none
            did. It is in the user's unit.
    """

    finished: np.ndarray
    at_risk: np.ndarray
    survived: np.ndarray
    finish_times: np.ndarray


class Hazards:
    """The grids and the prior of the hazard model, and the functions of its parameters θ.

    It holds no θ itself. The module's docstring defines θ, the grids and scaled time.

    Args:
        min_period: The shortest period, in the user's unit.
        max_period: The longest period.
        typical: The attack time on which the prior is centred, in the user's unit. The default is
            the greater of max_period / e and the geometric mean of the two periods.
        own_spread: How far one attack's curve may lie from the curve that all share.

    Attributes:
        unit: The longest period, which is 1 in scaled time.
        periods: The planning periods, in the user's unit.
        edges: The edges of the cells in scaled time, from 0 to 1, with shape (cells + 1,).
        size: The number of knots.
        basis: The weight of each knot in each cell's log hazard, with shape (cells, knots).
        prior_mean: The prior mean of every entry of θ.
    """

    def __init__(
        self,
        min_period: float,
        max_period: float,
        typical: float | None = None,
        own_spread: PriorSpread = _OWN_SPREAD,
    ) -> None:
        self.unit = max_period
        e_folds = math.log(max_period / min_period)  # log scaled periods run from −e_folds to 0

        period_steps = min(math.ceil(_PERIODS_PER_E_FOLD * e_folds), _MAX_PERIOD_STEPS)
        self._log_periods = np.linspace(-e_folds, 0, period_steps + 1)
        self.periods = np.clip(max_period * np.exp(self._log_periods), min_period, max_period)

        log_edges = np.concatenate([_EARLY_EDGES - e_folds, self._log_periods])
        self.edges = np.concatenate([[0.0], np.exp(log_edges)])
        self._widths = np.diff(self.edges)
        self._middles = self.edges[:-1] + self._widths / 2

        knot_steps = min(math.ceil(_KNOTS_PER_E_FOLD * e_folds), _MAX_KNOT_STEPS)
        knots = np.concatenate([_EARLY_KNOTS - e_folds, np.linspace(-e_folds, 0, knot_steps + 1)])
        self.size = len(knots)
        self.basis = np.column_stack(
            [np.interp(np.log(self._middles), knots, one_hot) for one_hot in np.eye(self.size)]
        )

        # An attack that takes about t has a hazard of about 1 / t.
        if typical is None:
            self.prior_mean = min(e_folds / 2, 1.0)
        else:
            self.prior_mean = math.log(max_period / typical)
        centred_knots = knots + self.prior_mean  # 0 at the typical time
        self._shared_covariance = _prior_covariance(centred_knots, _SHARED_SPREAD)
        self._own_covariance = _prior_covariance(centred_knots, own_spread)

        self._factors: np.ndarray | float = 1.0  # see `corrected`

    def prior_precision(self, attack_count: int) -> np.ndarray:
        """The inverse of the prior covariance of ``θ.ravel()``, for this many attacks.

        Each row of θ is a shared curve plus one of its own. That structure gives the inverse in
        closed form, from two inverses of the size of one row.
        """
        own = np.linalg.inv(self._own_covariance)
        pooled = np.linalg.inv(self._own_covariance + attack_count * self._shared_covariance)
        diagonal_blocks = np.kron(np.eye(attack_count), own)
        coupling = np.tile((pooled - own) / attack_count, (attack_count, attack_count))
        return diagonal_blocks + coupling

    def count(
        self, attacks: np.ndarray, times: np.ndarray, finished: np.ndarray, attack_count: int
    ) -> Counts:
        """Sum observations by attack and cell.

        One that lasts beyond the longest period counts as stopping there, unfinished.

        Args:
            attacks: The index of each observation's attack, with shape (observations,).
            times: How long each was watched, in the user's unit.
            finished: Whether the attack finished at that time.
            attack_count: The number of attacks, and so of rows in the result.
        """
        scaled_times = np.minimum(times / self.unit, 1.0)
        finished = finished & (times <= self.unit * (1 + _EDGE_TOLERANCE))
        edge_above = np.searchsorted(self.edges, scaled_times * (1 - _EDGE_TOLERANCE))
        last_cells = np.maximum(edge_above - 1, 0)
        time_in_last_cell = scaled_times - self.edges[last_cells]

        shape = (attack_count, len(self._widths))
        flat_indices = np.ravel_multi_index((attacks, last_cells), shape)

        def sum_by_last_cell(weights: np.ndarray | None) -> np.ndarray:
            sums = np.bincount(flat_indices, weights, math.prod(shape))
            return sums.reshape(shape).astype(float)

        ended = sum_by_last_cell(None)
        done = sum_by_last_cell(finished)
        time_of_ended = sum_by_last_cell(time_in_last_cell)
        time_of_done = sum_by_last_cell(time_in_last_cell * finished)
        ended_later = ended[:, ::-1].cumsum(axis=1)[:, ::-1] - ended

        mean_finish = self.edges[:-1] + time_of_done / np.maximum(done, 1)
        return Counts(
            finished=done,
            at_risk=ended_later * self._widths + time_of_ended,
            survived=ended_later + np.maximum(time_of_ended - time_of_done, 0) / self._widths,
            finish_times=np.where(done > 0, mean_finish, self._middles) * self.unit,
        )

    def place(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate periods, in the user's unit, between the planning periods.

        Returns:
            The index of the planning period below each, and the share of the way from there to the
            next, in log time.
        """
        count = len(self._log_periods)
        position = np.interp(np.log(periods / self.unit), self._log_periods, range(count))
        below = np.minimum(position.astype(int), max(count - 2, 0))
        return below, position - below

    def rates(self, theta: np.ndarray) -> np.ndarray:
        """The hazard in each cell, per unit of scaled time, with shape (..., attacks, cells)."""
        log_rates = np.clip(theta @ self.basis.T, _MIN_LOG_RATE, _MAX_LOG_RATE)
        return np.exp(log_rates) * self._factors

    def increments(self, theta: np.ndarray) -> np.ndarray:
        """The integral of the hazard over each cell, with shape (..., attacks, cells)."""
        return self.rates(theta) * self._widths

    def corrections(
        self, theta: np.ndarray, finished: np.ndarray, at_risk: np.ndarray
    ) -> np.ndarray:
        """Factors on the hazard, for the attacks whose times plainly refute a smooth curve.

        An attack that always takes the same time does so, for one. The test is on the Poisson
        deviance between the counts and the curve.

        Args:
            theta: The smooth curves.
            finished: The array of this name in `Counts`.
            at_risk: Likewise.

        Returns:
            The argument for `corrected`, with shape (attacks, cells). A refuted attack's factors
            make its hazard follow the counts in each cell. All other factors are 1.
        """
        expected = at_risk * self.rates(theta)
        deviance = 2 * special.kl_div(finished, expected + 1e-12).sum(axis=1, keepdims=True)
        degrees_of_freedom = (expected > _MIN_EXPECTED).sum(axis=1, keepdims=True)
        is_refuted = deviance > 2 * degrees_of_freedom + _DEVIANCE_MARGIN
        return np.where(is_refuted, (finished + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT), 1.0)

    def corrected(self, factors: np.ndarray) -> "Hazards":
        """A copy that multiplies the smooth hazards by `factors`, with shape (attacks, cells)."""
        duplicate = copy.copy(self)
        duplicate._factors = factors
        return duplicate

    def log_overshoot(self, theta: np.ndarray) -> np.ndarray:
        """log E[(τ − a)⁺] for each attack's time a and each planning period τ.

        The overshoot is in the user's unit, and the shape is (attacks, periods).
        """
        return np.log(self._integrate(self._cdf(theta)) * self.unit)

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of `log_overshoot` by θ, with shape (attacks, periods, knots)."""
        cdf = self._cdf(theta)
        # The CDF is 1 − exp(−H) for the cumulative hazard H, so its derivative is (1 − CDF) dH/dθ.
        # Both derivatives have the shape (attacks, knots, cells).
        hazard_slopes = np.cumsum(self.increments(theta)[:, None] * self.basis.T, axis=-1)
        cdf_slopes = (1 - cdf)[:, None] * hazard_slopes
        slopes = self._integrate(cdf_slopes) / self._integrate(cdf)[:, None]
        return slopes.transpose(0, 2, 1)

    def distributions(self, theta: np.ndarray) -> list[DiscreteTime]:
        """The distribution of each attack's time, in the user's unit.

        Each cell's probability sits at its middle, which makes it agree with `log_overshoot`.
        """
        return [DiscreteTime(self._middles * self.unit, levels) for levels in self._cdf(theta)]

    def _cdf(self, theta: np.ndarray) -> np.ndarray:
        """The probability that each attack has finished by the end of each cell."""
        return -np.expm1(-np.cumsum(self.increments(theta), axis=-1))

    def _integrate(self, values: np.ndarray) -> np.ndarray:
        """Integrate over scaled time from 0 to each planning period, by the trapezoid rule.

        The last axis of `values` has the integrand at the end of each cell. It is 0 at time 0.
        """
        areas = values * self._widths / 2
        areas[..., 1:] += values[..., :-1] * self._widths[1:] / 2
        return areas.cumsum(axis=-1)[..., -len(self._log_periods) :]


def _prior_covariance(knots: np.ndarray, spread: PriorSpread) -> np.ndarray:
    """The covariance of a random curve at the knots, with shape (knots, knots).

    The curve is a random line, plus bends that run outwards from 0 as an integrated random walk.
    """
    nearer = np.minimum.outer(abs(knots), abs(knots))
    farther = np.maximum.outer(abs(knots), abs(knots))
    products = np.outer(knots, knots)
    on_same_side = products > 0
    walk = np.where(on_same_side, nearer**2 * (3 * farther - nearer) / 6, 0.0)
    bends = walk + _KNOT_NOISE * np.eye(len(knots))
    return spread.level**2 + spread.slope**2 * products + spread.bend**2 * bends

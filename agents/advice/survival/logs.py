"""Draws the distributions of attack times that some logs allow.

A *log* holds the observed times of one attack. Logs are fitted in groups, within which they inform
one another as far as they look alike. For each group, `_fit_group` chooses a prior and finds the
most probable smooth hazards, and `_sample_group` draws distributions around them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.agents.advice.survival import shapes
from mtd_gym.agents.advice.survival.hazards import Counts, Hazards, PriorSpread
from mtd_gym.agents.advice.survival.posterior import Posterior
from mtd_gym.files.durations import Times

_MAX_GROUP_SIZE = 16  # a fit takes time in proportion to the cube of this

# The priors on how much the logs of a group differ, from alike to unrelated.
_CANDIDATE_SPREADS = (
    PriorSpread(level=0.4, slope=0.4, bend=0.3),
    PriorSpread(level=1.0, slope=0.6, bend=0.4),
    PriorSpread(level=3.0, slope=1.0, bend=0.6),
)
_FIT_STEPS = 40

# The model ends at no more than this times the longest period. An attack that was watched for
# longer counts as unfinished there.
_MAX_TIME_FACTOR = 100
_LAST_CELL_MARGIN = 1.05  # the survival function is reported up to this times the last finish time

# The parameters of the beta prior on the share of attacks that have a hard start.
_PRIOR_HARD_STARTS = 0.25
_PRIOR_OTHER_STARTS = 0.7

_BURN_IN_SWEEPS = 8
_SMALL_GROUP_SWEEPS = 128
_LARGE_GROUP_SWEEPS = 32


class LogDraws(NamedTuple):
    """Draws of the distribution of one attack's time a, given its log.

    Attributes:
        finish_times: The time at which the attack finishes if it does so in each cell, with shape
            (cells,), in the scenario's unit.
        masses: The probability that it finishes in each cell, with shape (draws, cells). What a row
            lacks of 1 is the probability that the attack takes longer.
    """

    finish_times: np.ndarray
    masses: np.ndarray

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        """E[(τ − a)⁺] for each period τ, with shape (periods, draws)."""
        return np.maximum(periods[:, None] - self.finish_times, 0.0) @ self.masses.T

    def survival(self, times: np.ndarray) -> np.ndarray:
        """P(a > t) for each time t, with shape (times, draws). Past the last cell it is NaN."""
        is_known = times[:, None] <= _LAST_CELL_MARGIN * self.finish_times[-1]
        cdf = (times[:, None] >= self.finish_times) @ self.masses.T
        return np.where(is_known, 1 - cdf, np.nan)

    def select(self, draws: slice) -> "LogDraws":
        """Some of the draws."""
        return LogDraws(self.finish_times, self.masses[draws])


class _GroupFit(NamedTuple):
    """The most probable smooth hazards θ of a group of logs, under the prior in `hazards`."""

    hazards: Hazards
    counts: Counts
    theta: np.ndarray
    log_evidence: float


def draw_distributions(
    logs: Sequence[Times], period_bounds: tuple[float, float], draws: int, rng: np.random.Generator
) -> list[LogDraws]:
    """Draw distributions from the posterior of each log.

    Args:
        logs: The logs. In each, at least one attack finished.
        period_bounds: The shortest and the longest period for which the draws must be good.
        draws: The number of draws for each log, a power of two.
        rng: The source of random numbers.
    """
    by_mean_time = np.argsort([_typical_time([log]) for log in logs], kind="stable")
    group_count = math.ceil(len(logs) / _MAX_GROUP_SIZE)
    drawn: dict[int, LogDraws] = {}
    for group in range(group_count):
        members = by_mean_time[group::group_count].tolist()  # so each has fast and slow attacks
        fit = _fit_group([logs[k] for k in members], period_bounds)
        masses = _sample_group(fit, draws, rng)
        for row, k in enumerate(members):
            drawn[k] = LogDraws(fit.counts.finish_times[row], masses[:, row].copy())
    return [drawn[k] for k in range(len(logs))]


def _typical_time(logs: Sequence[Times]) -> float:
    """The geometric mean of the logs' mean attack times, leaving out those that are 0.

    A log's mean is taken to be all its watched time, divided by the attacks that finished.
    """
    means = np.array([log.values.sum() / (~log.unfinished).sum() for log in logs])
    if not means.any():
        return 0.0
    return float(np.exp(np.log(means[means > 0]).mean()))


def _fit_group(logs: Sequence[Times], period_bounds: tuple[float, float]) -> _GroupFit:
    """Fit smooth hazards to the logs, with the prior that best explains how much they differ."""
    times = np.concatenate([log.values for log in logs])
    finished = ~np.concatenate([log.unfinished for log in logs])
    attacks = np.repeat(np.arange(len(logs)), [len(log.values) for log in logs])

    # The model covers the periods, and is widened to cover the observed times too.
    min_period, max_period = period_bounds
    longest = float(np.clip(times.max(), max_period, _MAX_TIME_FACTOR * max_period))
    typical = float(
        np.clip(_typical_time(logs), min_period / _MAX_TIME_FACTOR, _MAX_TIME_FACTOR * longest)
    )
    shortest = min(min_period, typical / 10, longest / 10)
    models = [Hazards(shortest, longest, typical, spread) for spread in _CANDIDATE_SPREADS]

    # The models differ only in their priors. So they share the counts, and each search starts where
    # the last one ended.
    counts = models[0].count(attacks, times, finished, len(logs))
    theta = np.full((len(logs), models[0].size), models[0].prior_mean)
    fits = []
    for hazards in models:
        posterior = Posterior(hazards, counts)
        theta, cholesky = posterior.mode(theta, steps=_FIT_STEPS)
        fits.append(_GroupFit(hazards, counts, theta, posterior.log_evidence(theta, cholesky)))
    return max(fits, key=lambda fit: round(fit.log_evidence, 6))  # rounding errors decide no tie


def _sample_group(fit: _GroupFit, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each attack's probability of finishing in each cell, with shape (draws, logs, cells).

    Each sweep draws the cell in which each attack can first finish, given the smooth curves. It
    then fits the curves again, given those starts, and draws distributions around them.
    """
    hazards, counts, mode = fit.hazards, fit.counts, fit.theta
    is_small_group = len(mode) <= _MAX_GROUP_SIZE // 2
    sweeps = _SMALL_GROUP_SWEEPS if is_small_group else _LARGE_GROUP_SWEEPS
    # Both numbers are powers of two, so one divides the other.
    draws_per_sweep = max(draws // sweeps, 1)
    sweeps_per_draw = max(sweeps // draws, 1)
    cells = np.arange(len(hazards.basis))

    hard_share = 0.5
    masses = []
    for sweep in range(-_BURN_IN_SWEEPS, sweeps):
        start_odds = shapes.start_log_odds(hazards, counts, mode, hard_share)
        start_cells = shapes.draw_categorical(start_odds, rng)
        hard_share = rng.beta(
            _PRIOR_HARD_STARTS + (start_cells > 0).sum(),
            _PRIOR_OTHER_STARTS + (start_cells == 0).sum(),
        )
        with_starts = hazards.corrected(cells >= start_cells[:, None])  # no hazard before the start
        posterior = Posterior(with_starts, counts)
        mode, cholesky = posterior.mode(mode)
        if sweep >= 0 and sweep % sweeps_per_draw == 0:
            thetas = posterior.sample(mode, cholesky, draws_per_sweep, rng)
            masses.append(shapes.draw_cell_masses(with_starts.increments(thetas), counts, rng))
    return np.concatenate(masses)

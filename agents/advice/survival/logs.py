"""Draws of the attack-time distributions that some logs allow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.agents.advice.survival import shapes
from mtd_gym.agents.advice.survival.hazards import Counts, Hazards
from mtd_gym.agents.advice.survival.posterior import Posterior
from mtd_gym.files.durations import Times

_TOGETHER = 16  # logs that inform one another; a fit takes time as the cube of this
_SPREADS = ((0.4, 0.4, 0.3), (1.0, 0.6, 0.4), (3.0, 1.0, 0.6))  # from alike to unrelated
_HARD = 0.25, 0.7  # the beta prior of the share of attacks with a hard start
_BURN_IN = 8
_REACH = 100  # times beyond this many longest periods say no more than that they took so long


class Drawn(NamedTuple):
    """In draw s the attack finishes at `moments[c]` with probability `masses[s, c]`."""

    moments: np.ndarray
    masses: np.ndarray

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        """For each period and draw."""
        return np.maximum(periods[:, None] - self.moments, 0.0) @ self.masses.T

    def survival(self, times: np.ndarray) -> np.ndarray:
        """For each time and draw. Past the last cell nothing is known."""
        inside = times[:, None] <= 1.05 * self.moments[-1]
        return np.where(inside, 1 - (times[:, None] >= self.moments) @ self.masses.T, np.nan)

    def part(self, draws: slice) -> "Drawn":
        return Drawn(self.moments, self.masses[draws])


def draw(
    logs: Sequence[Times], bounds: tuple[float, float], draws: int, rng: np.random.Generator
) -> list[Drawn]:
    """Draws for each log, good for periods within the bounds. Their number is a power of two."""
    order = np.argsort([_mean_time([log]) for log in logs], kind="stable")
    groups = -(-len(logs) // _TOGETHER)
    drawn: dict[int, Drawn] = {}
    for first in range(groups):
        members = order[first::groups].tolist()
        hazards, counts, theta = _fitted([logs[k] for k in members], *bounds)
        masses = _sample(hazards, counts, theta, draws, rng)
        drawn |= {k: Drawn(counts.moments[i], masses[:, i].copy()) for i, k in enumerate(members)}
    return [drawn[k] for k in range(len(logs))]


def _mean_time(logs: Sequence[Times]) -> float:
    """The geometric mean of the logs' time watched for each attack that finished."""
    means = np.array([log.values.sum() / (~log.unfinished).sum() for log in logs])
    return float(np.exp(np.log(means[means > 0]).mean())) if means.any() else 0.0


def _fitted(logs: Sequence[Times], low: float, high: float) -> tuple[Hazards, Counts, np.ndarray]:
    """With the prior that best explains how much the logs differ."""
    values, unfinished = map(np.concatenate, zip(*logs, strict=True))
    attacks = np.repeat(np.arange(len(logs)), [len(log.values) for log in logs])
    high = float(np.clip(values.max(), high, _REACH * high))
    typical = float(np.clip(_mean_time(logs), low / _REACH, _REACH * high))
    low = min(low, typical / 10, high / 10)
    choices = [Hazards(low, high, typical, spread) for spread in _SPREADS]
    counts = choices[0].count(attacks, values, ~unfinished, len(logs))
    theta, fits = np.full((len(logs), choices[0].size), choices[0].prior_mean), []
    for hazards in choices:
        posterior = Posterior(hazards, counts)
        theta, factor = posterior.mode(theta, steps=40)
        fits.append((posterior.log_evidence(theta, factor), hazards, theta))
    _, hazards, theta = max(fits, key=lambda fit: round(fit[0], 6))
    return hazards, counts, theta


def _sample(
    hazards: Hazards, counts: Counts, mode: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """In turn: draw the starts given the smooth curves, and fit the curves given the starts."""
    sweeps = 128 if len(mode) <= _TOGETHER // 2 else 32
    hard, masses = 0.5, []
    for sweep in range(-_BURN_IN, sweeps):
        starts = shapes.chosen(shapes.start_odds(hazards, counts, mode, hard), rng)
        hard = rng.beta(_HARD[0] + (starts > 0).sum(), _HARD[1] + (starts == 0).sum())
        started = hazards.corrected(np.arange(len(hazards.basis)) >= starts[:, None])
        posterior = Posterior(started, counts)
        mode, factor = posterior.mode(mode)
        if sweep >= 0 and sweep * draws % sweeps == 0:
            thetas = posterior.sample(mode, factor, -(-draws // sweeps), rng)
            masses.append(shapes.lumpy(started.increments(thetas), counts, rng))
    return np.concatenate(masses)

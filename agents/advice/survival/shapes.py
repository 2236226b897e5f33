"""What a smooth hazard cannot express: a hard earliest moment, and lumps.

An attack either can finish from the start, or not before some moment. Its chance to finish in each
cell then follows the smooth curve only as firmly as the data bear out, by a beta-Stacy process.
"""

import numpy as np
from scipy import special

from mtd_gym.agents.advice.survival.hazards import Counts, Hazards
from mtd_gym.agents.advice.survival.posterior import Posterior

# The curve counts as this many observations; and the prior chance of each.
_FIRMNESS = np.array([1e7, 100, 30, 10, 3, 0.5])
_FIRMNESS_ODDS = np.log([0.85, 0.05, 0.04, 0.03, 0.02, 0.01])
_START = 0.55  # a hard start lies at this share of the attack's mean time, on average
_START_SHAPE = 7  # of the gamma law of that share
_TINY = 1e-30


def start_odds(hazards: Hazards, counts: Counts, theta: np.ndarray, hard: float) -> np.ndarray:
    """The log odds that each cell is an attack's first. `hard` is the share of hard starts."""
    mean = counts.at_risk.sum(axis=1) / np.maximum(counts.finished.sum(axis=1), 1)
    shares = hazards.edges / (_START * mean[:, None] + _TINY)
    prior = hard * np.diff(special.gammainc(_START_SHAPE, _START_SHAPE * shares))
    prior[:, 0] = 1 - hard
    expected = counts.at_risk * hazards.rates(theta)
    odds = np.log(prior + _TINY) + expected.cumsum(axis=1) - expected
    return np.where(counts.finished.cumsum(axis=1) > counts.finished, -np.inf, odds)


def chosen(log_odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index on the last axis."""
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=-1)


def smoothness(hazards: Hazards, counts: Counts) -> float:
    """The least chance of any attack, by the times alone, to have no hard start; 0 with lumps."""
    start = np.full((len(counts.finished), hazards.size), hazards.prior_mean)
    theta, _ = Posterior(hazards, counts).mode(start, steps=30)
    no_start = special.softmax(start_odds(hazards, counts, theta, hard=0.5), axis=1)[:, 0]
    return float(no_start.min() * (hazards.corrections(theta, *counts[:2]) == 1).all())


def lumpy(increments: np.ndarray, counts: Counts, rng: np.random.Generator) -> np.ndarray:
    """For each draw of the smooth hazards, a draw of the probability of finishing in each cell."""
    before = np.exp(increments - increments.cumsum(axis=-1))
    chance = -np.expm1(-increments)
    finish, survive = before * chance + _TINY, before * (1 - chance) + _TINY
    a, b = (_FIRMNESS[:, None, None] * each[0] for each in (finish, survive))
    fit = special.betaln(a + counts.finished, b + counts.survived) - special.betaln(a, b)
    odds = fit.sum(axis=-1).T + _FIRMNESS_ODDS
    firmness = _FIRMNESS[chosen(np.broadcast_to(odds, (len(increments), *odds.shape)), rng)]
    a, b = (
        firmness[..., None] * finish + counts.finished,
        firmness[..., None] * survive + counts.survived,
    )
    drawn = rng.beta(a, b)
    return -np.diff(np.cumprod(1 - drawn, axis=-1), prepend=1.0)

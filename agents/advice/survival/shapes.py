"""The two features of an attack time that a smooth hazard cannot express.

- A *hard start* is a time before which the attack cannot finish at all. An attack may have none.
- *Lumps* are cells in which attacks finish much more often than in their neighbours. They come from
  a beta-Stacy process: the chance to finish in each cell has a beta distribution around the smooth
  curve, and follows the curve only as firmly as the data bear out.

hazards.py defines the cells and θ.
"""

import numpy as np
from scipy import special

from mtd_gym.agents.advice.survival.hazards import Counts, Hazards
from mtd_gym.agents.advice.survival.posterior import Posterior

# The firmness is the number of observations that the smooth curve counts as. These are its
# possible values, and the prior probability of each.
_FIRMNESS = np.array([1e7, 100, 30, 10, 3, 0.5])
_FIRMNESS_LOG_PRIOR = np.log([0.85, 0.05, 0.04, 0.03, 0.02, 0.01])

# The time of a hard start, as a share of the attack's mean time, has a gamma prior.
_START_MEAN = 0.55
_START_SHAPE = 7

_FIT_STEPS = 30
_TINY = 1e-30  # added where a number must be positive


def start_log_odds(
    hazards: Hazards, counts: Counts, theta: np.ndarray, hard_share: float
) -> np.ndarray:
    """The log posterior odds that each cell is the first in which an attack can finish.

    Args:
        hazards: The model.
        counts: The observations.
        theta: The smooth hazards, which hold from the start on.
        hard_share: The prior probability that an attack has a hard start.

    Returns:
        Unnormalised log probabilities, with shape (attacks, cells). Cell 0 means no hard start.
    """
    mean_times = counts.at_risk.sum(axis=1) / np.maximum(counts.finished.sum(axis=1), 1)
    relative_edges = hazards.edges / (_START_MEAN * mean_times[:, None] + _TINY)
    start_cdf = special.gammainc(_START_SHAPE, _START_SHAPE * relative_edges)
    prior = hard_share * np.diff(start_cdf)
    prior[:, 0] = 1 - hard_share

    # A later start explains why nothing finished before it. The log likelihood gains the number of
    # attacks that the smooth hazard expects to finish in the earlier cells.
    expected = counts.at_risk * hazards.rates(theta)
    log_odds = np.log(prior + _TINY) + expected.cumsum(axis=1) - expected
    some_finished_earlier = counts.finished.cumsum(axis=1) > counts.finished
    return np.where(some_finished_earlier, -np.inf, log_odds)


def draw_categorical(log_odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an index on the last axis, with probabilities in proportion to ``exp(log_odds)``."""
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=-1)  # the Gumbel-max trick


def smoothness(hazards: Hazards, counts: Counts) -> float:
    """How far the observed times alone support smooth hazards for all attacks, from 0 to 1.

    It is the lowest posterior probability, over the attacks, of having no hard start. It is 0 if
    any attack has lumps that plainly refute its curve.
    """
    prior_theta = np.full((len(counts.finished), hazards.size), hazards.prior_mean)
    theta, _ = Posterior(hazards, counts).mode(prior_theta, steps=_FIT_STEPS)
    has_lumps = (hazards.corrections(theta, counts.finished, counts.at_risk) != 1).any()
    if has_lumps:
        return 0.0
    log_odds = start_log_odds(hazards, counts, theta, hard_share=0.5)
    no_hard_start = special.softmax(log_odds, axis=1)[:, 0]
    return float(no_hard_start.min())


def draw_cell_masses(
    increments: np.ndarray, counts: Counts, rng: np.random.Generator
) -> np.ndarray:
    """For each draw of the smooth hazards, draw a distribution around it that may have lumps.

    Args:
        increments: The integral of the hazard over each cell, with shape (draws, attacks, cells).
        counts: The observations.
        rng: The source of random numbers.

    Returns:
        The probability that each attack finishes in each cell, with the shape of `increments`.
    """
    # By the smooth curves: the probability of reaching a cell, and then finishing in it or not.
    reached = np.exp(increments - increments.cumsum(axis=-1))
    finish_if_reached = -np.expm1(-increments)
    finish = reached * finish_if_reached + _TINY
    survive = reached * (1 - finish_if_reached) + _TINY

    # The first draw's curves stand for all in weighing the firmness.
    log_odds = _firmness_log_odds(finish[0], survive[0], counts)
    log_odds = np.broadcast_to(log_odds, (len(increments), *log_odds.shape))
    firmness = _FIRMNESS[draw_categorical(log_odds, rng)][..., None]

    drawn_finish_if_reached = rng.beta(
        firmness * finish + counts.finished, firmness * survive + counts.survived
    )
    survival = np.cumprod(1 - drawn_finish_if_reached, axis=-1)
    return -np.diff(survival, prepend=1.0)


def _firmness_log_odds(finish: np.ndarray, survive: np.ndarray, counts: Counts) -> np.ndarray:
    """The log posterior odds of each value in `_FIRMNESS`, with shape (attacks, values).

    `finish` and `survive` are the smooth curves' probabilities, with shape (attacks, cells).
    """
    a = _FIRMNESS[:, None, None] * finish
    b = _FIRMNESS[:, None, None] * survive
    # The beta-binomial likelihood of each cell's counts, under the prior Beta(a, b).
    log_likelihood = special.betaln(a + counts.finished, b + counts.survived) - special.betaln(a, b)
    return log_likelihood.sum(axis=-1).T + _FIRMNESS_LOG_PRIOR

"""From a history to an estimate of the game."""

import dataclasses
import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.advice.survival import shapes
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.advice.survival.posterior import deviations
from mtd_gym.agents.online.choices import Choices, Distrust, WithChoices
from mtd_gym.agents.online.history import UNSEEN, History, ObservedPeriod, rows
from mtd_gym.agents.online.relevance import Relevance

_TRIFLE = 0.003  # of a period's mean cost
_ENOUGH_TO_JUDGE = 200


class Guesses(NamedTuple):
    """What stands in for things that have not been seen yet."""

    fading: float = 0.15  # how fast an attack that never shows comes to seem weak
    wariness: float = 4  # one long period at an unknown loss rate can cost many migrations
    pooling: float = 2  # the moves from other states count as this many from a state's own
    lean: float = 0.3  # an underrated hazard costs more than an overrated one, in spreads
    restarts: float = 1  # whether a fit that explains no choice is tried again from the prior


# A defender from a file of version 1 keeps these, and so its policy, until it observes again.
FORMER_GUESSES = Guesses(fading=1, wariness=1, pooling=1e18, lean=0, restarts=0)


class Belief(NamedTuple):
    """What the defender takes the attacks and the attackers to be."""

    theta: np.ndarray
    factors: np.ndarray  # on the hazard in each cell
    loss_rates: np.ndarray
    known: np.ndarray  # whether anything was seen of it
    shares: np.ndarray
    doubts: np.ndarray  # draws from the posterior, less theta, on a new first axis


def first_belief(frame: Scenario, hazards: Hazards) -> Belief:
    count, attackers = len(frame.attacks), len(frame.attacks.shares)
    theta, shares = np.full((count, hazards.size), hazards.prior_mean), np.ones(attackers)
    doubts = np.zeros((1, *theta.shape))
    factors = np.ones((count, len(hazards.basis)))
    return Belief(theta, factors, np.ones(count), np.zeros(count, bool), shares / attackers, doubts)


def met(frame: Scenario, seen: ObservedPeriod) -> np.ndarray:
    """Whether each period's attack affected the configuration that ran."""
    return (seen.target != UNSEEN) & frame.attacks.reach[seen.target, seen.config]


def sharpness(periods: int) -> float:
    """Choices are trusted more as the fit improves."""
    return min(3 + 0.7 * math.sqrt(periods), 300)


def updated(
    belief: Belief,
    frame: Scenario,
    hazards: Hazards,
    history: History,
    relevance: Relevance,
    guesses: Guesses,
    rng: np.random.Generator,
    draws: int,
) -> tuple[Belief, Distrust | None]:
    """The new belief, and what speaks against the attacker's choices, if anything does."""
    seen, attacks, since = history.columns, frame.attacks, np.array(relevance.since)
    moments = np.arange(history.steps)
    holds = moments >= since[seen.target]
    hits = met(frame, seen) & holds
    chosen = holds & (moments >= relevance.choices_since) & relevance.trusts
    known = np.bincount(seen.target[hits | chosen], minlength=len(attacks)) > 0
    loss_rates = _loss_rates(frame, history, holds, guesses.wariness)
    visits = np.bincount(attacks.owners[seen.target], minlength=len(attacks.shares)) + 0.5
    theta, doubts = belief.theta.copy(), np.zeros((draws, *belief.theta.shape))
    factors, doubt = np.ones_like(belief.factors), None
    if known.any():
        place = np.cumsum(known) - 1  # of each attack among the known ones
        took, finished = (seen.tau - seen.compromised)[hits], seen.compromised[hits] > 0
        times = hazards.count(place[seen.target[hits]], took, finished, known.sum())
        choices = _choices(frame, hazards, seen, np.flatnonzero(chosen), known, since, loss_rates)
        factors[known] = hazards.corrections(theta[known], *times[:2])
        beta = sharpness(history.steps)
        posterior = WithChoices(hazards.corrected(factors[known]), times, choices, beta)
        theta[known], cholesky = (posterior.fit if guesses.restarts else posterior.mode)(
            theta[known]
        )
        if chosen.sum() >= _ENOUGH_TO_JUDGE:
            smoothness = cache(partial(shapes.smoothness, hazards, times))
            doubt = posterior.doubt(theta[known], smoothness, on_trial=relevance.next_trial > 0)
        theta[~known] = theta[known].mean(axis=0)
        doubts[:, known] = deviations(cholesky, hazards.size, draws, rng)
    # An attack that never shows seems ever weaker, until our moves tempt the attacker to it.
    loss_rates[~known] /= 1 + guesses.fading * (history.steps - since[~known]) / len(attacks)
    return Belief(theta, factors, loss_rates, known, visits / visits.sum(), doubts), doubt


def as_scenario(
    belief: Belief, frame: Scenario, hazards: Hazards, migration_cost: np.ndarray
) -> Scenario:
    times: Any = tuple(hazards.corrected(belief.factors).distributions(belief.theta))
    attacks = dataclasses.replace(
        frame.attacks, times=times, loss_rates=belief.loss_rates.copy(), shares=belief.shares.copy()
    )
    return frame.replaced(attacks=attacks, migration_cost=migration_cost)


def _loss_rates(
    frame: Scenario, history: History, holds: np.ndarray, wariness: float
) -> np.ndarray:
    """Until an attack has finished, it is taken to be like the others, or dearer than moving.

    One that has changed keeps its former rate until it finishes again, in a period that `holds`.
    """
    seen, count = history.columns, len(frame.attacks)
    lost = seen.compromised > 0
    lost &= holds | ~np.isin(seen.target, seen.target[lost & holds])
    losses = np.bincount(seen.target[lost], seen.attack_loss[lost], count)
    spans = np.bincount(seen.target[lost], seen.compromised[lost], count)
    measured = spans > 0
    rates = np.zeros(count)
    rates[measured] = losses[measured] / spans[measured]
    guess = (
        wariness
        * (history.usual_migration_cost or 1.0)
        / math.sqrt(frame.min_period * frame.max_period)
    )
    rates[~measured] = rates[measured].mean() if rates.any() else guess
    return rates


def _choices(
    frame: Scenario,
    hazards: Hazards,
    everything: ObservedPeriod,
    moments: np.ndarray,
    known: np.ndarray,
    since: np.ndarray,
    loss_rates: np.ndarray,
) -> Choices:
    """Those at these moments. Before it changed, an attack is nobody's rival."""
    seen, now, latest = rows(everything, moments), len(everything.tau), since.max()
    owners, chosen = frame.attacks.owners[known], (np.cumsum(known) - 1)[seen.target]
    first, end = np.searchsorted(owners, owners), np.searchsorted(owners, owners + 1)
    stakes = seen.p @ frame.attacks.reach[known].T * loss_rates[known]
    log_stakes = np.log(np.maximum(stakes * (moments[:, None] >= since[known]), 1e-300))
    return Choices(
        chosen,
        first[chosen],
        end[chosen] - 1,
        log_stakes,
        *hazards.place(seen.tau),
        _log_default(frame, seen),
        np.where(moments < latest, 1.0, sharpness(now - latest) / sharpness(now)),
    )


def _log_default(frame: Scenario, seen: ObservedPeriod) -> np.ndarray:
    """Where no attack can finish in time, an attacker still names its first, which shows only that.

    Some attack can by the time that one did, or by a period in which another was chosen.
    """
    owners = frame.attacks.owners
    attacker = owners[seen.target]
    proof = (seen.compromised > 0) | (seen.target != np.searchsorted(owners, attacker))
    earliest = np.full(len(frame.attacks.shares), np.inf)
    np.minimum.at(earliest, attacker[proof], (seen.tau - seen.compromised)[proof])
    trifle = _TRIFLE * (seen.attack_loss + seen.migration_cost).sum() / max(len(seen.tau), 1)
    return np.where(seen.tau < earliest[attacker], math.log(trifle or 1e-300), -np.inf)

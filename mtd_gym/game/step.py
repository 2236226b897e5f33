"""One period of play, in each game of a batch. Every environment and every exact cost comes here.

Attacker y comes with probability s_y. Attack k affects configuration j where A_kj = 1, and
w_k(τ) = L_k E[(τ − a_k)⁺]. The paper's game has one attacker, and A = I.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.game.outcome import (
    ATTACK_LOSS,
    COMPROMISED,
    CONFIG,
    COST,
    EXPECTED_COST,
    MET,
    MIGRATION_COST,
    RAN,
    REWARD,
    TARGET,
    TAU,
    Outcome,
)
from mtd_gym.game.overshoot_table import look_up
from mtd_gym.game.params import GameArrays
from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit, vectorised

OUTCOMES = ("expected", "sampled")
_NO_DRAWS = _LOOK_IT_UP = np.empty((0, 0))
_FIND_THE_BEST = np.empty((0, 0), np.uint32)


class Rules(NamedTuple):
    """The options `outcomes`, `dynamics` and `reward` of an environment."""

    sampled: bool = False
    uniformized: bool = False
    per_time: bool = True

    @classmethod
    def of(cls, outcomes: str, dynamics: str, reward: str) -> "Rules":
        return cls(
            fields.choice(outcomes, "outcomes", OUTCOMES) == "sampled",
            fields.choice(dynamics, "dynamics", ("semi-markov", "uniformized")) == "uniformized",
            fields.choice(reward, "reward", ("rate", "cost")) == "rate",
        )

    def draws(self, several_attacks: bool) -> int:
        """A step draws for the move, the attack's time, the attack and the stay, as needed."""
        return 1 + self.sampled + (self.sampled and several_attacks) + self.uniformized


class Stakes(NamedTuple):
    """The decision in each game, and what it offers each attack."""

    states: np.ndarray
    p: np.ndarray
    tau: np.ndarray
    hits: np.ndarray  # Σ_j A_kj p_j
    overshoot: np.ndarray  # E[(τ − a_k)⁺]


# For each game some attacks, and the chance of each. One row of chances may serve for all.
Choice = tuple[np.ndarray, np.ndarray]


def step(
    params: GameArrays,
    rules: Rules,
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray = _NO_DRAWS,
    attacker: Callable[[GameArrays, Stakes], Choice] | None = None,
    spare: Outcome | None = None,
) -> Outcome:
    """Play the decisions (p, τ), against the best response unless an `attacker` is given.

    All chance comes in as `draws`, which are uniform. Without them no move is made, and the outcome
    has just the expected costs. A `spare` outcome is overwritten, which is quicker than a new one.
    """
    sampled, uniformized, per_time = rules
    hits, outcome = params.hits(p), spare or Outcome(states, p)
    outcome.states, outcome.p = states, p
    if attacker is None:
        overshoot = _LOOK_IT_UP if params.table_is_whole else params.overshoot(tau)
        attacks, chances = _FIND_THE_BEST, params.shares
    else:
        overshoot = params.overshoot(tau)
        attacks, chances = attacker(params, Stakes(states, p, tau, hits, overshoot))
    any_met = _play(
        states,
        p,
        tau,
        draws,
        hits,
        overshoot,
        attacks,
        chances,
        params.knots,
        params.coefficients,
        params.firsts,
        params.loss_rates,
        params.migration_cost,
        params.members,
        params.sizes,
        params.min_period if uniformized else np.inf,
        sampled,
        per_time,
        outcome.indices,
        outcome.amounts,
    )
    if any_met:  # the attack times come from SciPy, and so are drawn out here
        (rows,) = outcome.indices[MET].nonzero()
        took = params.times.quantile(rows, outcome.indices[TARGET][rows], draws[:, 1][rows])
        _compromise(rows, took, params.loss_rates, per_time, outcome.indices, outcome.amounts)
    return outcome


def uniformized_share(tau: Any, gamma: float) -> Any:
    """A uniformized step stands for γ of time, whatever τ is: for this share of its period."""
    return gamma / np.maximum(tau, gamma)


@jit
def _play(
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray,
    hits: np.ndarray,
    overshoot: np.ndarray,
    attacks: np.ndarray,
    chances: np.ndarray,
    knots: np.ndarray,
    coefficients: np.ndarray,
    firsts: np.ndarray,
    loss_rates: np.ndarray,
    migration_cost: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    gamma: float,
    sampled: bool,
    per_time: bool,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> bool:
    """One call for all stages, since a call from Python takes longer than a game's whole step."""
    if len(overshoot) < len(tau):
        overshoot = look_up(knots, coefficients, tau)
    if len(attacks) < len(tau):
        attacks = best_attacks(hits, overshoot, loss_rates, firsts)
    _expect_attack(attacks, chances, hits, overshoot, loss_rates, indices, amounts)
    _expect_migration(states, p, migration_cost, amounts)
    for row in range(len(tau)):
        amounts[TAU, row] = tau[row]
        amounts[EXPECTED_COST, row] = amounts[ATTACK_LOSS, row] + amounts[MIGRATION_COST, row]
    _move(states, p, tau, draws, gamma, indices)
    any_met = False
    if sampled:
        _draw_attack(attacks, chances, draws, indices)
        any_met = _strike(states, members, sizes, migration_cost, indices, amounts)
    _pay(per_time, amounts)
    return any_met


@jit
def best_attacks(
    hits: np.ndarray, overshoot: np.ndarray, loss_rates: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """Each attacker's attack with the greatest gain w_k(τ) Σ_j A_kj p_j, or the first in a tie."""
    attacks = np.empty((len(hits), firsts.shape[1] - 1), np.uint32)
    choice: Any  # unsigned, as `k` is, which saves the check for a negative index
    for row in range(len(hits)):
        game = row if len(firsts) > 1 else 0
        for y in range(attacks.shape[1]):
            choice, best = np.uint64(0), -1.0
            for k in range(np.uint64(firsts[game, y]), np.uint64(firsts[game, y + 1])):
                gain = hits[row, k] * loss_rates[game, k] * overshoot[row, k]
                if gain > best:
                    choice, best = k, gain
            attacks[row, y] = choice
    return attacks


@jit
def _expect_attack(
    attacks: np.ndarray,
    chances: np.ndarray,
    hits: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """The loss is Σ_k P(k is made) w_k(τ) Σ_j A_kj p_j. The target is the k that adds most."""
    for row in range(len(hits)):
        game, own = row if len(loss_rates) > 1 else 0, row if len(chances) > 1 else 0
        loss, compromised, target, largest = 0.0, 0.0, attacks[row, 0], -1.0
        for place in range(attacks.shape[1]):
            k, chance = attacks[row, place], chances[own, place]
            gain = hits[row, k] * loss_rates[game, k] * overshoot[row, k]
            loss += chance * gain
            compromised += chance * hits[row, k] * overshoot[row, k]
            if chance * gain > largest:
                target, largest = k, chance * gain
        indices[TARGET, row] = target
        amounts[ATTACK_LOSS, row], amounts[COMPROMISED, row] = loss, compromised


@vectorised
def _expect_migration(
    states: np.ndarray, p: np.ndarray, migration_cost: np.ndarray, amounts: np.ndarray
) -> None:
    """Σ_j p_j m_ij."""
    for row in range(len(p)):
        game, i, total = row if len(migration_cost) > 1 else 0, states[row], 0.0
        for j in range(p.shape[1]):
            total += p[row, j] * migration_cost[game, i, j]
        amounts[MIGRATION_COST, row] = total


@jit
def _move(
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray,
    gamma: float,
    indices: np.ndarray,
) -> None:
    """Configuration j runs with probability p_j.

    Uniformized, p̃ = γ (p − e_i) / τ + e_i: it becomes the state only with probability γ / τ.
    """
    for row in range(len(draws)):
        ran, cumulative, u = 0, 0.0, draws[row, 0]
        for j in range(p.shape[1] - 1):
            cumulative += p[row, j]
            ran += cumulative <= u
        stays = draws[row, -1] * tau[row] >= gamma
        indices[RAN, row], indices[CONFIG, row] = ran, states[row] if stays else ran


@jit
def _draw_attack(
    attacks: np.ndarray, chances: np.ndarray, draws: np.ndarray, indices: np.ndarray
) -> None:
    """Where there is only one, it is the target already."""
    for row in range(len(attacks) if attacks.shape[1] > 1 else 0):
        own, total, cumulative, place = row if len(chances) > 1 else 0, 0.0, 0.0, 0
        for each in range(attacks.shape[1]):
            total += chances[own, each]
        for each in range(attacks.shape[1] - 1):
            cumulative += chances[own, each]
            place += cumulative <= draws[row, 2] * total
        indices[TARGET, row] = attacks[row, place]


@jit
def _strike(
    states: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    migration_cost: np.ndarray,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> bool:
    """Charge the drawn move m_ij, and no loss yet. Returns whether any attack met the system."""
    any_met = False
    for row in range(len(states)):
        game, met = row if len(sizes) > 1 else 0, False
        k, ran = indices[TARGET, row], indices[RAN, row]
        for place in range(sizes[game, k]):
            met |= members[game, k, place] == ran
        indices[MET, row], any_met = met, any_met | met
        amounts[ATTACK_LOSS, row] = amounts[COMPROMISED, row] = 0.0
        amounts[MIGRATION_COST, row] = migration_cost[game, states[row], ran]
    return any_met


@jit
def _compromise(
    rows: np.ndarray,
    took: np.ndarray,
    loss_rates: np.ndarray,
    per_time: bool,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """The loss of an attack that met the system is L_k (τ − a_k)⁺, for the drawn a_k."""
    for place, row in enumerate(rows):
        game, compromised = row if len(loss_rates) > 1 else 0, amounts[TAU, row] - took[place]
        amounts[COMPROMISED, row] = max(compromised, 0.0)
        amounts[ATTACK_LOSS, row] = max(compromised, 0.0) * loss_rates[game, indices[TARGET, row]]
    _pay(per_time, amounts)


@jit
def _pay(per_time: bool, amounts: np.ndarray) -> None:
    """The reward is −c / τ, or −c."""
    for row in range(amounts.shape[1]):
        amounts[COST, row] = cost = amounts[ATTACK_LOSS, row] + amounts[MIGRATION_COST, row]
        amounts[REWARD, row] = -cost / amounts[TAU, row] if per_time else -cost

"""The attacker's choice and the payoff. Environments, scores and advice all come from here.

Attacker y comes with probability s_y. Attack k affects configuration j where A_kj = 1, and
w_k(τ) = L_k E[(τ − a_k)⁺]. The paper's game has one attacker, and A = I.
"""

from typing import Any

import numpy as np

from mtd_gym.jit import jit
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.board import Board

# One period of one game. All fields but the last are the environment's info.
OUTCOME = np.dtype(
    [("config", np.int64), ("target", np.int64)]
    + [
        (amount, np.float64)
        for amount in ("tau", "cost", "attack_loss", "migration_cost", "compromised", "reward")
    ],
    align=True,
)


# For each decision and attack k: Σ_j A_kj p_j, E[(τ − a_k)⁺], and the loss that k would cause.
Stakes = tuple[np.ndarray, np.ndarray, np.ndarray]
# For each decision some attacks, and the chance of each. One row of chances may serve for all.
Choice = tuple[np.ndarray, np.ndarray]


@jit
def gains_of(hits: np.ndarray, overshoot: np.ndarray, loss_rates: np.ndarray) -> np.ndarray:
    """w_k(τ) Σ_j A_kj p_j."""
    gains, own = np.empty(hits.shape), len(loss_rates) > 1
    for row in range(len(hits)):
        for k in range(hits.shape[1]):
            gains[row, k] = hits[row, k] * loss_rates[row * own, k] * overshoot[row, k]
    return gains


@jit
def best_attacks(gains: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The choice: each attacker picks its attack with the greatest gain, or the first in a tie."""
    choices, own = np.empty((len(gains), starts.shape[1] - 1), np.int64), len(starts) > 1
    choice: Any  # unsigned, as `k` is, which saves the check for a negative index
    for row in range(len(gains)):
        for y in range(choices.shape[1]):
            choice, best = np.uint64(0), -1.0
            for k in range(np.uint64(starts[row * own, y]), np.uint64(starts[row * own, y + 1])):
                if gains[row, k] > best:
                    choice, best = k, gains[row, k]
            choices[row, y] = choice
    return choices


@jit
def pay(
    states: np.ndarray,
    p: np.ndarray,
    migration_cost: np.ndarray,
    hits: np.ndarray,
    overshoot: np.ndarray,
    gains: np.ndarray,
    attacks: np.ndarray,
    chances: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """The payoff: c = Σ_k P(k is made) w_k(τ) Σ_j A_kj p_j + Σ_j p_j m_ij.

    The target is the attack that adds most to it.
    """
    own_chances, own_costs = len(chances) > 1, len(migration_cost) > 1
    for row in range(len(p)):
        loss, compromised, migration, target, largest = 0.0, 0.0, 0.0, 0, -1.0
        for place in range(attacks.shape[1]):
            k, chance = attacks[row, place], chances[row * own_chances, place]
            loss += chance * gains[row, k]
            compromised += chance * hits[row, k] * overshoot[row, k]
            if chance * gains[row, k] > largest:
                target, largest = k, chance * gains[row, k]
        costs = migration_cost[row * own_costs, states[row]]
        for j in range(p.shape[1]):
            migration += p[row, j] * costs[j]
        outcome = outcomes[row]
        outcome["target"], outcome["compromised"] = target, compromised
        outcome["attack_loss"], outcome["migration_cost"] = loss, migration
        outcome["cost"] = loss + migration


def stakes_of(board: Board, p: np.ndarray, tau: np.ndarray) -> Stakes:
    hits, overshoot = board.hits(p), board.overshoot(tau)
    return hits, overshoot, gains_of(hits, overshoot, board.loss_rates)


def best_response(board: Board, gains: np.ndarray) -> Choice:
    return best_attacks(gains, board.starts), board.shares


def _against_the_best(
    board: Board, states: np.ndarray, p: np.ndarray, tau: np.ndarray, migration_cost: np.ndarray
) -> np.ndarray:
    (hits, overshoot, gains), outcomes = stakes_of(board, p, tau), np.empty(len(tau), OUTCOME)
    pay(states, p, migration_cost, hits, overshoot, gains, *best_response(board, gains), outcomes)
    return outcomes


def writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Numba would compile a second version for read-only arrays."""
    return [np.require(array, requirements=["C", "W"]) for array in arrays]


def expected_outcomes(
    scenario: Scenario, states: np.ndarray, p: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """An OUTCOME for each decision, with the target, the costs and the compromised time:

    c = Σ_y s_y max over y's attacks k of w_k(τ) Σ_j A_kj p_j + Σ_j p_j m_ij.
    """
    return _against_the_best(scenario.board, states, p, tau, scenario.board.migration_cost)


def policy_outcomes(scenario: Scenario, transitions: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The expected outcome of a policy's decision in each state."""
    return expected_outcomes(scenario, np.arange(scenario.n), *writable(transitions, periods))


def repeated_costs(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The mean c of each decision if every state takes it, so that i too is drawn from p."""
    (p, tau), from_p = writable(p, tau), (p @ scenario.migration_cost)[None]
    return _against_the_best(scenario.board, np.arange(len(p)), p, tau, from_p)["cost"]


def responses(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each decision: every attacker's choice, and the loss that every attack would cause."""
    *_, gains = stakes_of(scenario.board, *writable(p, tau))
    return best_attacks(gains, scenario.board.starts), gains


def uniformized_share(tau: Any, gamma: float) -> Any:
    """A uniformized step stands for γ of time, whatever τ is: for this share of its period."""
    return gamma / np.maximum(tau, gamma)

"""The attacker's choice and the payoff. Environments, scores and advice all come from here.

Attacker y comes with probability s_y. Attack k affects configuration j where A_kj = 1, and
w_k(τ) = L_k E[(τ − a_k)⁺]. The paper's game has one attacker, and A = I.
"""

from typing import Any

import numpy as np

from mtd_gym.jit import jit
from mtd_gym.scenario import Scenario

# One period of one game. All fields but the last are the environment's info.
OUTCOME = np.dtype(
    [("config", np.int64), ("target", np.int64)]
    + [
        (amount, np.float64)
        for amount in ("tau", "cost", "attack_loss", "migration_cost", "compromised", "reward")
    ],
    align=True,
)


@jit
def _hits(p: np.ndarray, offsets: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Σ_j A_kj p_j: the chance that attack k meets the configuration that runs."""
    hits = np.empty((len(p), len(offsets) - 1))
    for row in range(len(p)):
        for k in range(len(offsets) - 1):
            total = 0.0
            for place in range(offsets[k], offsets[k + 1]):
                total += p[row, members[place]]
            hits[row, k] = total
    return hits


@jit
def _respond(
    hits: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    shares: np.ndarray,
    starts: np.ndarray,
    outcomes: np.ndarray,
    choices: np.ndarray | None,
    gains: np.ndarray | None,
) -> None:
    """Attacker y picks the k that makes w_k(τ) Σ_j A_kj p_j greatest, or the first in a tie.

    The attack loss is the sum of those maxima, weighted by s_y. The target is the choice that
    adds most to it.
    """
    choice: Any  # unsigned, as `k` is
    for row in range(len(hits)):
        loss, compromised, target, largest = 0.0, 0.0, np.uint64(0), -1.0
        for y in range(len(shares)):
            choice, best = np.uint64(0), -1.0
            for k in range(np.uint64(starts[y]), np.uint64(starts[y + 1])):  # no wrap-around check
                gain = hits[row, k] * loss_rates[k] * overshoot[row, k]
                if gain > best:
                    choice, best = k, gain
                if gains is not None:
                    gains[row, k] = gain
            if choices is not None:
                choices[row, y] = choice
            loss += shares[y] * best
            compromised += shares[y] * hits[row, choice] * overshoot[row, choice]
            if shares[y] * best > largest:
                target, largest = choice, shares[y] * best
        outcomes[row]["target"] = target
        outcomes[row]["attack_loss"] = loss
        outcomes[row]["compromised"] = compromised


@jit
def _pay(rows: np.ndarray, p: np.ndarray, migration_cost: np.ndarray, outcomes: np.ndarray) -> None:
    """c = attack loss + Σ_j p_j m_ij."""
    for row in range(len(p)):
        migration = 0.0
        for j in range(p.shape[1]):
            migration += p[row, j] * migration_cost[rows[row], j]
        outcomes[row]["migration_cost"] = migration
        outcomes[row]["cost"] = outcomes[row]["attack_loss"] + migration


def _attacked(
    scenario: Scenario,
    p: np.ndarray,
    tau: np.ndarray,
    choices: np.ndarray | None = None,
    gains: np.ndarray | None = None,
) -> np.ndarray:
    attacks, outcomes = scenario.attacks, np.empty(len(tau), OUTCOME)
    shares, starts, offsets, members = attacks.layout
    hits = p if attacks.is_identity else _hits(p, offsets, members)
    overshoot = attacks.overshoot(tau)
    _respond(hits, overshoot, attacks.loss_rates, shares, starts, outcomes, choices, gains)
    return outcomes


def _writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Numba would compile a second version for read-only arrays."""
    return [np.require(array, requirements=["C", "W"]) for array in arrays]


def expected_outcomes(
    scenario: Scenario, states: np.ndarray, p: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """An OUTCOME for each decision, with the target, the costs and the compromised time:

    c = Σ_y s_y max over y's attacks k of w_k(τ) Σ_j A_kj p_j + Σ_j p_j m_ij.
    """
    outcomes = _attacked(scenario, p, tau)
    _pay(states, p, scenario.migration_cost, outcomes)
    return outcomes


def policy_outcomes(scenario: Scenario, transitions: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The expected outcome of a policy's decision in each state."""
    return expected_outcomes(scenario, np.arange(scenario.n), *_writable(transitions, periods))


def repeated_costs(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The mean c of each decision if every state takes it, so that i too is drawn from p."""
    outcomes = _attacked(scenario, *_writable(p, tau))
    _pay(np.arange(len(p)), p, p @ scenario.migration_cost, outcomes)
    return outcomes["cost"]


def responses(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each decision: every attacker's choice, and the loss that every attack would cause."""
    choices = np.empty((len(p), len(scenario.attacks.shares)), np.int64)
    gains = np.empty((len(p), len(scenario.attacks)))
    p, tau = _writable(p, tau)
    _attacked(scenario, p, tau, choices, gains)
    return choices, gains

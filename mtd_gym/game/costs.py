"""The exact expected costs of decisions: a step with exact overshoots, and with no move."""

from typing import Any

import numpy as np

from mtd_gym.game.outcome import Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import Rules, best_attacks, step
from mtd_gym.scenario import Scenario


def expected_outcomes(
    scenario: Scenario,
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    attacker: Any = None,
) -> Outcome:
    """The target, the costs and the compromised time of each decision. `attacker` is `step`'s."""
    states, p, tau = _writable(states, p, tau)
    return step(GameArrays.of(scenario), Rules(), states, p, tau, attacker=attacker)


def policy_outcomes(
    scenario: Scenario,
    transitions: np.ndarray,
    periods: np.ndarray,
    attacker: Any = None,
) -> Outcome:
    """The expected outcome of a policy's decision in each state."""
    return expected_outcomes(scenario, np.arange(scenario.n), transitions, periods, attacker)


def repeated_costs(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The mean c of each decision if every state takes it, so that i too is drawn from p."""
    losses = expected_outcomes(scenario, np.zeros(len(p), np.int64), p, tau)["attack_loss"]
    return losses + ((p @ scenario.migration_cost) * p).sum(axis=1)


def responses(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each decision: every attacker's choice, and the loss that every attack would cause."""
    params, (p, tau) = GameArrays.of(scenario), _writable(p, tau)
    hits, overshoot = params.hits(p), params.overshoot(tau)
    choices = best_attacks(hits, overshoot, params.loss_rates, params.firsts)
    return choices, hits * params.loss_rates * overshoot


def _writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Numba would compile a second version for read-only arrays."""
    return [each if each.flags.carray else each.copy() for each in arrays]

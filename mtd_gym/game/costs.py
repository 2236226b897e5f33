"""The exact expected costs of decisions, for planners and scorers.

They come from the environments' own step, with exact overshoots in place of the table, and with no
random draws. Throughout, p has shape (batch, n), and states and τ have shape (batch,).
"""

import numpy as np

from mtd_gym.game.outcome import Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import ChooseAttacks, Rules, best_attacks, step
from mtd_gym.scenario import Scenario


def expected_outcomes(
    scenario: Scenario,
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    attacker: ChooseAttacks | None = None,
) -> Outcome:
    """The target, the expected costs and the expected compromised time of each decision.

    No move is drawn, so the outcome has no next state. The attacker best-responds by default.
    """
    states, p, tau = _writable(states, p, tau)
    return step(GameArrays.of(scenario), Rules(), states, p, tau, choose_attacks=attacker)


def policy_outcomes(
    scenario: Scenario,
    transitions: np.ndarray,
    periods: np.ndarray,
    attacker: ChooseAttacks | None = None,
) -> Outcome:
    """The `expected_outcomes` of a policy in each of its n states.

    Row i of ``transitions``, (n, n), is its p in state i, and entry i of ``periods``, (n,), its τ.
    """
    return expected_outcomes(scenario, np.arange(scenario.n), transitions, periods, attacker)


def repeated_costs(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """For each decision, the mean cost of a period if that decision is made in every state.

    The state is then drawn from p too, so the mean migration cost is Σ_ij p_i m_ij p_j.
    """
    any_states = np.zeros(len(p), np.int64)  # the attack loss does not depend on the state
    attack_losses = expected_outcomes(scenario, any_states, p, tau)["attack_loss"]
    return attack_losses + ((p @ scenario.migration_cost) * p).sum(axis=1)


def responses(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the attackers would answer each decision.

    Returns:
        Each attacker's best attack, with shape (batch, attackers), and the expected loss that each
        attack would cause, with shape (batch, attacks).
    """
    arrays = GameArrays.of(scenario)
    p, tau = _writable(p, tau)
    hit_probabilities = arrays.hit_probabilities(p)
    overshoot = arrays.overshoot(tau)
    best = best_attacks(hit_probabilities, overshoot, arrays.loss_rates, arrays.firsts)
    return best, hit_probabilities * arrays.loss_rates * overshoot


def _writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Writable, contiguous arrays. For any other kind, Numba would compile the step once more."""
    return [array if array.flags.carray else array.copy() for array in arrays]

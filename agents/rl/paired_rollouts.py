"""The training data of ``ppo-general``: every period in every state, played with opposite noises.

A rollout starts each drawn scenario in every state, and tries each period twice: once with a
noise added to the moves' weights, and once with that noise subtracted. `play_pairs` collects what
the environment charges, and `learning_targets` turns that into targets for the network.

Below, n is the number of configurations, p the move probabilities, τ the period and c its cost.
PERIODS is the number of log-spaced periods at which a family's observation shows the exposures.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtd_gym.env.family.environments import FamilyVectorEnv
from mtd_gym.env.family.observations import PERIODS
from mtd_gym.game.actions import exposure_moves

ENVS_PER_SCENARIO = 2 * PERIODS  # a pair for each period

_PERIOD_POSITIONS = np.linspace(-1.0, 1.0, PERIODS)  # each period as the last entry of an action
_NOISE_SIGNS = np.array([1.0, -1.0])
_POLICY_ITERATIONS = 4
_TEMPERATURE = 0.02  # periods within about this share of a period's cost count as equally good
_ADVANTAGE_SCALE = 10
_LARGEST_ADVANTAGE = 5
_UNIFORM_STATE_WEIGHT = 0.5  # is spread over all states, so that rarely visited ones count too
_TINY = 1e-30  # keeps a divisor above zero


class PairedRollout(NamedTuple):
    """What one rollout played and paid. The axis of length 2 is the sign of the noise: +, then −.

    Attributes:
        p: The move probabilities, with shape (scenarios, n, PERIODS, 2, n).
        costs: The cost c of each step, with shape (scenarios, n, PERIODS, 2).
        tau: The period of each step, with the same shape.
    """

    p: np.ndarray
    costs: np.ndarray
    tau: np.ndarray


class LearningTargets(NamedTuple):
    """What the network should learn from a `PairedRollout`.

    Attributes:
        period_probabilities: A distribution over the periods in each state, which favours the
            best ones. Its shape is (scenarios, n, PERIODS).
        advantages: How much better the action with the added noise was than its opposite, scaled
            and clipped, with the same shape.
        state_weights: The weight of each state in the loss, with shape (scenarios, n, 1).
    """

    period_probabilities: np.ndarray
    advantages: np.ndarray
    state_weights: np.ndarray


def min_probability_of(observations: Mapping[str, np.ndarray]) -> float:
    """The floor α on every move probability, which all scenarios of a batch share."""
    _, _, alpha = observations["bounds"][0]
    return float(alpha)


def plain_actions(p: np.ndarray, alpha: float, period_indices: np.ndarray) -> np.ndarray:
    """The actions in the plain encoding, with shape (batch, n + 1), for a batch of decisions.

    Args:
        p: The move probabilities, with shape (batch, n).
        alpha: The floor on every move probability.
        period_indices: Each period's index among the PERIODS, with shape (batch,).
    """
    excess = p - alpha
    weights = 2 * excess / np.maximum(excess.max(axis=1, keepdims=True), _TINY) - 1
    return np.column_stack([weights, _PERIOD_POSITIONS[period_indices]])


def play_pairs(
    env: FamilyVectorEnv,
    scenario_seeds: np.ndarray,
    observations: Mapping[str, np.ndarray],
    means: np.ndarray,
    noise: np.ndarray,
) -> PairedRollout:
    """Play one step from each state of each scenario, at every period and with both signs.

    Args:
        env: It has ENVS_PER_SCENARIO sub-environments in a row for each scenario.
        scenario_seeds: The scenario of each sub-environment.
        observations: One observation for each scenario.
        means: The moves' weights in the exposure encoding, with shape (scenarios, n, PERIODS, n).
        noise: What is added to those weights and subtracted from them, with the same shape.
    """
    scenarios, n = observations["state"].shape
    alpha = min_probability_of(observations)
    # These two have a row for each sub-environment: by scenario, then by period, then by sign.
    period_indices = np.tile(np.arange(PERIODS).repeat(2), scenarios)
    exposure = observations["exposure"].reshape(-1, n).repeat(2, axis=0).astype(float)

    by_state = []
    for state in range(n):
        weights = means[:, state, :, None] + _NOISE_SIGNS[:, None] * noise[:, state, :, None]
        p = exposure_moves(weights.reshape(-1, n), exposure, alpha)
        env.reset(options={"scenario_seed": scenario_seeds, "config": state})
        *_, infos = env.step(plain_actions(p, alpha, period_indices))
        columns = np.column_stack([p, infos["cost"], infos["tau"]])
        by_state.append(columns.reshape(scenarios, PERIODS, 2, n + 2))
    played = np.stack(by_state, axis=1)
    return PairedRollout(p=played[..., :n], costs=played[..., n], tau=played[..., n + 1])


def learning_targets(rollout: PairedRollout) -> LearningTargets:
    """Judge each step of a rollout by its action value, in units of the mean cost of a period."""
    n = rollout.costs.shape[1]
    q, visits, mean_cost = _action_values(rollout)
    unit = np.maximum(mean_cost, _TINY)[:, None, None]

    period_q = q.mean(axis=3)
    odds = np.exp((period_q.min(axis=2, keepdims=True) - period_q) / (_TEMPERATURE * unit))
    advantages = _ADVANTAGE_SCALE * (q[..., 1] - q[..., 0]) / unit
    return LearningTargets(
        period_probabilities=odds / odds.sum(axis=2, keepdims=True),
        advantages=np.clip(advantages, -_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE),
        state_weights=(visits + _UNIFORM_STATE_WEIGHT / n)[..., None],
    )


def _action_values(rollout: PairedRollout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run a few rounds of policy iteration over the periods, on what the rollout played and paid.

    A policy here takes one period in each state, with the mean p and c of that period's pair. Its
    cost rate ρ and its relative values h solve h_i + ρτ_i = c_i + p_i·h, with h_0 = 0.

    Returns:
        The action value q = c + p·h − ρτ of each step, where lower is better, with shape
        (scenarios, n, PERIODS, 2). The stationary distribution of the last policy that was
        evaluated, (scenarios, n). And the mean cost of a period, (scenarios,).
    """
    scenarios, n = rollout.costs.shape[:2]
    scenario, state = np.ogrid[:scenarios, :n]
    pair_p = rollout.p.mean(axis=3)
    pair_costs = rollout.costs.mean(axis=3)
    pair_tau = rollout.tau[..., 0]

    chosen = (pair_costs / pair_tau).argmin(axis=2)
    for _ in range(_POLICY_ITERATIONS):
        system = np.eye(n) - pair_p[scenario, state, chosen]
        system[..., 0] = pair_tau[scenario, state, chosen]  # h_0 = 0 frees this column for ρ
        inverse = np.linalg.inv(system)
        h = np.einsum("bij,bj->bi", inverse, pair_costs[scenario, state, chosen])
        cost_rate = h[:, 0, None, None, None].copy()
        h[:, 0] = 0.0
        # The axes are scenario b, state i, period t, sign s and next state j.
        q = rollout.costs + np.einsum("bitsj,bj->bits", rollout.p, h) - cost_rate * rollout.tau
        chosen = q.mean(axis=3).argmin(axis=2)

    # The inverse's first row turns costs into ρ, so it is proportional to the visits.
    visits = inverse[:, 0] / inverse[:, 0].sum(axis=1, keepdims=True)
    mean_cost = (visits * pair_costs[scenario, state, chosen]).sum(axis=1)
    return q, visits, mean_cost

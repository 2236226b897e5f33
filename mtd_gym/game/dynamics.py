"""The rules of the game, shared by both environments and the evaluator."""

import numpy as np

from mtd_gym import fields
from mtd_gym.jit import jit
from mtd_gym.scenario import Scenario

# The rows of the two tables that a step returns.
INDEX_KEYS = ("config", "target")
AMOUNT_KEYS = ("tau", "cost", "attack_loss", "migration_cost", "compromised")
CONFIG, TARGET = range(2)
TAU, COST, ATTACK_LOSS, MIGRATION_COST, COMPROMISED, REWARD = range(6)


@jit
def _expect(
    states: np.ndarray,
    p: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    migration_cost: np.ndarray,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """The two terms of c = max_j p_j w_j(τ) + Σ_j p_j m_ij. Ties go to the first j."""
    for k in range(len(states)):
        target, loss, migration = 0, -1.0, 0.0
        for j in range(p.shape[1]):
            gain = p[k, j] * loss_rates[j] * overshoot[k, j]
            if gain > loss:
                target, loss = j, gain
            migration += p[k, j] * migration_cost[states[k], j]
        indices[TARGET, k] = target
        amounts[ATTACK_LOSS, k] = loss
        amounts[MIGRATION_COST, k] = migration
        amounts[COMPROMISED, k] = p[k, target] * overshoot[k, target]


@jit
def _migrate(p: np.ndarray, draws: np.ndarray, indices: np.ndarray) -> None:
    for k in range(len(p)):
        chosen, cumulative = 0, 0.0
        for j in range(p.shape[1] - 1):
            cumulative += p[k, j]
            chosen += cumulative <= draws[k, 0]
        indices[CONFIG, k] = chosen


@jit
def _charge(tau: np.ndarray, per_time: bool, amounts: np.ndarray) -> None:
    for k in range(len(tau)):
        cost = amounts[ATTACK_LOSS, k] + amounts[MIGRATION_COST, k]
        amounts[TAU, k] = tau[k]
        amounts[COST, k] = cost
        amounts[REWARD, k] = -cost / tau[k] if per_time else -cost


def expected_outcomes(
    scenario: Scenario, states: np.ndarray, p: np.ndarray, tau: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step tables with the target, both costs and the compromised time filled in."""
    indices, amounts = np.empty((2, len(tau)), np.int64), np.empty((6, len(tau)))
    overshoot = scenario._overshoot(tau)
    _expect(states, p, overshoot, scenario.loss_rates, scenario.migration_cost, indices, amounts)
    return indices, amounts


class Dynamics:
    """Plays one period in each of a batch of games. Randomness comes in as uniform draws."""

    def __init__(self, scenario: Scenario, outcomes: str, dynamics: str, reward: str) -> None:
        self.scenario = scenario
        self.sampled = fields.choice(outcomes, "outcomes", ("expected", "sampled")) == "sampled"
        self.uniformized = (
            fields.choice(dynamics, "dynamics", ("semi-markov", "uniformized")) == "uniformized"
        )
        self.per_time = fields.choice(reward, "reward", ("rate", "cost")) == "rate"
        self.draws = 1 + self.sampled + self.uniformized  # taken by every step and every reset

    def requested_start(self, options: dict | None) -> int | None:
        """Other options are ignored, since libraries such as Minari pass their own."""
        if not options or "config" not in options:
            return None
        return fields.whole(options["config"], "options['config']", 0, self.scenario.n - 1)

    def start(self, draws: np.ndarray, config: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        indices = np.full((2, len(draws)), -1, np.int64)
        indices[CONFIG] = draws[:, 0] * self.scenario.n if config is None else config
        return indices, np.zeros((6, len(draws)))

    def step(
        self, states: np.ndarray, p: np.ndarray, tau: np.ndarray, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        indices, amounts = expected_outcomes(self.scenario, states, p, tau)
        _migrate(p, draws, indices)
        if self.sampled:
            self._sample(states, tau, draws[:, 1], indices, amounts)
        if self.uniformized:  # p̃ = γ (p − δ) / τ + δ: the move happens with probability γ / τ
            stays = draws[:, -1] * tau >= self.scenario.min_period
            indices[CONFIG, stays] = states[stays]
        _charge(tau, self.per_time, amounts)
        return indices, amounts

    def _sample(
        self,
        states: np.ndarray,
        tau: np.ndarray,
        draws: np.ndarray,
        indices: np.ndarray,
        amounts: np.ndarray,
    ) -> None:
        configs, targets = indices
        guessed = configs == targets
        amounts[COMPROMISED] = 0.0
        for j in set(configs[guessed].tolist()):
            hit = guessed & (configs == j)
            attack_time = self.scenario._attack_times[j].quantile(draws[hit])
            amounts[COMPROMISED, hit] = np.maximum(tau[hit] - attack_time, 0.0)
        amounts[ATTACK_LOSS] = self.scenario.loss_rates[configs] * amounts[COMPROMISED]
        amounts[MIGRATION_COST] = self.scenario.migration_cost[states, configs]

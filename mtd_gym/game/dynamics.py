"""One period of play: the move, and what happened or is expected to."""

import numpy as np

from mtd_gym import fields
from mtd_gym.game.rules import OUTCOME, expected_outcomes, responses
from mtd_gym.jit import jit
from mtd_gym.scenario import Scenario

OUTCOMES = ("expected", "sampled")


@jit
def _migrate(p: np.ndarray, draws: np.ndarray, outcomes: np.ndarray) -> None:
    """The next configuration is j with probability p_j."""
    for k in range(len(p)):
        chosen, cumulative = 0, 0.0
        for j in range(p.shape[1] - 1):
            cumulative += p[k, j]
            chosen += cumulative <= draws[k, 0]
        outcomes[k]["config"] = chosen


@jit
def _reward(tau: np.ndarray, per_time: bool, outcomes: np.ndarray) -> None:
    for k in range(len(tau)):
        cost = outcomes[k]["cost"]
        outcomes[k]["tau"] = tau[k]
        outcomes[k]["reward"] = -cost / tau[k] if per_time else -cost


class Dynamics:
    """Plays one period in each of a batch of games. Randomness comes in as uniform draws."""

    def __init__(self, scenario: Scenario, outcomes: str, dynamics: str, reward: str) -> None:
        self.scenario = scenario
        self.sampled = fields.choice(outcomes, "outcomes", OUTCOMES) == "sampled"
        self.uniformized = (
            fields.choice(dynamics, "dynamics", ("semi-markov", "uniformized")) == "uniformized"
        )
        self.per_time = fields.choice(reward, "reward", ("rate", "cost")) == "rate"
        # Every step and every reset draws for the move, the attack time, the attacker and the stay.
        several = len(scenario.attacks.shares) > 1
        self.draws = 1 + self.sampled + (self.sampled and several) + self.uniformized

    def requested_start(self, options: dict | None) -> int | None:
        """Other options are ignored, since libraries such as Minari pass their own."""
        if not options or "config" not in options:
            return None
        return fields.whole(options["config"], "options['config']", 0, self.scenario.n - 1)

    def start(self, draws: np.ndarray, config: int | None = None) -> np.ndarray:
        outcomes = np.zeros(len(draws), OUTCOME)
        outcomes["config"] = draws[:, 0] * self.scenario.n if config is None else config
        outcomes["target"] = -1
        return outcomes

    def step(
        self, states: np.ndarray, p: np.ndarray, tau: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        """An OUTCOME for each game."""
        outcomes = expected_outcomes(self.scenario, states, p, tau)
        _migrate(p, draws, outcomes)
        if self.sampled:
            if len(self.scenario.attacks.shares) > 1:
                outcomes["target"] = self._drawn_attackers_choice(p, tau, draws[:, 2])
            self._sample(states, tau, draws[:, 1], outcomes)
        if self.uniformized:  # p̃ = γ (p − δ) / τ + δ: the move happens with probability γ / τ
            stays = draws[:, -1] * tau >= self.scenario.min_period
            outcomes["config"][stays] = states[stays]
        _reward(tau, self.per_time, outcomes)
        return outcomes

    def _drawn_attackers_choice(
        self, p: np.ndarray, tau: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        """Attacker y comes with probability s_y."""
        bounds = np.cumsum(self.scenario.attacks.shares)
        attackers = np.searchsorted(bounds[:-1], draws * bounds[-1], side="right")
        choices, _ = responses(self.scenario, p, tau)
        return choices[np.arange(len(tau)), attackers]

    def _sample(
        self, states: np.ndarray, tau: np.ndarray, draws: np.ndarray, outcomes: np.ndarray
    ) -> None:
        """What happened: c = A_kj L_k (τ − a_k)⁺ + m_ij, for the drawn j and a_k."""
        attacks, configs, targets = self.scenario.attacks, outcomes["config"], outcomes["target"]
        met, compromised = attacks.reach[targets, configs], np.zeros(len(tau))
        for k in set(targets[met].tolist()):
            hit = met & (targets == k)
            compromised[hit] = np.maximum(tau[hit] - attacks.times[k].quantile(draws[hit]), 0.0)
        outcomes["compromised"] = compromised
        outcomes["attack_loss"] = loss = attacks.loss_rates[targets] * compromised
        outcomes["migration_cost"] = migration = self.scenario.migration_cost[states, configs]
        outcomes["cost"] = loss + migration

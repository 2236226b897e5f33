"""How ``ppo-timing`` chooses when to move: a learned table picks the period, before the moves.

Below, i is the state, τ the period, p the move probabilities and c the cost of a period.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from mtd_gym import Scenario
from mtd_gym.agents.registry.settings import TimingSettings
from mtd_gym.game.actions import decode, from_exposure

# What a vector environment's step returns: observations, rewards, terminated, truncated and infos.
VectorTransition = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class PeriodTable:
    """Average-reward Q-learning over log-spaced periods: Q(i, τ) = E[r + ρ d + V(next state)].

    Here r is a step's reward, d its duration, ρ the cost rate, and V(i) the greatest Q(i, τ). For
    the relative reward r = −c and d = τ; for the rate reward r = −c / τ and d = 1. The term ρ d is
    added on reading, so that old entries do not go stale as ρ moves.

    The methods take ``states`` and ``choices`` with shape (batch,). A choice is a period's index.

    Attributes:
        positions: Each period as the last entry of an action, from −1 to 1, with shape (periods,).
        best: The greedy choice in each state, with shape (n,).
        epsilon: The probability of a random choice while exploring.
        values: V, with shape (n,).
        cost_rate: ρ.
    """

    def __init__(self, n: int, settings: TimingSettings, rng: np.random.Generator) -> None:
        self.positions = np.linspace(-1.0, 1.0, settings.periods)
        self.best = np.full(n, settings.periods // 2)
        self.epsilon = settings.first_epsilon
        self.values = np.zeros(n)
        self.cost_rate = 0.0
        self._rng = rng
        self._decay = 1 - 1 / settings.memory  # of the counts, at each update
        self._means = np.zeros((n, settings.periods))  # of r + V(next state)
        self._counts = np.zeros((n, settings.periods))
        self._durations = np.zeros(settings.periods)  # d, for the periods that have been tried

    def choose(self, states: np.ndarray, explore: bool) -> np.ndarray:
        """The choice for each state: greedy, or ε-greedy with ``explore``."""
        choices = self.best[states]
        if explore:
            is_random = self._rng.random(len(states)) < self.epsilon
            choices[is_random] = self._rng.integers(len(self.positions), size=is_random.sum())
        return choices

    def learn(
        self, states: np.ndarray, choices: np.ndarray, returns: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        """Update the table from a batch of steps.

        ``returns`` holds each step's one-step return r + V(next state), and ``durations`` its d.

        Returns:
            The advantage of each step: how far its return lies above the mean of its table cell.
        """
        self._durations[choices] = durations
        self._update_means(states, choices, returns)
        self._update_greedy_policy()
        return returns - self._means[states, choices]

    def observations(self, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """What the policy for p sees: the state and the period's position, (batch, 2)."""
        return np.column_stack([states, self.positions[choices]]).astype(np.float32)

    def full_actions(self, weights: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """The actions, (batch, n + 1), for the moves' weights, (batch, n), and the choices."""
        return np.column_stack([weights, self.positions[choices]])

    def _update_means(self, states: np.ndarray, choices: np.ndarray, returns: np.ndarray) -> None:
        shape, size = self._means.shape, self._means.size
        cells = np.ravel_multi_index((states, choices), shape)
        errors = returns - self._means[states, choices]
        self._counts *= self._decay
        self._counts += np.bincount(cells, minlength=size).reshape(shape)
        total_error = np.bincount(cells, weights=errors, minlength=size).reshape(shape)
        tried = self._counts > 0
        self._means[tried] += total_error[tried] / self._counts[tried]

    def _update_greedy_policy(self) -> None:
        """Update the best choice and V in each state that has been visited, and ρ."""
        tried = self._counts > 0
        visited = tried.any(axis=1)
        q = np.where(tried, self._means + self.cost_rate * self._durations, -np.inf)[visited]
        self.best[visited] = q.argmax(axis=1)
        values = q.max(axis=1)

        # V is kept at mean zero, so the mean of max Q is the error in ρ.
        greedy_durations = self._durations[self.best[visited]]
        correction = -values.mean() / greedy_durations.mean()
        self.cost_rate += correction
        self.values[visited] = values + correction * greedy_durations


class PeriodFirst(gym.vector.VectorWrapper):
    """The environment of the policy for p: the period is given, and the reward is an advantage.

    The wrapper owns a `PeriodTable`, which chooses each period and learns from each step. An
    observation is the state's index and the period's position. An action is the n moves' weights.

    The value of the next state is averaged over the agent's own p rather than read at the state
    that was drawn. That removes most of the noise, and needs nothing that the agent does not know.
    """

    def __init__(
        self, env: gym.vector.VectorEnv, scenario: Scenario, settings: TimingSettings, seed: int
    ) -> None:
        super().__init__(env)
        n = scenario.n
        rng = np.random.default_rng([seed, 1])  # the 1 sets it apart from the environments' streams
        self.table = PeriodTable(n, settings, rng)
        self._scenario = scenario
        self._settings = settings
        self._steps = 0
        self.single_observation_space = gym.spaces.Box(-1.0, float(n), (2,), np.float32)
        self.single_action_space = gym.spaces.Box(-1.0, 1.0, (n,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset the inner environment, and choose the first periods."""
        one_hot, infos = self.env.reset(seed=seed, options=options)
        return self._choose_periods(one_hot), infos

    def step(self, actions: np.ndarray) -> VectorTransition:
        """Play these weights with the chosen periods, update the table, and choose again."""
        plain_actions = self.table.full_actions(actions, self._choices)
        if self._settings.encoding == "exposure":
            plain_actions = from_exposure(self._scenario, plain_actions)
        p, _ = decode(self._scenario, plain_actions)
        one_hot, _, terminated, truncated, infos = self.env.step(plain_actions)
        rewards = self._learn(p, infos["cost"], infos["tau"])
        self._lower_epsilon()
        return self._choose_periods(one_hot), rewards, terminated, truncated, infos

    def _learn(self, p: np.ndarray, costs: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """Update the table from one step. Returns the rewards for the policy for p."""
        table = self.table
        durations = tau
        if self._settings.reward == "rate":
            costs = costs / tau
            durations = np.ones_like(tau)
        returns = p @ table.values - costs
        advantages = table.learn(self._states, self._choices, returns, durations)
        # As a share of the cost rate, so that neither units nor the period's length matter.
        cost_rate = abs(table.cost_rate) if table.cost_rate != 0 else 1.0
        return advantages / (durations * cost_rate)

    def _lower_epsilon(self) -> None:
        settings = self._settings
        self._steps += self.num_envs
        left = max(1 - self._steps / settings.steps, 0.0)  # the share of the budget
        self.table.epsilon = left * settings.first_epsilon + (1 - left) * settings.last_epsilon

    def _choose_periods(self, one_hot: np.ndarray) -> np.ndarray:
        """Choose the next period in each of these states. Returns the outer observations."""
        self._states = one_hot.argmax(axis=1)
        self._choices = self.table.choose(self._states, explore=True)
        return self.table.observations(self._states, self._choices)

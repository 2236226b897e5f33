"""The "when" half of ppo-timing: a learned table Q(i, τ) picks the period before p is chosen."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from mtd_gym import Scenario
from mtd_gym.agents.registry.settings import TimingSettings
from mtd_gym.game import actions as codec


class PeriodTable:
    """Average-reward Q-learning over log-spaced periods: Q(i, τ) = E[r + ρ d + V(next)].

    For the relative reward r = −c and d = τ; for the rate reward r = −c / τ and d = 1. The term
    ρ d is added on reading, so that old entries do not go stale as ρ moves.
    """

    def __init__(self, n: int, settings: TimingSettings, rng: np.random.Generator) -> None:
        self.positions = np.linspace(-1.0, 1.0, settings.periods)  # the action's last entry
        self.best = np.full(n, settings.periods // 2)
        self.epsilon = settings.first_epsilon
        self.values = np.zeros(n)
        self.rate = 0.0
        self.rng = rng
        self._keep = 1 - 1 / settings.memory
        self._means = np.zeros((n, settings.periods))
        self._counts = np.zeros((n, settings.periods))
        self._durations = np.zeros(settings.periods)

    def choose(self, states: np.ndarray, explore: bool) -> np.ndarray:
        choices = self.best[states]
        if explore:
            random = self.rng.random(len(states)) < self.epsilon
            choices[random] = self.rng.integers(len(self.positions), size=random.sum())
        return choices

    def learn(
        self, states: np.ndarray, choices: np.ndarray, returns: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        """Take in samples of r + V(next). Returns how far each lies above its cell's mean."""
        shape = self._means.shape
        cells = np.ravel_multi_index((states, choices), shape)
        errors = returns - self._means[states, choices]
        self._durations[choices] = durations
        self._counts *= self._keep
        self._counts += np.bincount(cells, minlength=self._means.size).reshape(shape)
        total_error = np.bincount(cells, errors, self._means.size).reshape(shape)
        tried = self._counts > 0
        self._means[tried] += total_error[tried] / self._counts[tried]

        # V is kept at mean zero, so the mean of max Q is the error in ρ.
        seen = tried.any(axis=1)
        q = np.where(tried, self._means + self.rate * self._durations, -np.inf)[seen]
        self.best[seen], values = q.argmax(axis=1), q.max(axis=1)
        greedy_durations = self._durations[self.best[seen]]
        correction = -values.mean() / greedy_durations.mean()
        self.rate += correction
        self.values[seen] = values + correction * greedy_durations
        return returns - self._means[states, choices]

    def observe(self, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """What the policy for p sees: the state's index and the chosen period's position."""
        return np.column_stack([states, self.positions[choices]]).astype(np.float32)

    def complete(self, weights: np.ndarray, choices: np.ndarray) -> np.ndarray:
        return np.column_stack([weights, self.positions[choices]])


class PeriodFirst(gym.vector.VectorWrapper):
    """The game as the policy for p sees it: the period is given, and the reward is an advantage.

    The value of the next state is averaged over the agent's own p rather than read at the state
    that was drawn. That removes most of the noise, and needs nothing that the agent does not know.
    """

    def __init__(
        self, env: gym.vector.VectorEnv, scenario: Scenario, settings: TimingSettings, seed: int
    ) -> None:
        super().__init__(env)
        n = scenario.n
        self.table = PeriodTable(n, settings, np.random.default_rng([seed, 1]))
        self._scenario, self._settings = scenario, settings
        self._steps = 0
        self.single_observation_space = gym.spaces.Box(-1.0, float(n), (2,), np.float32)
        self.single_action_space = gym.spaces.Box(-1.0, 1.0, (n,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._choose(observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        table, settings = self.table, self._settings
        plain = table.complete(actions, self._choices)
        if settings.encoding == "exposure":
            plain = codec.from_exposure(self._scenario, plain)
        p, _ = codec.decode(self._scenario, plain)
        observations, _, terminated, truncated, infos = self.env.step(plain)

        cost, durations = infos["cost"], infos["tau"]
        if settings.reward == "rate":
            cost, durations = cost / durations, np.ones_like(durations)
        advantages = table.learn(self._states, self._choices, p @ table.values - cost, durations)
        # As a share of the cost rate, so that neither units nor the period's length matter.
        rewards = advantages / (durations * (abs(table.rate) or 1.0))

        self._steps += self.num_envs
        left = max(1 - self._steps / settings.steps, 0.0)
        table.epsilon = left * settings.first_epsilon + (1 - left) * settings.last_epsilon
        return self._choose(observations), rewards, terminated, truncated, infos

    def _choose(self, observations: np.ndarray) -> np.ndarray:
        self._states = observations.argmax(axis=1)
        self._choices = self.table.choose(self._states, explore=True)
        return self.table.observe(self._states, self._choices)

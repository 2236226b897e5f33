"""The ``MTD-v0`` environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import fields
from mtd_gym.env.base import EnvBase
from mtd_gym.env.display import Display
from mtd_gym.game import actions
from mtd_gym.game.attackers import BEST_RESPONSE
from mtd_gym.scenario import DEFAULT, ScenarioLike

_ONLY = np.arange(1)


class MTDEnv(EnvBase, gym.Env[np.ndarray, Any]):
    """A defender picks where to migrate and how long to stay, against a myopic attacker.

    The observation is one-hot: the configuration that ran in the period just ended. The action has
    n weights for the next configuration, and then the period on a log scale, all between −1 and 1.
    The objective is Σc / Στ, which is not the mean reward: score policies with ``evaluate``.
    Episodes never terminate, and ``gym.make`` truncates them after 200 steps.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        outcomes: ``"expected"``, or ``"sampled"`` to charge what happened.
        dynamics: ``"semi-markov"``, or ``"uniformized"`` for the paper's p̃.
        reward: ``"rate"`` for −c / τ, or ``"cost"`` for −c.
        attacker: ``"best-response"``, ``"quantal"``, ``"mistaken"`` or ``"observer"``; a dict with
            that as ``kind``, and its settings; or your own, as docs/attackers.md describes.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
    """

    metadata = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT,
        *,
        outcomes: str = "expected",
        dynamics: str = "semi-markov",
        reward: str = "rate",
        attacker: Any = BEST_RESPONSE,
        render_mode: str | None = None,
    ) -> None:
        self.observation_space, self.action_space = self._set_up(
            scenario, outcomes, dynamics, reward, attacker, 1
        )
        self.render_mode = render_mode
        self._timeline = None
        if render_mode is not None:
            fields.choice(render_mode, "render_mode", self.metadata["render_modes"])
            self._timeline = Display(self._dynamics, render_mode, self.metadata["render_fps"])
        self._n = self.scenario.n
        self._state: np.ndarray | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start in a uniformly drawn configuration, or in ``options["config"]``."""
        self._dynamics.require_valid(options)
        super().reset(seed=seed)
        if seed is not None:
            self._dynamics.attacker.forget(_ONLY)
        outcome = self._start(_ONLY, self.np_random.random((1, self._dynamics.draws)), options)
        if self._timeline is not None:
            self._timeline.scenario = self.scenario
        observation, _, info = self._enter(outcome)
        return observation, info

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        dynamics = self._dynamics
        p, tau = actions.decode(dynamics.scenario, actions.as_batch(action, (self._n + 1,)))
        self.decided = self._state, p
        for watcher in self._watchers:
            watcher(self._state, p, tau)
        draws = self.np_random.random((1, dynamics.draws))
        observation, reward, info = self._enter(dynamics.step(self._state, p, tau, draws))
        return observation, reward, False, False, info

    def render(self) -> Any:
        return None if self._timeline is None else self._timeline.render()

    def close(self) -> None:
        if self._timeline is not None:
            self._timeline.close()

    def _enter(self, outcome: np.ndarray) -> tuple[np.ndarray, float, dict]:
        self._state = outcome["config"]
        config, target, tau, cost, attack_loss, migration_cost, compromised, reward = outcome.item()
        if self._timeline is not None:
            self._timeline.record(config, target, tau, cost, compromised)
        info = {
            "config": config,
            "target": target,
            "tau": tau,
            "cost": cost,
            "attack_loss": attack_loss,
            "migration_cost": migration_cost,
            "compromised": compromised,
        }
        return self._observe(config), reward, info

    def _observe(self, config: int) -> Any:
        observation = np.zeros(self._n, np.float32)
        observation[config] = 1.0
        return observation

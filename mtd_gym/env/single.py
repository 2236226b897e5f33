"""The ``MTD-v0`` environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.env.base import EnvBase
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import CONFIG, TARGET, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.scenario import DEFAULT, ScenarioLike

_OBSERVED = np.dtype(np.float32)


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
        self._batch = self._new_batch(scenario, 1, Rules.of(outcomes, dynamics, reward), attacker)
        self._batch.set_render_mode(render_mode, self.metadata)
        self.observation_space = self._single_observation_space()
        self.action_space = self._single_action_space()
        self.render_mode, self._started = render_mode, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start in a uniformly drawn configuration, or in ``options["config"]``."""
        games = self._batch
        games.require_valid(options)
        super().reset(seed=seed)
        if seed is not None:
            games.attacker.forget(games.rows)
        games.start(games.rows, self.np_random.random((1, games.draws_per_step)), options)
        self._started = True
        observation, _, info = self._returned(games.as_started())
        return observation, info

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        games = self._batch
        p, tau = actions.decode(games.scenario, actions.as_batch(action, games.action_shape))
        draws = self.np_random.random(out=games.room_for_draws)
        # Only numbers leave this method, so the outcome before the last can serve again.
        last, outcome = games.last_outcome, games.play(p, tau, draws, spare=games.before_last)
        games.before_last = last
        observation, reward, info = self._returned(outcome)
        return observation, reward, False, False, info

    def render(self) -> Any:
        return self._batch.renderers[0].render() if self._batch.renderers else None

    def close(self) -> None:
        for renderer in self._batch.renderers:
            renderer.close()

    def _returned(self, outcome: Outcome) -> tuple[Any, float, dict]:
        """The observation, the reward and the info."""
        config, target = outcome.indices.item(CONFIG), outcome.indices.item(TARGET)
        tau, cost, loss, migration, compromised, reward, _ = outcome.amounts.ravel().tolist()
        info = {
            "config": config,
            "target": target,
            "tau": tau,
            "cost": cost,
            "attack_loss": loss,
            "migration_cost": migration,
            "compromised": compromised,
        }
        observation = np.zeros(self._batch.n, _OBSERVED)
        observation[config] = 1.0
        return observation, reward, info

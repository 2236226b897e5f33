"""The native vector form of ``MTD-v0``."""

import copy
import enum
import numbers
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from mtd_gym import fields
from mtd_gym.env import MTDEnv
from mtd_gym.env.base import EnvBase
from mtd_gym.env.display import Display
from mtd_gym.env.streams import Streams
from mtd_gym.errors import InputError
from mtd_gym.game import actions as codec
from mtd_gym.game.attackers import BEST_RESPONSE
from mtd_gym.game.rules import OUTCOME
from mtd_gym.scenario import DEFAULT, ScenarioLike

_INFO_KEYS = [key for key in OUTCOME.names or () if key != "reward"]
_MODES = {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
# Gymnasium 1.0 has no such enum.
AutoresetMode: Any = getattr(gym.vector, "AutoresetMode", None) or enum.Enum(
    "AutoresetMode", _MODES, module=__name__
)


class MTDVectorEnv(EnvBase, gym.vector.VectorEnv):
    """Many games in one array. Seed for seed, it returns what ``SyncVectorEnv`` returns.

    It takes the arguments of ``MTDEnv``, and ``autoreset_mode``: a member of Gymnasium's
    ``AutoresetMode`` or its value.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": MTDEnv.metadata["render_fps"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT,
        *,
        outcomes: str = "expected",
        dynamics: str = "semi-markov",
        reward: str = "rate",
        attacker: Any = BEST_RESPONSE,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = "NextStep",
    ) -> None:
        self.num_envs = fields.whole(num_envs, "num_envs", least=1)
        spaces = self._set_up(scenario, outcomes, dynamics, reward, attacker, self.num_envs)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(s, self.num_envs) for s in spaces)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(fields.choice(mode, "autoreset_mode", _MODES.values()))
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._step_limit = np.iinfo(np.int64).max
        if max_episode_steps not in (None, -1):  # gym.make reads -1 as no limit
            self._step_limit = fields.whole(max_episode_steps, "max_episode_steps", least=1)

        self.render_mode = render_mode
        self._timelines = []
        if render_mode is not None:
            fields.choice(render_mode, "render_mode", self.metadata["render_modes"])
            fps = self.metadata["render_fps"]
            self._timelines = [Display(self._dynamics, render_mode, fps) for _ in range(num_envs)]

        self._rows = np.arange(self.num_envs)
        self._streams = Streams(self.num_envs, self._dynamics.draws)
        self._states = np.zeros(self.num_envs, np.int64)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._started = False

    @property
    def episode_steps(self) -> int | None:
        """Internal: the time limit."""
        return self._step_limit if self._step_limit < np.iinfo(np.int64).max else None

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator seeds every game's stream from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._streams.seed(self._rows, generator.integers(2**63, size=self.num_envs).tolist())

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset all games, or those in ``options["reset_mask"]``."""
        mask = self._reset_mask(options)
        self._dynamics.require_valid(options)
        rows = np.flatnonzero(mask)
        seeds = self._seeds(seed)
        if seed is not None or not self._started:
            self._streams.seed(rows, seeds)
            self._dynamics.attacker.forget(rows[[seeds[row] is not None for row in rows.tolist()]])
        if isinstance(seed, int):
            super().reset(seed=seed)
        outcomes = np.zeros(self.num_envs, OUTCOME)
        self._restart(rows, self._streams.draw(rows), outcomes, options)
        self._record(rows, outcomes)
        self._started = True
        return self._observe(), _infos(outcomes, mask)

    def step(self, actions: ArrayLike) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        batch = codec.as_batch(actions, (self.num_envs, self.scenario.n + 1))
        playing = self._steps < self._step_limit
        ended = np.flatnonzero(~playing)
        if len(ended):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"environment {ended[0]} is truncated and autoreset is disabled; "
                    "call reset(options={'reset_mask': truncated})"
                )
            batch = batch.copy()
            batch[ended] = 0.0  # these games only restart, so their actions are not read
        p, tau = codec.decode(self.scenario, batch)
        self.playing = playing  # internal: whose decisions the watchers are shown
        self.decided = self._states.copy(), p
        for watcher in self._watchers:
            watcher(self._states[playing], p[playing], tau[playing])

        draws = self._streams.draw(self._rows)
        outcomes = self._dynamics.step(self._states, p, tau, draws, playing)
        self._states[:] = outcomes["config"]
        self._steps += 1
        if len(ended):
            self._restart(ended, draws[ended], outcomes)
        rewards, truncated = outcomes["reward"].copy(), self._steps >= self._step_limit

        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = self._final_infos(outcomes, truncated)
            rows = np.flatnonzero(truncated)
            self._restart(rows, self._streams.draw(rows), outcomes)
        self._record(self._rows, outcomes)
        infos = final | _infos(outcomes, np.ones(self.num_envs, bool))
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        return tuple(timeline.render() for timeline in self._timelines) or None

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, numbers.Integral):
            return range(int(seed), int(seed) + self.num_envs)
        if len(fields.sequence(seed, "seed")) != self.num_envs:
            raise InputError(f"seed has {len(seed)} entries; give one, or {self.num_envs}")
        return [int(entry) if isinstance(entry, np.integer) else entry for entry in seed]

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        if not options or "reset_mask" not in options:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, at least one True")
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("reset all environments once before using reset_mask")
        return mask

    def _restart(
        self,
        rows: np.ndarray,
        draws: np.ndarray,
        outcomes: np.ndarray,
        options: dict | None = None,
    ) -> None:
        outcomes[rows] = self._start(rows, draws, options)
        for row in rows.tolist() if self._timelines else ():
            self._timelines[row].scenario = self.scenario_of(row)
        self._states[rows] = outcomes["config"][rows]
        self._steps[rows] = 0

    def _observe(self) -> Any:
        observations = np.zeros((self.num_envs, self.scenario.n), np.float32)
        observations.ravel()[self._rows * self.scenario.n + self._states] = 1.0
        return observations

    def _final_infos(self, outcomes: np.ndarray, mask: np.ndarray) -> dict:
        observations, last = np.full(self.num_envs, None, object), self._observe()
        for row in np.flatnonzero(mask):
            observations[row] = row_of(last, row)
        return {
            "final_obs": observations,
            "_final_obs": mask.copy(),
            "final_info": _infos(np.where(mask, outcomes, np.zeros((), OUTCOME)), mask),
            "_final_info": mask.copy(),
        }

    def _record(self, rows: np.ndarray, outcomes: np.ndarray) -> None:
        if self._timelines:
            periods = outcomes[["config", "target", "tau", "cost", "compromised"]].tolist()
            for row in rows.tolist():
                self._timelines[row].record(*periods[row])


def row_of(observations: Any, row: Any) -> Any:
    """A copy of one game's observation in a batch, or of several."""
    if isinstance(observations, dict):
        return {key: row_of(values, row) for key, values in observations.items()}
    return copy.copy(observations[row])


def _infos(outcomes: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    infos = {}
    for key in _INFO_KEYS:
        infos[key], infos["_" + key] = outcomes[key].copy(), mask.copy()
    return infos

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

from mtd_gym.env.base import EnvBase
from mtd_gym.env.batch import EnvBatch
from mtd_gym.env.random_streams import RandomStreams
from mtd_gym.env.single import MTDEnv
from mtd_gym.game import actions as codec
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import CONFIG, INFO, REWARD, TARGET, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.interop import private
from mtd_gym.scenario import DEFAULT, ScenarioLike
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

_NO_LIMIT = np.iinfo(np.int64).max
_MODES = {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
# Gymnasium 1.0 has no such enum.
AutoresetMode: Any = getattr(gym.vector, "AutoresetMode", None) or enum.Enum(
    "AutoresetMode", _MODES, module="mtd_gym.vector"
)


def with_masks(*keys: str) -> tuple[str, ...]:
    return (*keys, *(f"_{key}" for key in keys))


class MTDVectorEnv(EnvBase, gym.vector.VectorEnv):
    """Many games in one array. Seed for seed, it returns what ``SyncVectorEnv`` returns.

    Args:
        num_envs: The number of games.
        scenario: That of all games: a built-in name, a path, a dict or a ``Scenario``.
        outcomes: ``"expected"``, or ``"sampled"`` to charge what happened.
        dynamics: ``"semi-markov"``, or ``"uniformized"`` for the paper's p̃.
        reward: ``"rate"`` for −c / τ, or ``"cost"`` for −c.
        attacker: Any that ``MTD-v0`` takes. Each game has one of its own.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
        max_episode_steps: The time limit. ``gym.make_vec`` gives 200; −1 or ``None`` is no limit.
        autoreset_mode: A member of Gymnasium's ``AutoresetMode``, or its value.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": MTDEnv.metadata["render_fps"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    _INFO_KEYS = with_masks(*INFO)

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
        rules = Rules.of(outcomes, dynamics, reward)
        self._batch = self._new_batch(scenario, self.num_envs, rules, attacker)
        self._batch.set_render_mode(render_mode, self.metadata)
        spaces = self._single_observation_space(), self._single_action_space()
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(s, self.num_envs) for s in spaces)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(fields.choice(mode, "autoreset_mode", _MODES.values()))
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._step_limit = _NO_LIMIT
        if max_episode_steps not in (None, -1):  # gym.make reads -1 as no limit
            self._step_limit = fields.whole(max_episode_steps, "max_episode_steps", least=1)

        self.render_mode = render_mode
        self._streams = RandomStreams(self.num_envs, self._batch.draws_per_step)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._started = False

    def _with_batch(self, games: EnvBatch, time_limit: int | None) -> Any:
        twin = super()._with_batch(games, time_limit)
        twin._streams = RandomStreams(games.count, games.draws_per_step)
        twin._steps, twin._step_limit = np.zeros_like(self._steps), time_limit or _NO_LIMIT
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_streams"] = vars(self._streams)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._streams = RandomStreams.from_state(vars(self)["_streams"])

    def _time_limit(self) -> int | None:
        """Internal: the time limit."""
        return self._step_limit if self._step_limit < _NO_LIMIT else None

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator seeds every game's stream from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        private.set_generator(self, generator)
        seeds = generator.integers(2**63, size=self.num_envs).tolist()
        self._streams.seed(self._batch.rows, seeds)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset all games, or those in ``options["reset_mask"]``."""
        mask = self._reset_mask(options)
        self._batch.require_valid(options)
        rows = np.flatnonzero(mask)
        seeds = self._seeds(seed)
        if seed is not None or not self._started:
            self._streams.seed(rows, seeds)
            self._batch.attacker.forget(rows[[seeds[row] is not None for row in rows.tolist()]])
        if isinstance(seed, int):
            super().reset(seed=seed)
        outcome = self._batch.as_started()
        self._restart(rows, self._streams.draw(rows), outcome, options)
        self._started = True
        return self._batch.observe(), self._infos(outcome, mask)

    def step(self, actions: ArrayLike) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        games, count = self._batch, self.num_envs
        batch = codec.as_batch(actions, (count, *games.action_shape))
        (ended,) = (self._steps >= self._step_limit).nonzero()
        playing = None
        if len(ended):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"environment {ended[0]} is truncated and autoreset is disabled; "
                    "call reset(options={'reset_mask': truncated})"
                )
            batch, playing = batch.copy(), self._steps < self._step_limit
            batch[ended] = 0.0  # these games only restart, so their actions are not read
        p, tau = codec.decode(games.scenario, batch)

        draws = self._streams.draw(games.rows)
        outcome = games.play(p, tau, draws, playing)
        self._steps += 1
        if len(ended):
            self._restart(ended, draws[ended], outcome)
        rewards, truncated = outcome["reward"].copy(), self._steps >= self._step_limit

        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = self._final_infos(outcome, truncated)
            rows = np.flatnonzero(truncated)
            self._restart(rows, self._streams.draw(rows), outcome)
        infos = final | self._infos(outcome, None)
        return games.observe(), rewards, np.zeros(count, bool), truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        return tuple(renderer.render() for renderer in self._batch.renderers) or None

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
        self, rows: np.ndarray, draws: np.ndarray, outcome: Outcome, options: dict | None = None
    ) -> None:
        self._batch.start(rows, draws, options)
        outcome.show_start(rows, self._batch.states[rows])
        self._steps[rows] = 0

    def _info_values(self, outcome: Outcome) -> list[np.ndarray]:
        """In the order of `_INFO_KEYS`. The games keep the configurations, so those are a copy."""
        indices, amounts = outcome.indices, outcome.amounts
        return [indices[CONFIG].copy(), indices[TARGET], *amounts[:REWARD]]

    def _infos(self, outcome: Outcome, mask: np.ndarray | None) -> dict[str, np.ndarray]:
        """Gymnasium's form: each key has a mask, and is zero outside it. None is all games."""
        values = self._info_values(outcome)
        masks = np.ones((len(values), self.num_envs), bool)
        if mask is not None:
            values, masks = [np.where(mask, each, 0) for each in values], masks & mask
        return dict(zip(self._INFO_KEYS, (*values, *masks), strict=True))

    def _final_infos(self, outcome: Outcome, mask: np.ndarray) -> dict:
        observations, last = np.full(self.num_envs, None, object), self._batch.observe()
        for row in np.flatnonzero(mask):
            observations[row] = row_of(last, row)
        return {
            "final_obs": observations,
            "_final_obs": mask.copy(),
            "final_info": self._infos(outcome, mask),
            "_final_info": mask.copy(),
        }


def row_of(observations: Any, row: Any) -> Any:
    """A copy of one game's observation in a batch, or of several."""
    if isinstance(observations, dict):
        return {key: row_of(values, row) for key, values in observations.items()}
    if isinstance(observations, tuple):
        return tuple(row_of(values, row) for values in observations)
    return copy.copy(observations[row])

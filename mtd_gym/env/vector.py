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
from mtd_gym.env.batch import EnvBatch, ResetOptions
from mtd_gym.env.random_streams import RandomStreams
from mtd_gym.env.single import MTDEnv
from mtd_gym.game.actions import as_batch, decode
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import CONFIG, INFO, REWARD, TARGET, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.interop import private
from mtd_gym.scenario import DEFAULT, ScenarioLike
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.jit import jit

_NO_LIMIT = np.iinfo(np.int64).max
_MODES = {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
# Gymnasium 1.0 has no such enum.
AutoresetMode: Any = getattr(gym.vector, "AutoresetMode", None) or enum.Enum(
    "AutoresetMode", _MODES, module="mtd_gym.vector"
)


def with_mask_keys(*keys: str) -> tuple[str, ...]:
    """The keys of a vector's info, and then the ``_key`` that Gymnasium adds as each one's mask."""
    return (*keys, *(f"_{key}" for key in keys))


class MTDVectorEnv(EnvBase, gym.vector.VectorEnv):
    """Many copies of ``MTD-v0`` in one array, which is far quicker than stepping them in turn.

    Make it with ``gym.make_vec("mtd_gym:MTD-v0", num_envs=...)``. Seed for seed, it returns what
    Gymnasium's ``SyncVectorEnv`` of single environments returns.

    **The task.** In each sub-environment, a system runs one of n configurations. The defender gives
    a probability p_j for each next configuration j, and the period τ for which it will run. An
    attacker who knows both attacks the most promising configuration. The cost c of a period is the
    loss from that attack plus the cost of the move. The objective is the least long-run cost per
    unit time, Σc / Στ. :class:`mtd_gym.env.MTDEnv` has the formula for c.

    **Observations.** ``Box(0, 1, (num_envs, n))``: the configuration that ran last, one-hot.

    **Actions.** ``Box(-1, 1, (num_envs, n + 1))``: n weights, and then the period. With each entry
    x clipped and mapped to u = (x + 1) / 2, and the scenario's floor α on every probability::

        p_j = α + (1 − nα) u_j / (u_1 + ... + u_n)
        τ = min_period × (max_period / min_period) ** u_(n+1)

    ``envs.unwrapped.scenario`` has ``n``, ``min_period``, ``max_period``, and α as
    ``min_probability``. :meth:`encode_action` and :meth:`decode_action` convert.

    **Rewards.** −c / τ by default, with shape (num_envs,). Episode return is not the objective, so
    score a policy with :func:`mtd_gym.evaluate`.

    **Infos.** Each key has an array of shape (num_envs,), and Gymnasium's mask under ``_key``. They
    are ``config`` (the new state), ``target`` (the attack that was chosen), ``tau``, ``cost`` with
    its parts ``attack_loss`` and ``migration_cost``, and ``compromised`` (a time). Where a
    sub-environment has just been reset, ``target`` is −1 and the amounts are 0.

    **Episodes.** They start in a uniformly drawn configuration, or in ``options={"config": i}``,
    and never terminate. After a truncation the next step resets that sub-environment and ignores
    its action, unless ``autoreset_mode`` says otherwise.

    Args:
        num_envs: The number of sub-environments.
        scenario: The one that all play: a built-in name, a path, a dict or a ``Scenario``.
        outcomes: ``"expected"`` charges the expectation of c, and ``"sampled"`` what happened.
        dynamics: ``"semi-markov"`` moves by p. With ``"uniformized"``, the state changes only with
            probability min_period / τ, so that every step stands for the same time.
        reward: ``"rate"`` for −c / τ, or ``"cost"`` for −c.
        attacker: Any that ``MTD-v0`` takes. Each sub-environment has one of its own.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
        max_episode_steps: The time limit. ``gym.make_vec`` gives 200; −1 or ``None`` is no limit.
        autoreset_mode: ``"NextStep"``, ``"SameStep"``, ``"Disabled"``, or that member of
            Gymnasium's ``AutoresetMode``.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtd_gym:MTD-v0", num_envs=64, scenario="paper-5")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, _, truncated, infos = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape, infos["tau"].shape
        ((64, 5), (64,), (64,))
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": MTDEnv.metadata["render_fps"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    _INFO_KEYS = with_mask_keys(*INFO)

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT,
        *,
        outcomes: str = "expected",
        dynamics: str = "semi-markov",
        reward: str = "rate",
        attacker: object = BEST_RESPONSE,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: str | enum.Enum = "NextStep",
    ) -> None:
        self.num_envs = fields.whole(num_envs, "num_envs", least=1)
        rules = Rules.of(outcomes, dynamics, reward)
        self._batch = self._new_batch(scenario, self.num_envs, rules, attacker)
        self._batch.set_render_mode(render_mode, self.metadata)
        self.render_mode = render_mode

        self.single_observation_space = self._single_observation_space()
        self.single_action_space = self._single_action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(fields.choice(mode, "autoreset_mode", _MODES.values()))
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._step_limit = _NO_LIMIT
        if max_episode_steps not in (None, -1):  # gym.make reads -1 as no limit
            self._step_limit = fields.whole(max_episode_steps, "max_episode_steps", least=1)

        self._streams = RandomStreams(self.num_envs, self._batch.draws_per_step)
        self._steps = np.zeros(self.num_envs, np.int64)  # taken so far in each episode
        self._started = False

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Assigning one seeds every sub-environment from it."""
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
        """Reset all sub-environments, or those in ``options["reset_mask"]``.

        One seed s gives sub-environment k the seed s + k. A list has one for each.
        """
        batch = self._batch
        mask = self._reset_mask(options)
        batch.check_reset_options(options)
        env_indices = np.flatnonzero(mask)
        seeds = self._seed_of_each(seed)
        if seed is not None or not self._started:
            self._streams.seed(env_indices, seeds)
            is_seeded = [seeds[env] is not None for env in env_indices.tolist()]
            batch.attacker.forget(env_indices[is_seeded])
        if isinstance(seed, int):
            super().reset(seed=seed)
        outcome = batch.reset_outcome()
        self._restart(env_indices, self._streams.draw(env_indices), outcome, options)
        self._started = True
        return batch.observe(), self._infos(outcome, mask)

    def step(
        self, actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one period in every sub-environment, but for those that this step resets."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        batch = self._batch
        actions = as_batch(actions, (self.num_envs, *batch.action_shape))

        playing = resetting = None
        if _any_at_limit(self._steps, self._step_limit):
            playing = self._steps < self._step_limit
            resetting = np.flatnonzero(~playing)
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"environment {resetting[0]} is truncated and autoreset is disabled; "
                    "call reset(options={'reset_mask': truncated})"
                )
            actions = actions.copy()
            actions[resetting] = 0.0  # their actions are ignored, and so may be anything
        p, tau = decode(batch.scenario, actions)

        # All rows are played, as one array. A reset then overwrites the outcome of its row, and
        # uses that row's draws, so that each stream advances as a single environment's would.
        draws = self._streams.draw(batch.rows)
        outcome = batch.play(p, tau, draws, playing)
        truncated = np.empty(self.num_envs, bool)
        _count_step(self._steps, self._step_limit, truncated)
        if resetting is not None:
            self._restart(resetting, draws[resetting], outcome)
            truncated[resetting] = False
        rewards = outcome.amounts[REWARD].copy()
        terminated = np.zeros(self.num_envs, bool)

        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final_infos = self._final_infos(outcome, truncated)
            ended = np.flatnonzero(truncated)
            self._restart(ended, self._streams.draw(ended), outcome)
            infos = final_infos | self._infos(outcome)
        else:
            infos = self._infos(outcome)
        return batch.observe(), rewards, terminated, truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each sub-environment, as ``render_mode`` asks."""
        return tuple(renderer.render() for renderer in self._batch.renderers) or None

    def _seed_of_each(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | numbers.Integral):
            return range(int(seed), int(seed) + self.num_envs)
        if len(fields.sequence(seed, "seed")) != self.num_envs:
            raise InputError(f"seed has {len(seed)} entries; give one, or {self.num_envs}")
        return [int(entry) if isinstance(entry, np.integer) else entry for entry in seed]

    def _reset_mask(self, options: ResetOptions | None) -> np.ndarray:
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
        env_indices: np.ndarray,
        draws: np.ndarray,
        outcome: Outcome,
        options: ResetOptions | None = None,
    ) -> None:
        """Begin an episode in these sub-environments, and show that in ``outcome``."""
        self._batch.start(env_indices, draws, options)
        outcome.mark_reset(env_indices, self._batch.states[env_indices])
        self._steps[env_indices] = 0

    def _info_values(self, outcome: Outcome) -> list[np.ndarray]:
        """The arrays of the infos, in the order of `_INFO_KEYS`: all amounts before the reward."""
        configs = outcome.indices[CONFIG].copy()  # the batch keeps the original as its states
        amounts = outcome.amounts
        return [configs, outcome.indices[TARGET], *[amounts[row] for row in range(REWARD)]]

    def _infos(self, outcome: Outcome, mask: np.ndarray | None = None) -> dict[str, Any]:
        """The infos in Gymnasium's form. With a ``mask``, they are zero outside it."""
        values = self._info_values(outcome)
        if mask is None:
            mask = self._batch.all_envs_mask
        else:
            values = [np.where(mask, array, 0) for array in values]
        masks = [mask.copy() for _ in values]  # a wrapper may change one of them
        return dict(zip(self._INFO_KEYS, values + masks, strict=True))

    def _final_infos(self, outcome: Outcome, ended: np.ndarray) -> dict[str, object]:
        """The last observations and infos of episodes that a same-step reset is about to hide."""
        observations = self._batch.observe()
        final_observations = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(ended):
            final_observations[env] = row_of(observations, env)
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": self._infos(outcome, ended),
            "_final_info": ended.copy(),
        }

    def _time_limit(self) -> int | None:
        return self._step_limit if self._step_limit < _NO_LIMIT else None

    def _with_batch(self, batch: EnvBatch, time_limit: int | None) -> "MTDVectorEnv":
        duplicate = super()._with_batch(batch, time_limit)
        duplicate._streams = RandomStreams(batch.count, batch.draws_per_step)
        duplicate._steps = np.zeros_like(self._steps)
        duplicate._step_limit = _NO_LIMIT if time_limit is None else time_limit
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_streams"] = self._streams.to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        stored_streams = vars(self)["_streams"]  # so far only the plain data of `to_state`
        self._streams = RandomStreams.from_state(stored_streams)


@jit
def _any_at_limit(steps: np.ndarray, limit: int) -> bool:
    """``(steps >= limit).any()``, in a fraction of NumPy's time."""
    found = False
    for env in range(len(steps)):
        found |= steps[env] >= limit
    return found


@jit
def _count_step(steps: np.ndarray, limit: int, truncated: np.ndarray) -> None:
    """Add one to each episode's ``steps``, and mark those that reach the limit as ``truncated``."""
    for env in range(len(steps)):
        steps[env] += 1
        truncated[env] = steps[env] >= limit


def row_of(observations: Any, env_index: int | np.integer | slice) -> Any:
    """A copy of one sub-environment's observation, from a batch that is an array, dict or tuple."""
    if isinstance(observations, dict):
        return {key: row_of(values, env_index) for key, values in observations.items()}
    if isinstance(observations, tuple):
        return tuple(row_of(values, env_index) for values in observations)
    return copy.copy(observations[env_index])

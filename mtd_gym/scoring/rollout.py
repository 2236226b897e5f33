"""The one loop in which every scorer plays an agent. It is the loop that a user would write."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.env.base import EnvBase, add_listener, batch_of, with_batch
from mtd_gym.env.batch import Decisions, EnvBatch
from mtd_gym.env.family.batch import FamilyBatch
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import space_of
from mtd_gym.env.vector import row_of
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import libraries
from mtd_gym.interop.calling import AgentAdapter
from mtd_gym.interop.libraries import EnvLike
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.agent_under_test import EXPOSURE_WRAPPERS, AgentUnderTest
from mtd_gym.utils.errors import OWN_LOOP_REMEDY, InputError, WrappedAgentError, warn
from mtd_gym.wrappers import ExposureAction, VectorExposureAction

_STEPS_PER_CHUNK = 200  # `play` hands over its decisions after so many steps
_MOST_EXTRA_STEPS = 10_000  # `play` waits so long for an episode to end


class Rollout:
    """Plays an agent through copies of all its wrappers, and records the decisions that result.

    The base environments are new ones, of the scenario or family that the agent is scored on. A
    listener in each records every decision, so no wrapper can disguise one. Scorers get a rollout
    from `checked_rollout`, and most use it like this::

        for trajectory_indices in rollout.trajectories(count, rng):
            for decisions in rollout.play(steps):
                ...

    For single steps there are `reset`, `choose_actions`, `step` and `take_decisions`.

    Args:
        tested: The agent, already bound to its target.
        episodes: Whether to keep the agent's own episode length and ``dynamics`` option. Otherwise
            there is no time limit, and each step is one whole period, even if the agent's
            environment has ``dynamics="uniformized"``.
        deterministic: Whether to ask the agent for its deterministic actions.
        attacker: The attacker, as in ``MTD-v0``.
        num_envs: The number of sub-environments for an agent that came with no environment.

    Attributes:
        stack: The original wrappers.
        env: The outermost layer of their copy.
        base_envs: The new base environments, in the order of their sub-environments.
        num_envs: The number of sub-environments in ``env``.
        active_envs: The indices of the sub-environments whose decisions count. The others are
            stepped too, since a vector steps all at once.
        observation_space: That of one sub-environment, as the agent sees it.
        action_space: Likewise.
        adapter: Calls the agent, and holds its recurrent state.
        observation: What ``env`` returned last. It is a batch if ``env`` is a vector.
        episode_starts: Whether each sub-environment has just begun an episode, (num_envs,).
    """

    observation: Any  # the user's wrappers decide its type
    episode_starts: np.ndarray

    def __init__(
        self,
        tested: AgentUnderTest,
        episodes: bool = True,
        deterministic: bool = True,
        attacker: object = BEST_RESPONSE,
        num_envs: int = 1,
    ) -> None:
        self.tested = tested
        self._episodes = episodes
        self._attacker = attacker
        self._time_limit = tested.episode_steps if episodes else None
        self._recorded: list[Decisions] = []
        self._first_actions: dict[bytes, np.ndarray] | None = None  # see `repeat_first_actions`

        self.base_envs: list[EnvBase] = []
        self.stack = tested.stack_or_default(num_envs)
        # The user may overrule an ExposureAction, and `AgentUnderTest.bind` has warned of that.
        left_out = EXPOSURE_WRAPPERS if tested.encoding == "plain" else ()
        with self._reporting_wrapper_errors():
            self.env = self.stack.copy(self._new_base_env, self._time_limit, tested.agent, left_out)

        self._is_vector = libraries.is_vector(self.env)
        self.num_envs = self.env.num_envs if libraries.is_vector(self.env) else 1
        self.active_envs = np.arange(self.num_envs)
        self.observation_space, self.action_space = libraries.single_spaces(self.env)
        self.adapter = AgentAdapter(tested.agent, self.action_space.shape, deterministic)

    @property
    def first_batch(self) -> EnvBatch:
        """The first base environment's `EnvBatch`, for its n, its attacker and its options."""
        return batch_of(self.base_envs[0])

    @property
    def may_hide_memory(self) -> bool:
        """Whether the agent might keep a memory in itself, which lasts for an episode.

        We suspect that of any unknown agent whose ``predict`` takes ``episode_start``.
        """
        return "episode_start" in self.adapter.keywords and not self.tested.has_known_predict

    @cached_property
    def takes_batches(self) -> bool:
        """Whether the agent is asked for the actions of all sub-environments in one call.

        For an unknown agent in a vector, the first use finds out by trying, which resets ``env``.
        A ``predict`` method is first offered a batch, and a function one observation.
        """
        if not self._is_vector:
            return False
        if self.tested.has_known_predict:
            return True
        self.reset(seed=0)
        if not self.adapter.predicts and _succeeds(lambda: self._action_for(0)):
            return False
        return _succeeds(lambda: self.adapter.act_on_batch(self.observation, self.episode_starts))

    def trajectories(
        self, count: int, rng: np.random.Generator, scenario_seeds: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Start ``count`` trajectories, as many at a time as possible. `play` after each yield.

        An agent that takes no batches plays in one sub-environment at a time, so that its memory
        is that of one trajectory.

        Args:
            count: The number of trajectories.
            rng: Draws the seeds for the resets.
            scenario_seeds: In a family, trajectory k plays the scenario with the seed
                ``scenario_seeds[k % len(scenario_seeds)]``.

        Yields:
            The index, from 0 to count − 1, of the trajectory in each of ``active_envs``.
        """
        takes_batches = self.takes_batches
        for first in range(0, count, self.num_envs):
            seed = int(rng.integers(2**31))
            indices = first + np.arange(self.num_envs)
            seeds = None if scenario_seeds is None else scenario_seeds.take(indices, mode="wrap")
            needed_envs = np.flatnonzero(indices < count)
            groups = [needed_envs] if takes_batches else np.split(needed_envs, len(needed_envs))
            for group in groups:
                self.reset(seed, seeds)
                self.active_envs = group
                yield indices[group]

    def play(self, steps: int, whole_episodes: bool = False) -> Iterator[Decisions]:
        """Let the agent act, and yield the decisions of ``active_envs`` in chunks.

        Args:
            steps: The number of steps of the outermost wrapper.
            whole_episodes: Whether to go on after that, until an episode ends.
        """
        for step in itertools.count(1):
            self.step(self.choose_actions())
            done = step >= steps
            if done and whole_episodes:
                done = bool(self.episode_starts[self.active_envs].any())
            if not done and step >= steps + _MOST_EXTRA_STEPS:
                warn(f"only the first {step:,} periods of the agent's episodes were played")
                done = True
            if done or step % _STEPS_PER_CHUNK == 0:
                yield self.take_decisions()
            if done:
                return

    def reset(
        self,
        seed: int | None,
        scenario_seeds: np.ndarray | None = None,
        states: np.ndarray | None = None,
    ) -> None:
        """Reset all sub-environments, the agent's recurrent state and the recorded decisions.

        Args:
            seed: Seeds the environment. With None, its generators run on.
            scenario_seeds: In a family, each sub-environment's scenario, with shape (num_envs,).
            states: Each sub-environment's first state, (num_envs,). By default it is drawn.
                These and the scenarios hold for all episodes until the next call.
        """
        first = 0
        for base_env in self.base_envs:
            batch = batch_of(base_env)
            own = slice(first, first + batch.count)
            first += batch.count
            batch.pinned_seeds = None if scenario_seeds is None else scenario_seeds[own]
            batch.pinned_states = None if states is None else states[own]

        with self._reporting_wrapper_errors():
            if libraries.is_vec_env(self.env):
                if seed is not None:
                    self.env.seed(seed)
                self.observation = self.env.reset()
            else:
                self.observation = self.env.reset(seed=seed)[0]
        self.episode_starts = np.ones(self.num_envs, bool)
        self.adapter.memory = None
        self._recorded.clear()

    def reset_to_state(self, state: int, seed: int | None = None) -> None:
        """Reset all sub-environments to one state. In a family, to its scenario of seed 0."""
        scenario_seeds = np.zeros(self.num_envs, np.int64)
        self.reset(seed, scenario_seeds, np.full(self.num_envs, state, np.int64))

    def each_state(self) -> Iterator[int]:
        """Reset to one state after the other, and yield each. Only the first reset is seeded."""
        for state in range(self.first_batch.n):
            self.reset_to_state(state, seed=0 if state == 0 else None)
            yield state

    def choose_actions(self, one_by_one: bool = False) -> np.ndarray:
        """Ask the agent for an action in each sub-environment, with shape (num_envs, ...).

        If the agent takes no batches, or with ``one_by_one``, it is asked only about
        ``active_envs``. The other sub-environments then get copies of those actions.
        """
        if self.takes_batches and not one_by_one:
            actions = np.array(self.adapter.act_on_batch(self.observation, self.episode_starts))
        else:
            active_envs = self.active_envs.tolist()
            chosen = np.array([self._action_for(env_index) for env_index in active_envs])
            actions = chosen.take(np.arange(self.num_envs), axis=0, mode="wrap")

        if self._first_actions is not None:
            observations = self.flat_observations()
            for env_index in self.active_envs:
                key = observations[env_index].tobytes()
                actions[env_index] = self._first_actions.setdefault(key, actions[env_index].copy())
        return actions

    def repeat_first_actions(self) -> None:
        """From now on, answer each observation with the first action that the agent gave for it."""
        self._first_actions = {}

    def step(self, actions: np.ndarray) -> None:
        """Step all sub-environments, and start a new episode in those whose episode has ended."""
        # Wrappers may expect their space's dtype, but a conversion must not round an action.
        dtype = self.action_space.dtype
        if dtype is not None and (actions == actions.astype(dtype)).all():
            actions = actions.astype(dtype)
        actions = libraries.as_array_like(self.observation, actions)

        with self._reporting_wrapper_errors():
            if libraries.is_vec_env(self.env):  # such a vector resets by itself
                self.observation, _, self.episode_starts, _ = self.env.step(actions)
            else:
                self._step_and_reset(self.env, actions if self._is_vector else actions[0])

    def take_decisions(self) -> Decisions:
        """The decisions of ``active_envs`` since the last call of this method or of `reset`."""
        if not self._recorded:
            raise InputError(
                "no action reached the environment; wrap must use the one that it is given"
            )
        columns = [np.concatenate(parts) for parts in zip(*self._recorded, strict=True)]
        decisions = Decisions(*columns)
        self._recorded.clear()
        if len(self.active_envs) == self.num_envs:
            return decisions
        is_active = np.isin(decisions.env_indices, self.active_envs)
        return Decisions(*(column[is_active] for column in decisions))

    def observation_of(self, env_index: int) -> object:
        """The current observation of one sub-environment, with no batch axis."""
        return row_of(self.observation, env_index) if self._is_vector else self.observation

    def flat_observations(self) -> np.ndarray:
        """The current observations as floats, with shape (num_envs, observation size)."""
        return _as_rows(self.observation, self.num_envs)

    def _new_base_env(self, original: EnvBase | None) -> EnvLike:
        """A base environment like ``original``, which plays the target and records decisions.

        It keeps the class, the size and the options of the original. None stands for a default one.
        """
        if original is None:
            original = self.tested.unwrapped_env()
        env: Any = with_batch(original, self._new_batch(batch_of(original)), self._time_limit)

        first_index = sum(batch_of(earlier).count for earlier in self.base_envs)

        def record(decisions: Decisions) -> None:
            env_indices = first_index + decisions.env_indices
            self._recorded.append(decisions._replace(env_indices=env_indices))

        add_listener(env, record)
        self.base_envs.append(env)

        if self.tested.encoding == "exposure" and not self.tested.has_exposure_wrapper:
            if isinstance(env, gym.vector.VectorEnv):
                return VectorExposureAction(env)
            return ExposureAction(env)
        return env

    def _new_batch(self, original: EnvBatch) -> EnvBatch:
        """As many sub-environments as ``original`` has, which play the target."""
        target = self.tested.target
        _require_target_fits(original, target)
        rules = original.rules
        if not self._episodes:
            rules = rules._replace(uniformized=False)
        if isinstance(target, Family):
            return FamilyBatch(target, original.count, rules, self._attacker)
        return EnvBatch(target, original.count, rules, self._attacker)

    def _action_for(self, env_index: int) -> np.ndarray:
        # Several sub-environments are asked one by one only in a first step, which has no memory.
        if len(self.active_envs) > 1:
            self.adapter.memory = None
        is_start = bool(self.episode_starts[env_index])
        return self.adapter.act(self.observation_of(env_index), is_start)

    def _step_and_reset(self, env: gym.Env | gym.vector.VectorEnv, action: np.ndarray) -> None:
        """Step an environment with Gymnasium's interface, and reset at once what has ended."""
        self.observation, _, terminated, truncated, _ = env.step(action)
        ended = np.atleast_1d(np.logical_or(np.asarray(terminated), np.asarray(truncated)))
        self.episode_starts = ended
        if ended.any() and not self._resets_in_same_step:
            options = None if ended.all() else {"reset_mask": ended.copy()}
            self.observation = env.reset(options=options)[0]

    @cached_property
    def _resets_in_same_step(self) -> bool:
        if not self._is_vector:
            return False
        mode = self.env.metadata.get("autoreset_mode")
        return getattr(mode, "value", None) == "SameStep"

    @contextmanager
    def _reporting_wrapper_errors(self) -> Iterator[None]:
        """Turn any failure of the copied wrappers into an error that names them, and the remedy."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the wrappers are the user's, and may raise anything
            raise InputError(
                f"a copy of the agent's wrappers ({self.stack.names}) failed "
                f"({type(error).__name__}: {error}); build them with wrap=, {OWN_LOOP_REMEDY}"
            ) from error


def _succeeds(call_agent: Callable[[], object]) -> bool:
    try:
        return call_agent() is not None
    except InputError:
        return False


def _as_rows(observation: object, num_envs: int) -> np.ndarray:
    """An array, or nested dicts and tuples of arrays, as one row of floats per sub-environment."""
    if isinstance(observation, dict):
        observation = tuple(observation[key] for key in sorted(observation))
    if isinstance(observation, tuple):
        return np.hstack([_as_rows(part, num_envs) for part in observation])
    return np.asarray(observation).astype(float).reshape(num_envs, -1)


def _require_target_fits(original: EnvBatch, target: Scenario | Family) -> None:
    """Raise unless the target has the spaces that the agent's wrappers were built for."""
    if isinstance(target, Family):
        fits = original.family is not None and space_of(original.family) == space_of(target)
    else:
        fits = original.family is None and original.n == target.n
    if not fits:
        played = original.scenario if original.family is None else original.family
        raise WrappedAgentError(
            f"the agent's environment plays {played.name}, whose spaces are "
            f"not those of {target.name}; check the scenario, or check n and observe"
        )

"""Draws many actions from an agent in each state, and turns them into decisions."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtd_gym.game.actions import decode, from_exposure
from mtd_gym.interop import generators
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.setup_checks import checked_rollout
from mtd_gym.scoring.tabulation import Inexactness, require_memoryless_wrappers, tabulate_policy
from mtd_gym.utils.errors import InputError, warn

_BATCH_SIZE = 200  # the actions that are drawn in one call, if the agent takes batches
_CHUNK_SIZE = 100 * _BATCH_SIZE  # the most actions that are held at once
_TRIAL_ACTIONS = 8  # so many are played, to see whether the wrappers change actions


class Samples(NamedTuple):
    """Some of the decisions that were drawn in one state.

    Attributes:
        state: That state.
        first: The number of decisions that were drawn in it before these.
        p: The move probabilities, with shape (decisions, n).
        tau: The periods, with shape (decisions,).
    """

    state: int
    first: int
    p: np.ndarray
    tau: np.ndarray


def sampled_decisions(tested: AgentUnderTest, count: int) -> Iterator[Samples]:
    """Draw ``count`` independent decisions in each state, each as the first of an episode.

    It raises an error if the agent's wrappers have a memory, and warns if the agent may have one.

    Yields:
        The decisions of each state in turn, in chunks, so that memory does not grow with ``count``.
    """
    with generators.LOCK, checked_rollout(tested, deterministic=False) as rollout:
        _check_for_memory(rollout)
        use_batches = rollout.adapter.predicts
        for state in rollout.each_state():
            observation = rollout.observation_of(0)
            for first in range(0, count, _CHUNK_SIZE):
                size = min(_CHUNK_SIZE, count - first)
                actions: list[np.ndarray] = []
                while use_batches and len(actions) < size:
                    batch = _draw_batch(rollout, observation)
                    if batch is None:
                        use_batches = False
                    else:
                        actions.extend(batch)
                while len(actions) < size:
                    rollout.adapter.memory = None
                    actions.append(rollout.adapter.act(observation, start=True))
                p, tau = _decisions_for(rollout, state, np.array(actions[:size]))
                yield Samples(state, first, p, tau)
    if rollout.adapter.is_recurrent:
        warn(Inexactness.MEMORY.value)


def _check_for_memory(rollout: Rollout) -> None:
    """Look for a memory in the wrappers or inside the agent, by playing it deterministically."""
    tested = rollout.tested
    if tested.stack is None and not rollout.may_hide_memory:
        return
    table = tabulate_policy(tested)
    require_memoryless_wrappers(tested, table)
    if table.inexactness is Inexactness.VARIES and rollout.may_hide_memory:
        warn(
            "the agent's actions vary even when it is asked to be deterministic; if it has "
            "memory, this is the score of a blank one, so use mtd_gym.simulate"
        )


def _draw_batch(rollout: Rollout, observation: object) -> np.ndarray | None:
    """Many independent actions for one observation, from one call of the agent.

    Returns:
        The actions, or None if the agent takes no batches or draws only once for a whole batch.
    """

    def draw() -> np.ndarray:
        rollout.adapter.memory = None
        return rollout.adapter.act_on_batch(_repeated(observation), np.ones(_BATCH_SIZE, bool))

    with suppress(InputError):
        actions = draw()
        if (actions != actions[0]).any():
            return actions
        # All are equal. That is right for a deterministic agent, which would give them again.
        if (draw() == actions).all():
            return actions
    return None


def _repeated(observation: object) -> np.ndarray | dict[str, object]:
    """A batch in which every observation is this one."""
    if isinstance(observation, dict):
        return {key: _repeated(part) for key, part in observation.items()}
    return np.repeat(np.asarray(observation)[None], _BATCH_SIZE, axis=0)


def _decisions_for(
    rollout: Rollout, state: int, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The p and τ that reach the base environment when the agent takes each action in a state.

    Playing every action is slow. So if all wrappers are a library's, and they pass a few actions on
    unchanged, then all actions are decoded directly.
    """
    scenario = rollout.base_envs[0].scenario
    if not rollout.stack.has_user_code and actions.shape[1:] == (scenario.n + 1,):
        plain_actions = actions
        if rollout.tested.encoding == "exposure":
            plain_actions = from_exposure(scenario, actions)
        p, tau = decode(scenario, plain_actions)
        decoded = np.column_stack([p, tau])[:_TRIAL_ACTIONS]
        played = np.column_stack(_play_each(rollout, state, actions[:_TRIAL_ACTIONS]))
        if np.allclose(played, decoded, rtol=1e-5, atol=1e-7):
            return p, tau
    return _play_each(rollout, state, actions)


def _play_each(rollout: Rollout, state: int, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Play each action through the wrappers, from a reset to ``state``. Returns the p and τ."""
    chunks = []
    for first in range(0, len(actions), rollout.num_envs):
        rollout.reset_to_state(state)
        rollout.step(actions.take(first + rollout.active_envs, axis=0, mode="wrap"))
        chunks.append(rollout.take_decisions())
    p = np.concatenate([chunk.p for chunk in chunks])
    tau = np.concatenate([chunk.tau for chunk in chunks])
    return p[: len(actions)], tau[: len(actions)]  # the last step may have repeated some actions

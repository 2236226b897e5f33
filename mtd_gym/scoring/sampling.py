"""Draws from an agent's sampling policy, as the decisions that reach the game."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mtd_gym.game.actions import decode, from_exposure
from mtd_gym.interop import generators
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.guards import checked_rollout, each_state
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.table import Inexactness, require_steady_wrappers, tabulate_policy
from mtd_gym.utils.errors import InputError, warn

_BATCH, _TRIED = 200, 8


def sampled_decisions(
    player: AgentUnderTest, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each state, `count` independent p and τ."""
    with generators.LOCK, checked_rollout(player, deterministic=False) as loop:
        if player.stack is not None or loop.is_told_of_starts:
            require_steady_wrappers(player, table := tabulate_policy(player))
            if table.doubt is Inexactness.VARIES and loop.is_told_of_starts:
                warn(
                    "the agent's actions vary even when it is asked to be deterministic; if it has "
                    "memory, this is the score of a blank one, so use mtd_gym.simulate"
                )
        takes_batches = loop.adapter.predicts
        for state in each_state(loop):
            seen, actions = loop.observation_of(0), list[Any]()
            while len(actions) < count:
                batch = _draws_at_once(loop, seen) if takes_batches else None
                takes_batches = batch is not None
                loop.adapter.memory = None
                actions += [loop.adapter.one(seen, True)] if batch is None else list(batch)
            yield _decided(loop, state, np.array(actions[:count]))
    if loop.adapter.is_recurrent:
        warn(Inexactness.MEMORY.value)


def _decided(loop: Rollout, state: int, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Playing each is slow, so where a library's wrappers pass some on as they are, all are."""
    scenario = loop.envs[0].scenario
    if not loop.stack.has_own_code and actions.shape[1:] == (scenario.n + 1,):
        is_exposed = loop.player.encoding == "exposure"
        p, tau = decode(scenario, from_exposure(scenario, actions) if is_exposed else actions)
        some = np.column_stack(_played(loop, state, actions[:_TRIED]))
        if np.allclose(some, np.column_stack([p, tau])[:_TRIED], 1e-5, 1e-7):
            return p, tau
    return _played(loop, state, actions)


def _played(loop: Rollout, state: int, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    same, decisions = np.zeros(loop.width, np.int64), []
    for first in range(0, len(actions), loop.width):
        loop.begin(None, same, same + state)
        loop.step(actions.take(first + loop.rows, axis=0, mode="wrap"))
        decisions.append(loop.take())
    _, _, p, tau, _ = map(np.concatenate, zip(*decisions, strict=True))
    return p[: len(actions)], tau[: len(actions)]


def _draws_at_once(loop: Rollout, seen: Any) -> np.ndarray | None:
    """None if the agent takes no batch, or draws only once for a whole batch."""

    def draws() -> np.ndarray:
        loop.adapter.memory = None
        return loop.adapter.many(_repeated(seen), np.ones(_BATCH, bool))

    with suppress(InputError):
        actions = draws()
        if (actions != actions[0]).any() or (draws() == actions).all():
            return actions
    return None


def _repeated(seen: Any) -> Any:
    if isinstance(seen, dict):
        return {key: _repeated(values) for key, values in seen.items()}
    return np.repeat(np.asarray(seen)[None], _BATCH, axis=0)

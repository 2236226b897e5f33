"""The one check that an agent plays by a table, which is what makes an exact score possible."""

import enum
import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import EPISODE_STEPS
from mtd_gym.interop import generators
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.guards import checked_rollout, warn_of_chance
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.utils.errors import OWN_LOOP, WrappedAgentError

_STEPS = 420  # notices an agent that explores once in a hundred steps, 49 times in 50
_STEPS_UNDER_OWN_CODE = 2100
_ROWS_IN_TURN = 4


class Inexactness(enum.Enum):
    """Why the table is not how the agent plays."""

    MEMORY = (
        "the agent is recurrent, and was scored from a blank memory in each state, which is not "
        "how it plays; score it with mtd_gym.simulate"
    )
    VARIES = (
        "the agent gave different actions for one observation, so this score is of one draw and "
        "not exact; use mtd_gym.evaluate_sampling if it samples, or mtd_gym.simulate if it has "
        "memory"
    )
    WRAPPERS = "make its decisions depend on more than the state, so it has no exact score"


class PolicyTable(NamedTuple):
    """The first decision of an episode, for each scenario and each state that it can begin in."""

    p: np.ndarray
    tau: np.ndarray
    doubt: Inexactness | None = None


def tabulate_policy(
    player: AgentUnderTest, seeds: np.ndarray | None = None, for_exact: bool = True
) -> PolicyTable:
    """`seeds` are those of a family's scenarios."""
    seeds = np.zeros(1, np.int64) if seeds is None else seeds
    is_bare = player.stack is None
    with nullcontext() if is_bare else generators.preserved():
        with checked_rollout(player) as loop:
            table = _first_decisions(loop, seeds)
            follows = _follows_in_episodes(loop, table, seeds)
            if loop.adapter.is_recurrent:
                return table._replace(doubt=Inexactness.MEMORY)
            if follows and for_exact and not is_bare:
                warn_of_chance(loop)
        if follows or is_bare:
            return table._replace(doubt=None if follows else Inexactness.VARIES)
        # Held to its first answer for each observation, the agent cannot be the cause.
        with checked_rollout(player) as loop:
            loop.answers = {}
            is_the_agent = _follows_in_episodes(loop, _first_decisions(loop, seeds), seeds)
    return table._replace(doubt=Inexactness.VARIES if is_the_agent else Inexactness.WRAPPERS)


def require_steady_wrappers(player: AgentUnderTest, table: PolicyTable) -> None:
    if table.doubt is Inexactness.WRAPPERS and player.stack is not None:
        raise WrappedAgentError(
            f"the agent's wrappers ({player.stack.names}) {table.doubt.value}; use "
            f"mtd_gym.simulate, which plays through them, {OWN_LOOP}"
        )


def follows(loop: Rollout, table: PolicyTable, seeds: np.ndarray, games: int, steps: int) -> bool:
    """Whether every decision in so many games of so many steps is the table's."""
    rows = loop.width if loop.takes_batches else 1
    count = max(games * rows, min(loop.width, _ROWS_IN_TURN))
    scenario_in = np.zeros(loop.width, np.int64)
    for numbers in loop.each_game(count, np.random.default_rng(0), seeds):
        scenario_in[loop.rows] = numbers % len(seeds)
        for seen in loop.play(steps):
            at = scenario_in[seen.env_indices], seen.states
            same_p = np.allclose(seen.p, table.p[at], 1e-3, 1e-5)
            same_tau = np.allclose(seen.tau, table.tau[at], 1e-3, 0)
            if loop.adapter.is_recurrent or not (same_p and same_tau):
                return False
    return True


def _follows_in_episodes(loop: Rollout, table: PolicyTable, seeds: np.ndarray) -> bool:
    player = loop.player
    if player.stack is None and player.is_trusted:
        return True
    steps = 1 if player.is_trusted else _STEPS  # rounded up to whole episodes
    if loop.stack.has_own_code:
        steps = _STEPS_UNDER_OWN_CODE
    usual = _STEPS if isinstance(player.target, Scenario) else EPISODE_STEPS
    length = min(player.episode_steps or usual, _STEPS_UNDER_OWN_CODE)
    return follows(loop, table, seeds, math.ceil(steps / length), length)


def _first_decisions(loop: Rollout, seeds: np.ndarray) -> PolicyTable:
    # A network's last digits depend on the size of its batch, and a table's should not.
    n, is_alone = batch_of(loop.envs[0]).n, loop.player.is_trusted or not loop.takes_batches
    table = PolicyTable(np.full((len(seeds), n, n), 1 / n), np.full((len(seeds), n), np.nan))
    for first in range(0, len(seeds) * n, loop.width):
        jobs = np.arange(first, min(first + loop.width, len(seeds) * n))
        scenarios, states = np.divmod(np.resize(jobs, loop.width), n)
        loop.begin(None if first else 0, seeds[scenarios], states)
        loop.rows = np.arange(len(jobs))
        loop.step(loop.ask(one_by_one=is_alone))
        seen = loop.take()
        _, firsts = np.unique(
            seen.env_indices, return_index=True
        )  # a wrapper may take several steps
        at = scenarios[seen.env_indices[firsts]], seen.states[firsts]
        table.p[at], table.tau[at] = seen.p[firsts], seen.tau[firsts]
    return table

"""Reads an agent's decision in each state, and checks that the agent really plays by that table.

An exact score is that of the table. It is the agent's score only if the agent's decisions depend on
the state alone, and not on chance, a clock or a memory. So we let the agent play, and compare.
"""

import enum
import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from gymnasium.wrappers import NormalizeObservation

from mtd_gym.env.batch import Decisions
from mtd_gym.env.family.definition import EPISODE_STEPS
from mtd_gym.interop import generators, libraries
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.setup_checks import checked_rollout, warn_if_wrappers_are_random
from mtd_gym.scoring.wrapper_stack import WrapperStack
from mtd_gym.utils.errors import OWN_LOOP_REMEDY, WrappedAgentError

# How long the table is compared with play.
_CHECK_STEPS = 420  # notices an agent that explores once in a hundred steps, 49 times in 50
_CHECK_STEPS_WITH_USER_CODE = 2100  # longer, since a user's own wrapper may act only rarely
_LEAST_ENVS_CHECKED = 4  # a vector's sub-environments may differ, so play this many, or all it has

# How much is played to find out whether a vector's sub-environments differ from each other.
_MOST_ENVS_COMPARED = 16
_EPISODES_COMPARED = 3  # more than one, since a wrapper may change at each reset

# Decisions this close count as equal, since a network's last digits depend on its batch size.
_RELATIVE_TOLERANCE = 1e-3
_PROBABILITY_TOLERANCE = 1e-5  # absolute

_Decision = tuple[np.ndarray, float]  # p and τ


class Inexactness(enum.Enum):
    """The reason why an agent does not play by its table.

    Attributes:
        MEMORY: The agent returns a recurrent state. The value is the warning for the user.
        VARIES: The agent samples, or keeps a memory inside itself. The value is a warning too.
        WRAPPERS: The decisions vary even if the agent's actions for each observation do not. The
            value is the middle of the error that `require_memoryless_wrappers` raises.
    """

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
    """An agent's first decision of an episode, for each scenario and each first state.

    Attributes:
        p: The move probabilities, with shape (scenarios, n, n).
        tau: The periods, with shape (scenarios, n).
        inexactness: Why the agent's later decisions may differ from these. None if they did not.
    """

    p: np.ndarray
    tau: np.ndarray
    inexactness: Inexactness | None = None


def tabulate_policy(
    tested: AgentUnderTest, scenario_seeds: np.ndarray | None = None, for_exact_score: bool = True
) -> PolicyTable:
    """Read an agent's deterministic decision in each state, and compare its play with those.

    Args:
        tested: The agent, bound to a scenario or a family.
        scenario_seeds: In a family, the seeds of the scenarios to tabulate. By default only 0.
        for_exact_score: Whether to warn of random wrappers, which matter only to an exact score.
    """
    if scenario_seeds is None:
        scenario_seeds = np.zeros(1, np.int64)
    has_wrappers = tested.stack is not None

    with generators.preserved() if has_wrappers else nullcontext():
        with checked_rollout(tested) as rollout:
            table = _first_decisions(rollout, scenario_seeds)
            is_followed = _follows_table_in_own_episodes(rollout, table, scenario_seeds)
            if rollout.adapter.is_recurrent:
                return table._replace(inexactness=Inexactness.MEMORY)
            if is_followed:
                if for_exact_score and has_wrappers:
                    warn_if_wrappers_are_random(rollout)
                return table
        if has_wrappers and _wrappers_cause_variation(tested, scenario_seeds):
            return table._replace(inexactness=Inexactness.WRAPPERS)
        return table._replace(inexactness=Inexactness.VARIES)


def require_memoryless_wrappers(tested: AgentUnderTest, table: PolicyTable) -> None:
    """Raise if the agent's wrappers make its decisions depend on more than the state."""
    if table.inexactness is not Inexactness.WRAPPERS or tested.stack is None:
        return
    if _has_one_table_per_env(tested):
        raise WrappedAgentError(_differing_envs_message(tested.stack))
    raise WrappedAgentError(
        f"the agent's wrappers ({tested.stack.names}) {table.inexactness.value}; use "
        f"mtd_gym.simulate, which plays through them, {OWN_LOOP_REMEDY}"
    )


def follows_table(
    rollout: Rollout, table: PolicyTable, scenario_seeds: np.ndarray, repeats: int, steps: int
) -> bool:
    """Whether the agent makes only the table's decisions in play, and returns no recurrent state.

    Args:
        rollout: The agent in its wrappers.
        table: The decisions to expect.
        scenario_seeds: The seeds of the table's scenarios, which the trajectories take in turn.
        repeats: The least number of trajectories, or of batches of them if the agent takes batches.
        steps: The length of each trajectory.
    """
    at_once = rollout.num_envs if rollout.takes_batches else 1
    count = max(repeats * at_once, min(rollout.num_envs, _LEAST_ENVS_CHECKED))
    scenario_of_env = np.zeros(rollout.num_envs, np.int64)  # as an index into the table

    for trajectory_indices in rollout.trajectories(count, np.random.default_rng(0), scenario_seeds):
        scenario_of_env[rollout.active_envs] = trajectory_indices % len(scenario_seeds)
        for decisions in rollout.play(steps):
            scenarios = scenario_of_env[decisions.env_indices]
            table_p = table.p[scenarios, decisions.states]
            table_tau = table.tau[scenarios, decisions.states]
            if rollout.adapter.is_recurrent or not _all_match(decisions, table_p, table_tau):
                return False
    return True


def _all_match(decisions: Decisions, p: np.ndarray, tau: np.ndarray) -> bool:
    """Whether each decision equals its row of ``p`` and its entry of ``tau``, within tolerance."""
    same_p = np.allclose(decisions.p, p, rtol=_RELATIVE_TOLERANCE, atol=_PROBABILITY_TOLERANCE)
    same_tau = np.allclose(decisions.tau, tau, rtol=_RELATIVE_TOLERANCE, atol=0)
    return same_p and same_tau


def _follows_table_in_own_episodes(
    rollout: Rollout, table: PolicyTable, scenario_seeds: np.ndarray
) -> bool:
    """`follows_table` in episodes of the agent's length. The less we know, the longer it plays."""
    tested = rollout.tested
    if tested.stack is None and tested.has_known_predict:
        return True  # it is deterministic, and a recurrent state has shown in the first decisions

    if rollout.stack.has_user_code:
        total_steps = _CHECK_STEPS_WITH_USER_CODE
    elif tested.has_known_predict:
        total_steps = 1  # which is rounded up to one episode
    else:
        total_steps = _CHECK_STEPS

    episode_steps = tested.episode_steps
    if episode_steps is None:
        episode_steps = _CHECK_STEPS if isinstance(tested.target, Scenario) else EPISODE_STEPS
    episode_steps = min(episode_steps, _CHECK_STEPS_WITH_USER_CODE)
    episodes = math.ceil(total_steps / episode_steps)
    return follows_table(rollout, table, scenario_seeds, episodes, episode_steps)


def _wrappers_cause_variation(tested: AgentUnderTest, scenario_seeds: np.ndarray) -> bool:
    """Whether the decisions vary even if the agent gives one fixed action for each observation."""
    with checked_rollout(tested) as rollout:
        rollout.repeat_first_actions()
        table = _first_decisions(rollout, scenario_seeds)
        return not _follows_table_in_own_episodes(rollout, table, scenario_seeds)


def _has_one_table_per_env(tested: AgentUnderTest) -> bool:
    """Whether the agent plays by a table in each sub-environment, but not by the same in all."""
    first_in_env: dict[tuple[int, int], _Decision] = {}  # by sub-environment and state
    first_in_any_env: dict[int, _Decision] = {}  # by state
    tables_differ = False
    steps = min(tested.episode_steps or _CHECK_STEPS, _CHECK_STEPS)

    with generators.preserved(tested.agent), checked_rollout(tested) as rollout:
        if rollout.num_envs == 1:
            return False
        rollout.repeat_first_actions()
        rollout.active_envs = np.arange(min(rollout.num_envs, _MOST_ENVS_COMPARED))
        for seed in range(_EPISODES_COMPARED):
            rollout.reset(seed, scenario_seeds=np.zeros(rollout.num_envs, np.int64))
            for decisions in rollout.play(steps):
                own, shared = [], []
                rows = zip(
                    decisions.env_indices, decisions.states, decisions.p, decisions.tau, strict=True
                )
                for env_index, state, p, tau in rows:
                    own.append(first_in_env.setdefault((env_index, state), (p, tau)))
                    shared.append(first_in_any_env.setdefault(state, (p, tau)))
                if not _all_match(decisions, *_stacked(own)):
                    return False
                tables_differ |= not _all_match(decisions, *_stacked(shared))
    return tables_differ


def _stacked(decisions: list[_Decision]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([p for p, _ in decisions]), np.array([tau for _, tau in decisions])


def _differing_envs_message(stack: WrapperStack) -> str:
    """The error for an agent that has another policy in each sub-environment."""
    cause = f"the agent's sub-environments differ in their wrappers ({stack.names})"
    normalisers = [layer for layer in stack.layers if isinstance(layer, NormalizeObservation)]
    if len(normalisers) > 1:
        cause = "each sub-environment has a NormalizeObservation with statistics of its own"

    # A sub-environment alone lacks any wrappers around the vector, and those may matter.
    remedy = "pass it with a vector of only that one, inside the same outer wrappers"
    is_outermost_vector = len(libraries.wrapped_envs(stack.env)) > 1
    if is_outermost_vector:
        remedy = "pass (agent, envs.envs[0]), where envs is the vector"
    return (
        f"{cause}, so the agent plays another policy in each and has no single exact score; to "
        f"score it in one sub-environment, {remedy}, or use mtd_gym.simulate for all together"
    )


def _first_decisions(rollout: Rollout, scenario_seeds: np.ndarray) -> PolicyTable:
    """Start an episode in each state of each scenario, and record the first decision."""
    n = rollout.first_batch.n
    num_scenarios = len(scenario_seeds)
    p = np.full((num_scenarios, n, n), 1 / n)
    tau = np.full((num_scenarios, n), np.nan)
    # A network's last digits depend on the size of its batch, and a table's should not.
    one_by_one = rollout.tested.has_known_predict or not rollout.takes_batches

    # Entry k of the table is state k % n of scenario k // n. Each sub-environment fills one.
    num_entries = num_scenarios * n
    for first in range(0, num_entries, rollout.num_envs):
        entries = np.arange(first, min(first + rollout.num_envs, num_entries))
        entry_of_env = np.resize(entries, rollout.num_envs)  # spare sub-environments repeat some
        scenario_of_env, state_of_env = np.divmod(entry_of_env, n)
        seed = 0 if first == 0 else None
        rollout.reset(seed, scenario_seeds[scenario_of_env], state_of_env)
        rollout.active_envs = np.arange(len(entries))
        rollout.step(rollout.choose_actions(one_by_one))

        decisions = rollout.take_decisions()
        # A wrapper may take several steps for one action, and only the earliest counts.
        env_indices, earliest = np.unique(decisions.env_indices, return_index=True)
        scenarios = scenario_of_env[env_indices]
        states = decisions.states[earliest]
        p[scenarios, states] = decisions.p[earliest]
        tau[scenarios, states] = decisions.tau[earliest]
    return PolicyTable(p, tau)

"""Every use of a private attribute of Gymnasium, stable-baselines3 (SB3), PettingZoo or Dask.

A library may rename these in any release, so they are all here, and tests/test_interop/
test_private.py fails if one disappears. Those of Numba are in ``numba_cache.py``. Methods that a
library asks subclasses to override, such as an SB3 callback's ``_on_step``, stay in our subclasses,
and that test checks them too.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

if TYPE_CHECKING:
    from distributed.worker_state_machine import TaskState
    from pettingzoo import AECEnv
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

# Gymnasium

TIME_LIMIT_ATTRIBUTE = "_max_episode_steps"  # of a `TimeLimit` wrapper
GENERATOR_ATTRIBUTE = "_np_random"  # of an environment; None until the generator is first used
RENDER_FRAME_METHOD = "_render_frame"  # of a `HumanRendering` wrapper, which draws in its window


def time_limit(wrapper: gym.wrappers.TimeLimit) -> int:
    """The number of steps after which a ``TimeLimit`` wrapper truncates an episode."""
    return wrapper._max_episode_steps


def set_time_limit(wrapper: gym.wrappers.TimeLimit, steps: int) -> None:
    """Make a ``TimeLimit`` wrapper truncate its episodes after ``steps`` steps."""
    wrapper._max_episode_steps = steps


def set_generator(env: gym.vector.VectorEnv, generator: np.random.Generator) -> None:
    """Do what Gymnasium's own setter of ``np_random`` does, for a subclass that overrides it."""
    env._np_random = generator
    env._np_random_seed = -1  # Gymnasium's mark for a generator whose seed is unknown


# stable-baselines3


def last_observations(model: "BaseAlgorithm") -> np.ndarray | dict[str, np.ndarray] | None:
    """The last batch of observations in a model's training, as its network saw them."""
    return vars(model).get("_last_obs")


def last_unnormalised_observations(
    model: "BaseAlgorithm",
) -> np.ndarray | dict[str, np.ndarray] | None:
    """That batch before ``VecNormalize``. Off-policy models keep it also with no normaliser."""
    return vars(model).get("_last_original_obs")


def update_count(model: "BaseAlgorithm") -> int:
    """How often a model has been updated. Unlike ``num_timesteps``, ``learn`` never resets this."""
    return model._n_updates


def pending_reset(env: "VecEnv") -> tuple[list[int | None], list[dict[str, Any]]]:
    """Each sub-environment's seed and options for the next reset, from SB3's two setters."""
    return env._seeds, env._options


def clear_pending_reset(env: "VecEnv") -> None:
    """Forget those seeds and options, which SB3 uses for one reset only."""
    env._reset_seeds()
    env._reset_options()


def selected_envs(env: "VecEnv", indices: int | Iterable[int] | None) -> Iterable[int]:
    """The sub-environments that SB3's argument ``indices`` stands for. None means all."""
    return env._get_indices(indices)


# PettingZoo


def clear_cumulative_rewards(env: "AECEnv") -> None:
    """Set the reward that ``env.last()`` reports to zero for every player."""
    env._cumulative_rewards = dict.fromkeys(env.agents, 0.0)


def end_turn(env: "AECEnv", player: str) -> None:
    """Restart the total that ``env.last()`` reports to ``player``, and add ``env.rewards``."""
    env._cumulative_rewards[player] = 0.0
    env._accumulate_rewards()


def remove_finished_player(env: "AECEnv", action: object) -> None:
    """Take the step of a player whose episode is over. Its action must be None."""
    env._was_dead_step(action)


# Dask


def current_dask_task() -> "TaskState":
    """The worker's record of the task that calls this. Its ``state`` shows a cancellation."""
    from distributed import get_worker

    worker = get_worker()
    return worker.state.tasks[worker.get_current_task()]

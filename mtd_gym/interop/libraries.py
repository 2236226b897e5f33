"""What we know of other libraries' objects. Nothing here imports one that the user has not."""

import sys
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

_VEC_ENV = "stable_baselines3.common.vec_env"


def is_instance(thing: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name, ()))


def is_sb3_model(agent: Any) -> bool:
    return is_instance(agent, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_from_sb3(agent: Any) -> bool:
    return is_sb3_model(agent) or is_instance(
        agent, "stable_baselines3.common.policies", "BasePolicy"
    )


def owner_of(agent: Any) -> Any:
    """SB3's bound `predict` stands for its owner, also where a compiled module forwards to it."""
    predict = getattr(agent, "predict", agent)
    owner = getattr(predict, "__self__", None)
    return owner if is_from_sb3(owner) and predict.__name__ == "predict" else agent


def is_vec_env(env: Any) -> bool:
    return is_instance(env, _VEC_ENV, "VecEnv")


def is_vector(env: Any) -> bool:
    return is_vec_env(env) or isinstance(env, gym.vector.VectorEnv)


def normalises_observations(layer: Any) -> bool:
    return is_instance(layer, _VEC_ENV, "VecNormalize") and layer.norm_obs


def wrapped_envs(layer: Any) -> list[Any]:
    """What a wrapper wraps, or the environments of a vector that lie in this process."""
    if is_instance(layer, _VEC_ENV, "VecEnvWrapper"):
        return [layer.venv]
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return [layer.env]
    if isinstance(layer, gym.vector.SyncVectorEnv) or is_instance(layer, _VEC_ENV, "DummyVecEnv"):
        return list(layer.envs)
    return [layer.env] if is_instance(layer, "mtd_gym.sb3", "SB3VecEnv") else []


def single_spaces(env: Any) -> tuple[gym.Space, gym.Space]:
    """The observation and the action space of one game."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def as_array_like(example: Any, array: np.ndarray) -> Any:
    """The array in the library of the example, such as torch or JAX."""
    if isinstance(example, Mapping):
        return as_array_like(next(iter(example.values())), array)
    if is_instance(example, "torch", "Tensor"):
        return sys.modules["torch"].as_tensor(array, device=example.device)
    if is_instance(example, "jax", "Array"):
        return sys.modules["jax"].numpy.asarray(array)
    return array

"""Recognises the models, wrappers and vector environments of other libraries.

stable-baselines3 (SB3), PyTorch and JAX are optional and slow to import, so nothing here imports
them. If the user has not imported a library, none of its objects can exist.
"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard, TypeVar, Union

import gymnasium as gym
import numpy as np

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.running_mean_std import RunningMeanStd
    from stable_baselines3.common.vec_env import VecEnv
    from typing_extensions import TypeIs

# An environment or a wrapper, with any of the three interfaces that agents are trained on.
EnvLike: TypeAlias = Union[gym.Env, gym.vector.VectorEnv, "VecEnv"]

_SB3_VEC_ENV_MODULE = "stable_baselines3.common.vec_env"
_Observation = TypeVar("_Observation")


class ObservationNormaliser(Protocol):
    """The part of SB3's ``VecNormalize`` that we use."""

    obs_rms: "RunningMeanStd | dict[str, RunningMeanStd]"  # the statistics, by key for a dict

    def normalize_obs(self, obs: _Observation) -> _Observation:
        """Normalise an array or a dict of arrays, without updating the statistics."""


def is_instance(thing: object, module: str, name: str) -> bool:
    """Whether ``thing`` is an instance of the class ``module.name``, without importing it."""
    if module not in sys.modules:
        return False
    return isinstance(thing, getattr(sys.modules[module], name, ()))


def is_sb3_model(agent: object) -> TypeGuard["BaseAlgorithm"]:
    """Whether the agent is an SB3 model, such as a ``PPO``. A model may carry its environment."""
    return is_instance(agent, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_from_sb3(agent: object) -> TypeGuard["BaseAlgorithm | BasePolicy"]:
    """Whether the agent is an SB3 model, or the network that such a model has as ``policy``."""
    if is_sb3_model(agent):
        return True
    return is_instance(agent, "stable_baselines3.common.policies", "BasePolicy")


def sb3_owner_of(agent: object) -> object:
    """The SB3 model or policy behind an agent. Any other agent is returned as it is.

    Users may pass the bound method ``model.predict``, or a compiled module that forwards
    ``predict`` to a policy. Only the owner of that method knows its spaces and its wrappers.
    """
    predict: Any = getattr(agent, "predict", agent)
    owner = getattr(predict, "__self__", None)
    if is_from_sb3(owner) and predict.__name__ == "predict":
        return owner
    return agent


def is_vec_env(env: object) -> "TypeIs[VecEnv]":
    """Whether ``env`` is a vector environment with SB3's interface."""
    return is_instance(env, _SB3_VEC_ENV_MODULE, "VecEnv")


def is_vector(env: object) -> TypeGuard["gym.vector.VectorEnv | VecEnv"]:
    """Whether ``env`` is a vector environment, with SB3's interface or with Gymnasium's."""
    return is_vec_env(env) or isinstance(env, gym.vector.VectorEnv)


def sub_envs_have(env: "VecEnv", name: str) -> bool:
    """Whether all sub-environments of an SB3 vector have an attribute, at any of their layers."""
    if hasattr(env, "has_attr"):  # since SB3 2.6
        return env.has_attr(name)
    if is_instance(env.unwrapped, _SB3_VEC_ENV_MODULE, "SubprocVecEnv"):
        # Asking a process for an attribute that it lacks would end that process.
        return all(env.env_method("has_wrapper_attr", name))
    try:
        env.get_attr(name)
    except AttributeError:
        return False
    return True


def normalises_observations(layer: Any) -> TypeGuard[ObservationNormaliser]:
    """Whether a wrapper is an SB3 ``VecNormalize`` that changes observations, not rewards alone.

    Other libraries' normalisers do not count, since callers go on to use SB3's attributes.
    """
    return is_instance(layer, _SB3_VEC_ENV_MODULE, "VecNormalize") and layer.norm_obs


def is_gymnasium_normaliser(cls: type) -> bool:
    """Whether a wrapper class is like Gymnasium's ``NormalizeObservation`` or ``NormalizeReward``.

    Those and their vector forms have no base class of their own, but one switch for their learning.
    """
    return hasattr(cls, "update_running_mean")


def wrapped_envs(layer: Any) -> list[Any]:
    """The environments directly inside a wrapper or a vector.

    A wrapper has one, and a vector has one for each sub-environment. The list is empty for a base
    environment, for a vector that lives in other processes, and for any class that we do not know.
    """
    if is_instance(layer, _SB3_VEC_ENV_MODULE, "VecEnvWrapper"):
        return [layer.venv]
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return [layer.env]
    if isinstance(layer, gym.vector.SyncVectorEnv):
        return list(layer.envs)
    if is_instance(layer, _SB3_VEC_ENV_MODULE, "DummyVecEnv"):
        return list(layer.envs)
    if is_instance(layer, "mtd_gym.sb3", "SB3VecEnv"):
        return [layer.env]
    return []


def single_spaces(env: EnvLike) -> tuple[gym.Space, gym.Space]:
    """The observation space and the action space of one sub-environment."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def as_array_like(example: Any, array: np.ndarray) -> Any:
    """Convert a NumPy array to the array type of ``example``: PyTorch's, JAX's or NumPy's.

    Args:
        example: An array, or a dict of arrays, from the code that is to receive the result.
        array: The array to convert.
    """
    if isinstance(example, Mapping):
        return as_array_like(next(iter(example.values())), array)
    if is_instance(example, "torch", "Tensor"):
        return sys.modules["torch"].as_tensor(array, device=example.device)
    if is_instance(example, "jax", "Array"):
        return sys.modules["jax"].numpy.asarray(array)
    return array

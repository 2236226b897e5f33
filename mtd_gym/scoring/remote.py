"""Rebuilds, in this process, the sub-environments of a vector that lives in other processes.

Such vectors are Gymnasium's ``AsyncVectorEnv`` and stable-baselines3's (SB3's) ``SubprocVecEnv``.
We can fetch a copy of each base environment, but of its wrappers only the names and the time limit.
So a wrapper can be rebuilt only if it is a library's and needs no arguments.
"""

import pickle
import re
import sys
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from mtd_gym import wrappers
from mtd_gym.env.base import APPLY_METHOD, EnvBase
from mtd_gym.interop import libraries, private
from mtd_gym.interop.libraries import EnvLike


class RebuiltEnvs(NamedTuple):
    """The local copies of a remote vector's sub-environments.

    Attributes:
        envs: Each sub-environment, in those of its wrappers that could be rebuilt. The list is
            empty if the vector could not be asked.
        missing: A phrase for a warning, which names the wrappers that the copies lack. None if
            they lack none.
    """

    envs: list[gym.Env]
    missing: str | None


class _RemoteEnv(NamedTuple):
    """What can be fetched of one sub-environment."""

    base_env: gym.Env
    wrapper_names: list[str]  # from the inside out
    time_limit: int | None  # in steps


def rebuild_locally(vector: EnvLike) -> RebuiltEnvs:
    """Copy a remote vector's sub-environments, with as many of their wrappers as possible.

    Any other environment that we cannot look into gives an empty result, and no error.
    """
    place = f"inside the agent's {type(vector).__name__}"
    try:
        remote_envs = _fetch_envs(vector)
    except Exception:  # it is closed, is no vector of our environments, or those do not pickle
        return RebuiltEnvs([], f"the wrappers {place}")

    envs = []
    missing_names = []
    for remote in remote_envs:
        env = remote.base_env
        for name in remote.wrapper_names:
            wrapped = _wrap_by_name(name, env, remote.time_limit)
            if wrapped is not None:
                env = wrapped
            elif name not in missing_names:
                missing_names.append(name)
        envs.append(env)
    if missing_names:
        return RebuiltEnvs(envs, f"the wrappers {', '.join(missing_names)} {place}")
    return RebuiltEnvs(envs, None)


def _fetch_envs(vector: Any) -> list[_RemoteEnv]:
    """Ask the vector's processes to describe their environments. Raises if they cannot be asked."""
    if vector.closed:
        raise ConnectionError
    is_sb3 = libraries.is_vec_env(vector)
    if is_sb3:
        # Asking a busy process, or asking for a method that it lacks, would end that process.
        if vector.waiting or not libraries.sub_envs_have(vector, APPLY_METHOD):
            raise ConnectionError
        call_each = vector.env_method
    else:
        call_each = vector.call

    base_envs = [pickle.loads(pickled) for pickled in call_each(APPLY_METHOD, _pickled)]
    descriptions = call_each("__str__")
    names = [
        _wrapper_names(description, base_env)
        for description, base_env in zip(descriptions, base_envs, strict=True)
    ]
    if all(own_names.count("TimeLimit") == 1 for own_names in names):
        time_limits = vector.get_attr(private.TIME_LIMIT_ATTRIBUTE)
    else:
        time_limits = [None] * len(base_envs)
    return [_RemoteEnv(*parts) for parts in zip(base_envs, names, time_limits, strict=True)]


def _pickled(base_env: EnvBase) -> bytes:
    """Pickle an environment. This runs in the user's worker process, which an error would end."""
    try:
        return cloudpickle.dumps(base_env)
    except Exception:
        return b""  # this fails when it is loaded, in our process


def _wrapper_names(description: str, base_env: gym.Env) -> list[str]:
    """The wrappers, from the inside out, in a text such as ``<Monitor<TimeLimit<MTDEnv...>>>``."""
    outside_in = re.findall(r"<(\w+)", description)
    depth = outside_in.index(type(base_env).__name__)
    return list(reversed(outside_in[:depth]))


def _wrap_by_name(name: str, env: gym.Env, time_limit: int | None) -> gym.Env | None:
    """Put the library wrapper of this name around ``env``. None if it cannot be rebuilt."""
    if name == "RecordRegret":  # it changes nothing for the agent
        return env
    if name == "TimeLimit" and time_limit:
        return gym.wrappers.TimeLimit(env, time_limit)

    modules = (wrappers, gym.wrappers, sys.modules.get("stable_baselines3.common.monitor"))
    cls = next((getattr(module, name) for module in modules if hasattr(module, name)), None)
    if cls is None:
        return None
    if libraries.is_gymnasium_normaliser(cls):  # a new one would lack the learned statistics
        return None
    try:
        return cls(env)
    except Exception:  # it needs arguments, or another kind of environment
        return None

"""Environments that live in other processes. We can read only their wrappers' names."""

import pickle
import re
import sys
from typing import Any

import cloudpickle
import gymnasium as gym

from mtd_gym import wrappers
from mtd_gym.env.base import APPLY_METHOD, EnvBase
from mtd_gym.interop import libraries, private


def rebuilt_here(env: Any) -> tuple[list[Any], list[str]]:
    """Copies of its environments, as far as they can be made, and what is missing from them."""
    try:
        stacks = _described(env)
    except Exception:  # it is closed, is no vector of our games, or those do not travel
        return [], [f"the wrappers inside the agent's {type(env).__name__}"]
    parts, unknown = [], dict[str, None]()
    for part, names, limit in stacks:
        for name in names:
            if (wrapped := _by_name(name, part, limit)) is None:
                unknown[name] = None
            else:
                part = wrapped
        parts.append(part)
    where = f"the wrappers {', '.join(unknown)} inside the agent's {type(env).__name__}"
    return parts, [where] if unknown else []


def _described(env: Any) -> list[tuple[Any, list[str], int | None]]:
    """For each environment its game, its wrappers from the inside out, and its time limit."""
    # Asking a busy process, or asking for a method that it lacks, would end it.
    is_sb3 = libraries.is_vec_env(env)
    if env.closed or (is_sb3 and (env.waiting or not env.has_attr(APPLY_METHOD))):
        raise ConnectionError
    call, get = (env.env_method, env.get_attr) if is_sb3 else (env.call, env.get_attr)
    games = [pickle.loads(packed) for packed in call(APPLY_METHOD, _packed)]
    outside_in = (re.findall(r"<(\w+)", text) for text in call("__str__"))
    names = [
        each[: each.index(type(game).__name__)][::-1]
        for each, game in zip(outside_in, games, strict=True)
    ]
    has_limits = all(each.count("TimeLimit") == 1 for each in names)
    limits = get(private.TIME_LIMIT_ATTRIBUTE) if has_limits else [None] * len(games)
    return list(zip(games, names, limits, strict=True))


def _packed(game: EnvBase) -> bytes:
    """Runs beside the game, where an error would end the user's process."""
    try:
        return cloudpickle.dumps(game)
    except Exception:
        return b""


def _by_name(name: str, env: gym.Env, limit: int | None) -> gym.Env | None:
    """A library's wrapper that needs no arguments, and has learned nothing that its agent sees."""
    if name == "RecordRegret":
        return env
    if name == "TimeLimit" and limit:
        return gym.wrappers.TimeLimit(env, limit)
    places = wrappers, gym.wrappers, sys.modules.get("stable_baselines3.common.monitor")
    kind = next((getattr(place, name) for place in places if hasattr(place, name)), None)
    try:
        return None if kind is None or hasattr(kind, "update_running_mean") else kind(env)
    except Exception:  # it needs arguments, or another kind of environment
        return None

"""The wrappers between a model and its games, and copies of them around new games."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from mtd_gym.env.base import EnvBase
from mtd_gym.scoring.calling import is_a
from mtd_gym.wrappers import ExposureAction, VectorExposureAction

# Takes the game that it replaces, which is a single or a vector one, or None for a single one.
NewGame = Callable[[Any], Any]

_VEC_ENV = "stable_baselines3.common.vec_env"
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "mtd_gym.")
# These change neither observations nor actions.
_TRANSPARENT = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
    *("RecordVideo", "HumanRendering", "RenderCollection", "NormalizeReward", "ClipReward"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("RelativeCost", "VectorRelativeCost", "RecordRegret", "VectorRecordRegret"),
}


def is_vec_env(env: Any) -> bool:
    return is_a(env, _VEC_ENV, "VecEnv")


def is_normaliser(layer: Any) -> bool:
    return is_a(layer, _VEC_ENV, "VecNormalize")


def is_exposure(layer: Any) -> bool:
    return type(layer) in (ExposureAction, VectorExposureAction)


def _is_transparent(layer: Any) -> bool:
    return type(layer).__name__ in _TRANSPARENT and type(layer).__module__.startswith(_LIBRARIES)


def _link(layer: Any) -> str | None:
    """The attribute under which a wrapper keeps what it wraps."""
    if is_a(layer, _VEC_ENV, "VecEnvWrapper"):
        return "venv"
    is_wrapper = isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper)
    return "env" if is_wrapper or is_a(layer, "mtd_gym.sb3", "SB3VecEnv") else None


def _is_list(layer: Any) -> bool:
    return isinstance(layer, gym.vector.SyncVectorEnv) or is_a(layer, _VEC_ENV, "DummyVecEnv")


def active(env: Any) -> Iterator[Any]:
    """The layers that may change observations or actions, from the outside in.

    The last is whatever ends the chain, unless that is our game: environments in other processes,
    for example. A list of environments is known by its first.
    """
    while not isinstance(env, EnvBase):
        link = _link(env)
        if not (_is_list(env) or _is_transparent(env) or is_a(env, "mtd_gym.sb3", "SB3VecEnv")):
            yield env
        if link is None and not _is_list(env):
            return
        env = env.envs[0] if link is None else getattr(env, link)


def is_out_of_reach(layer: Any) -> bool:
    return _link(layer) is None


def rebuilt(env: Any, new_game: NewGame) -> Any:
    """Copies of the active layers around new games, with their statistics frozen.

    Layers that are out of reach give way to bare games.
    """
    if isinstance(env, EnvBase):
        return new_game(env)
    link = _link(env)
    if link is None:
        parts = env.envs if _is_list(env) else [None] * getattr(env, "num_envs", 0)
        makers = [
            lambda part=part: new_game(None) if part is None else rebuilt(part, new_game)
            for part in parts
        ]
        if is_vec_env(env):
            from stable_baselines3.common.vec_env import DummyVecEnv

            return DummyVecEnv(list(makers))
        return gym.vector.SyncVectorEnv(makers) if makers else new_game(None)

    inner = rebuilt(getattr(env, link), new_game)
    if _is_transparent(env):
        return inner
    if is_exposure(env) or is_a(env, "mtd_gym.sb3", "SB3VecEnv"):
        return type(env)(inner)
    twin = object.__new__(type(env))
    state = {key: value for key, value in vars(env).items() if key != "class_attributes"}
    replaced = {id(env): twin, id(getattr(env, link)): inner}
    vars(twin).update(vars(env) | copy.deepcopy(state, replaced))
    if is_normaliser(env):
        twin.training = False
    elif hasattr(type(env), "update_running_mean"):
        twin.update_running_mean = False
    return twin

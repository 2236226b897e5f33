"""The wrappers between a model and its games, and copies of them around new games."""

import copy
import gc
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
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
    *("AdvantageReward", "VectorAdvantageReward"),
    *("RelativeCost", "VectorRelativeCost", "RecordRegret", "VectorRecordRegret"),
}


def is_vec_env(env: Any) -> bool:
    return is_a(env, _VEC_ENV, "VecEnv")


def is_normaliser(layer: Any) -> bool:
    return is_a(layer, _VEC_ENV, "VecNormalize")


def is_exposure(layer: Any) -> bool:
    return type(layer) in (ExposureAction, VectorExposureAction)


def _is_transparent(layer: Any) -> bool:
    kind: Any = type(layer)
    if kind.__name__ in _TRANSPARENT and kind.__module__.startswith(_LIBRARIES):
        return True
    # Whatever else it does, one that inherits these two cannot touch observations or actions.
    inherited = kind.step in (gym.Wrapper.step, gym.RewardWrapper.step)
    return (
        inherited and kind.reset is gym.Wrapper.reset and not {"step", "reset"} & set(vars(layer))
    )


def _link(layer: Any) -> str | None:
    """The attribute under which a wrapper keeps what it wraps."""
    if is_a(layer, _VEC_ENV, "VecEnvWrapper"):
        return "venv"
    is_wrapper = isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper)
    return "env" if is_wrapper or is_a(layer, "mtd_gym.sb3", "SB3VecEnv") else None


def is_vector(env: Any) -> bool:
    return is_vec_env(env) or isinstance(env, gym.vector.VectorEnv)


def is_out_of_reach(layer: Any) -> bool:
    return _link(layer) is None


def _parts(env: Any) -> list[Any] | None:
    """The environments in a vector of them, or copies of those in other processes."""
    if isinstance(env, gym.vector.SyncVectorEnv) or is_a(env, _VEC_ENV, "DummyVecEnv"):
        return list(env.envs)
    if not is_vector(env) or getattr(env, "closed", False) or getattr(env, "waiting", False):
        return None
    try:
        if hasattr(env, "has_attr") and not env.has_attr("apply"):
            return None  # asking for a method that it lacks would end the process
        call = env.env_method if is_vec_env(env) else env.call
        return [pickle.loads(packed) for packed in call("apply", _packed)]
    except Exception:  # its processes have ended, or its wrappers do not travel
        return None


def _packed(game: EnvBase) -> bytes:
    """Runs beside the game. It does not know its wrappers, so they are looked for in memory."""
    around = {
        id(vars(each).get("env")): each
        for each in gc.get_objects()
        if issubclass(type(each), gym.Wrapper)
    }
    env: Any = game
    while id(env) in around:
        env = around[id(env)]
    try:
        return cloudpickle.dumps(rebuilt(env, lambda same: same, episodes=True))
    except Exception:  # an error here would end the user's process
        return b""


def _paths(env: Any) -> Iterator[list[Any]]:
    """For each game, every layer from the outside in, and last the game or what hides it."""
    if (link := _link(env)) is not None:
        yield from ([env, *path] for path in _paths(getattr(env, link)))
    elif isinstance(env, EnvBase) or (parts := _parts(env)) is None:
        yield [env]
    else:
        yield from (path for part in parts for path in _paths(part))


class Stack:
    """What lies between an agent and its games."""

    def __init__(self, env: Any) -> None:
        paths = [] if env is None else list(_paths(env))
        self.games = [path[-1] for path in paths if isinstance(path[-1], EnvBase)]
        # For each game, the layers that may change observations or actions, from the outside in.
        self.active = [list(filter(_is_active, path)) for path in paths]
        self.layers = list({id(each): each for path in self.active for each in path}.values())
        self.time_limits = [limit for path in paths for each in path if (limit := _limit(each))]


def _is_active(layer: Any) -> bool:
    is_ours = isinstance(layer, EnvBase) or is_a(layer, "mtd_gym.sb3", "SB3VecEnv")
    return not is_ours and not _is_transparent(layer)


def _limit(layer: Any) -> int | None:
    if isinstance(layer, gym.wrappers.TimeLimit):
        return vars(layer)["_max_episode_steps"]
    return getattr(layer, "episode_steps", None) if isinstance(layer, EnvBase) else None


def rebuilt(env: Any, new_game: NewGame, episodes: bool) -> Any:
    """Copies of the active layers around new games, with their statistics frozen.

    Time limits are kept only with `episodes`. Layers that are out of reach give way to bare games.
    """
    if isinstance(env, EnvBase):
        return new_game(env)
    link = _link(env)
    if link is None:
        makers = [
            lambda part=part: new_game(None) if part is None else rebuilt(part, new_game, episodes)
            for part in _parts(env) or [None] * getattr(env, "num_envs", 0)
        ]
        if is_vec_env(env):
            from stable_baselines3.common.vec_env import DummyVecEnv

            return DummyVecEnv(list(makers))
        return gym.vector.SyncVectorEnv(makers) if makers else new_game(None)

    inner = rebuilt(getattr(env, link), new_game, episodes)
    if _is_transparent(env) and not (episodes and _limit(env)):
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

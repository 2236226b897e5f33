"""The wrappers between an agent and its games, and a copy of them all around new games."""

import copy
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any

import gymnasium as gym

from mtd_gym.env.base import EnvBase, own_time_limit
from mtd_gym.interop import libraries, private
from mtd_gym.scoring.remote import rebuilt_here
from mtd_gym.utils.errors import OWN_LOOP, WrappedAgentError

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "mtd_gym.")
_NO_LIMIT = 2**62


def _never(*_: Any) -> bool:
    return False


# A copy of a library's recorder goes on counting, but leaves the user's files and windows alone.
_SILENCED: dict[str, Any] = {
    "results_writer": None,
    "allow_early_resets": True,
    "recording": False,
    "recorded_frames": [],
    **dict.fromkeys(["episode_trigger", "step_trigger", "record_video_trigger"], _never),
    private.RENDER_FRAME_METHOD: _never,
}


class WrapperStack:
    """`layers` runs from the games outwards. `unseen` names what we could not look into."""

    def __init__(self, env: Any) -> None:
        self.env, self.layers, self.unseen = env, list[Any](), list[str]()
        self._rebuilt: dict[int, list[Any]] = {}  # for each vector that lives in other processes
        self._walk(env)
        self.base_envs = [layer for layer in self.layers if isinstance(layer, EnvBase)]
        self.time_limits = [limit for layer in self.layers if (limit := _time_limit(layer))]

    def _walk(self, layer: Any) -> None:
        parts = libraries.wrapped_envs(layer)
        if not parts and not isinstance(layer, EnvBase):
            parts, unseen = rebuilt_here(layer)
            self._rebuilt[id(layer)] = parts
            self.unseen += unseen
        for part in parts:
            self._walk(part)
        self.layers.append(layer)

    @property
    def names(self) -> str:
        """Of the wrappers, from the outside in."""
        wrappers = (each for each in self.layers[::-1] if not isinstance(each, EnvBase))
        return ", ".join(dict.fromkeys(type(each).__name__ for each in wrappers))

    @property
    def has_own_code(self) -> bool:
        """Whether a layer is the user's, or holds a function."""
        return any(
            not _is_a_librarys(layer)
            or any(isinstance(each, FunctionType | MethodType) for each in vars(layer).values())
            for layer in self.layers
        )

    def copied(
        self, new_game: Callable[[Any], Any], limit: int | None, keep: Any, without: Any = ()
    ) -> Any:
        """With this time limit, and with statistics that learn no more.

        `new_game` takes the environment that it replaces, or None where that is unseen. `keep` is
        not copied, and wrappers of the classes `without` are left out.
        """
        memo: dict[int, Any] = {id(keep): keep}
        for layer in self.layers:
            if isinstance(layer, EnvBase):
                memo[id(layer)] = new_game(layer)
            elif isinstance(layer, without):
                memo[id(layer)] = memo[id(layer.env)]
            elif id(layer) in self._rebuilt:
                parts = [memo[id(part)] for part in self._rebuilt[id(layer)]]
                memo[id(layer)] = _stand_in(layer, parts, new_game)
            else:
                memo[id(layer)] = twin = _twin(layer, memo)
                if isinstance(twin, gym.wrappers.TimeLimit):
                    private.set_time_limit(twin, limit or _NO_LIMIT)
                _freeze(twin)
        return memo[id(self.env)]


def _is_a_librarys(layer: Any) -> bool:
    return type(layer).__module__.startswith(_LIBRARIES)


def _time_limit(layer: Any) -> int | None:
    if isinstance(layer, gym.wrappers.TimeLimit):
        return private.time_limit(layer)
    return own_time_limit(layer) if isinstance(layer, EnvBase) else None


def _twin(layer: Any, memo: dict[int, Any]) -> Any:
    """Attribute by attribute, since other libraries' pickles leave out what they wrap."""
    if type(layer).__module__.startswith("mtd_gym.") and hasattr(layer, "__setstate__"):
        return copy.deepcopy(layer, memo)
    twin = memo[id(layer)] = object.__new__(type(layer))
    for key, value in vars(layer).items():
        vars(twin)[key] = value if key == "class_attributes" else _copy_or_share(value, memo)
    for kind in type(layer).__mro__:
        if kind.__module__.startswith(_LIBRARIES):
            known = _SILENCED.keys() & {*vars(layer), *vars(kind)} if _records(kind) else ()
            vars(twin).update({key: copy.copy(_SILENCED[key]) for key in known})
    return twin


def _records(kind: type) -> bool:
    return kind.__module__.rpartition(".")[2].endswith(("monitor", "rendering", "video_recorder"))


def _copy_or_share(value: Any, memo: dict[int, Any]) -> Any:
    """An open file, a lock or a module is shared, as it would be in the user's own loop."""
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # the user's objects may raise anything
        while len(memo) > known:
            memo.popitem()
        return value


def _freeze(layer: Any) -> None:
    """A normaliser that has seen nothing yet must go on learning, as it would for its user."""
    if libraries.is_vec_env(layer) and "ret_rms" in vars(layer):
        layer.training = False
    elif hasattr(type(layer), "update_running_mean"):
        moments = vars(layer).get("obs_rms") or vars(layer).get("return_rms")
        if getattr(moments, "count", 1) >= 1:
            layer.update_running_mean = False


def _stand_in(unseen: Any, parts: list[Any], new_game: Callable[[Any], Any]) -> Any:
    """The same number of games in this process. Where there are no `parts`, they are bare."""
    parts = parts or [new_game(None) for _ in range(getattr(unseen, "num_envs", 1))]
    makers: Any = [lambda part=part: part for part in parts]
    if libraries.is_vec_env(unseen):
        from stable_baselines3.common.vec_env import DummyVecEnv

        env: Any = DummyVecEnv(makers)
    else:
        env = gym.vector.SyncVectorEnv(makers) if libraries.is_vector(unseen) else parts[0]
    if libraries.single_spaces(env) != libraries.single_spaces(unseen):
        raise WrappedAgentError(
            f"the wrappers inside the agent's {type(unseen).__name__} cannot be seen, and they "
            f"change its spaces; build them with wrap= in mtd_gym.simulate or held_out, {OWN_LOOP}"
        )
    return env

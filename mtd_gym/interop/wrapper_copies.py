"""Copies a user's wrappers, so that a scorer can play through them and leave the originals alone.

A copy must change observations and actions as the original does. But it must not write to the
user's logs, videos or windows, and its normalisers must not learn from the scoring.
"""

import copy
from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from mtd_gym.interop import libraries, private
from mtd_gym.interop.libraries import EnvLike

# The second argument of `copy.deepcopy`. It maps the id of an object to the copy to use for it.
Memo = dict[int, Any]

_KNOWN_LIBRARIES = ("gymnasium.", "stable_baselines3.", "mtd_gym.")
# Those libraries define their recording wrappers in modules whose names have these endings.
_RECORDER_MODULES = ("monitor", "rendering", "video_recorder")


def _never(*_: object) -> bool:
    return False


# With these attributes, a library's recorder goes on counting, but writes and draws nothing.
_SILENT_ATTRIBUTES: dict[str, object] = {
    "results_writer": None,
    "allow_early_resets": True,
    "recording": False,
    "recorded_frames": [],
    "episode_trigger": _never,
    "step_trigger": _never,
    "record_video_trigger": _never,
    private.RENDER_FRAME_METHOD: _never,
}


def is_library_class(cls: type) -> bool:
    """Whether a class is defined by Gymnasium, stable-baselines3 (SB3) or mtd-gym."""
    return cls.__module__.startswith(_KNOWN_LIBRARIES)


def copy_wrapper(wrapper: EnvLike, memo: Memo) -> EnvLike:
    """A copy of one wrapper or vector, whose recorders are silent and whose statistics are frozen.

    Args:
        wrapper: The original, which is left as it is.
        memo: It must already map the environments inside ``wrapper`` to their replacements.
    """
    is_ours = type(wrapper).__module__.startswith("mtd_gym.")
    if is_ours and hasattr(wrapper, "__setstate__"):  # which attaches it to the new environment
        duplicate = copy.deepcopy(wrapper, memo)
    else:
        duplicate = _copy_attributes(wrapper, memo)
        _silence_recorder(duplicate)
    _freeze_normaliser(duplicate)
    return duplicate


def local_vector_like(original: EnvLike, envs: Sequence[gym.Env]) -> EnvLike:
    """Join ``envs`` in this process, behind the same interface as ``original``.

    If ``original`` is no vector, the result is the first of ``envs``.
    """
    makers = [lambda env=env: env for env in envs]
    if libraries.is_vec_env(original):
        from stable_baselines3.common.vec_env import DummyVecEnv

        return DummyVecEnv(list(makers))
    if libraries.is_vector(original):
        return gym.vector.SyncVectorEnv(makers)
    return envs[0]


def _copy_attributes(wrapper: EnvLike, memo: Memo) -> EnvLike:
    """Copy attribute by attribute, since some libraries' pickles leave out what they wrap."""
    duplicate = object.__new__(type(wrapper))
    memo[id(wrapper)] = duplicate
    for name, value in vars(wrapper).items():
        if name == "class_attributes":  # an SB3 wrapper's index of its class's members
            vars(duplicate)[name] = value
        else:
            vars(duplicate)[name] = _copy_or_share(value, memo)
    return duplicate


def _copy_or_share(value: object, memo: Memo) -> object:
    """A deep copy of ``value``, or else ``value`` itself.

    So an open file, a lock or a module is shared, as it would be in the user's own loop.
    """
    entries_before = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # the user's objects may raise anything
        while len(memo) > entries_before:  # forget the half-built copies
            memo.popitem()
        return value


def _silence_recorder(wrapper: EnvLike) -> None:
    """If the wrapper is or extends a library's recorder, keep it from writing and drawing."""
    for cls in type(wrapper).__mro__:
        if is_library_class(cls) and cls.__module__.endswith(_RECORDER_MODULES):
            for name, value in _SILENT_ATTRIBUTES.items():
                if name in vars(wrapper) or name in vars(cls):
                    vars(wrapper)[name] = copy.copy(value)


def _freeze_normaliser(wrapper: Any) -> None:
    """If the wrapper is a normaliser of SB3 or Gymnasium, stop it from updating its statistics."""
    attributes = vars(wrapper)
    # A VecNormalize always has `ret_rms`, the running mean and variance of its returns.
    is_vec_normalize = libraries.is_vec_env(wrapper) and "ret_rms" in attributes
    if is_vec_normalize:
        wrapper.training = False
    elif libraries.is_gymnasium_normaliser(type(wrapper)):
        statistics = attributes.get("obs_rms")
        if statistics is None:
            statistics = attributes.get("return_rms")
        # One that has seen nothing yet must go on learning, as it would in the user's own loop.
        has_seen_data = getattr(statistics, "count", 1) >= 1  # the count starts just above 0
        if has_seen_data:
            wrapper.update_running_mean = False

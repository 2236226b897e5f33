"""An adapter that lets stable-baselines3 (SB3) train on our native vector environment.

SB3 has a vector interface of its own, ``VecEnv``. Unlike Gymnasium's, it gives one ``info`` for
each sub-environment, and always resets a sub-environment in the step that ends its episode.

The *native* vector is the one that ``gym.make_vec`` gives by default: a single object that steps
all sub-environments. Gymnasium's sync and async vectors hold one environment for each instead.
"""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.interop import private
from mtd_gym.utils.errors import InputError, require_extra

require_extra("stable_baselines3", "rl", "mtd_gym.sb3")

from stable_baselines3.common.env_util import is_wrapped  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

from mtd_gym.env.base import EnvBase, batch_of  # noqa: E402
from mtd_gym.env.vector import row_of  # noqa: E402

__all__ = ["SB3VecEnv"]

_Info = dict[str, Any]
_Indices = int | Iterable[int] | None  # SB3's choice of sub-environments; None means all
_Observations = np.ndarray | dict[str, np.ndarray]  # with one row for each sub-environment

# The methods of our environments that change nothing, and so may be called for some indices only.
_READ_ONLY_METHODS = ("encode_action", "decode_action")

# Today's names for the attributes in the pickles of 0.2.0 to 0.4.0.
_RENAMED_ATTRIBUTES = {
    "_own": "_per_env_attributes",
    "_shared": "_shared_attribute_names",
    "_began": "_start_time",
    "_started": "_has_reset",
}


class SB3VecEnv(VecEnv):
    """An SB3 ``VecEnv`` over ``gym.make_vec("MTD-v0", ...)``, wrapped or not, in any reset mode.

    It behaves as ``make_vec_env`` does, and adds ``info["episode"]`` as SB3's ``Monitor`` would.
    The sub-environments of a native vector share one object, so ``set_attr`` and ``env_method``
    refuse to change that object for only some of them.

    Args:
        env: The vector environment.
        infos: Give each sub-environment its whole ``info``. That takes longer than the step itself,
            so ``False`` keeps only the entries that SB3 needs.

    Example:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import A2C
        >>> from mtd_gym.sb3 import SB3VecEnv
        >>> env = SB3VecEnv(gym.make_vec("MTD-v0", 8, scenario="paper-5"), infos=False)
        >>> env.reset().shape
        (8, 5)
        >>> A2C("MlpPolicy", env, device="cpu").learn(40).num_timesteps
        40
    """

    def __init__(self, env: gym.vector.VectorEnv, *, infos: bool = True) -> None:
        self.env = env
        self._split_infos = infos  # whether `_split` keeps all entries
        self._has_reset = False
        self._start_records()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**env.metadata, **self.metadata}

    def _start_records(self) -> None:
        """Set up the episode statistics, and what `set_attr` keeps."""
        num_envs = self.env.num_envs
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._start_time = time.time()
        # Where the sub-environments share one object, what `set_attr` sets for only some of them
        # is kept here. It refuses to do so for the names that the vector and its wrappers have now.
        self._per_env_attributes: list[dict[str, object]] = [{} for _ in range(num_envs)]
        self._shared_attribute_names = {name for layer in self._layers() for name in vars(layer)}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, _RENAMED_ATTRIBUTES.get(name, name), value)
        if "_returns" not in state:
            # 0.1.0 kept no records, so the statistics of its running episodes count from here.
            self._start_records()
            self._has_reset = True  # or resetting one sub-environment would restart the others

    # Resets and steps

    def reset(self) -> _Observations:
        """Reset all sub-environments, with what ``seed`` and ``set_options`` were last given."""
        seeds, options = private.pending_reset(self)
        # A Gymnasium vector takes one set of options, so any that differ need a reset of their own.
        observations = self._reset(list(range(self.num_envs)), seeds, options[0])
        for env_index, own_options in enumerate(options):
            if own_options != options[0]:
                restarted = self._reset([env_index], seeds, own_options)
                observations = _with_rows_replaced(observations, restarted, [env_index])
        private.clear_pending_reset(self)
        return observations

    def _reset(
        self,
        env_indices: list[int],
        seeds: list[int | None] | None,
        options: dict[str, object] | None,
    ) -> _Observations:
        """Reset these sub-environments, and return the whole batch of observations."""
        # Give a mask only if one is needed: some vector wrappers cannot reset in part, and the
        # episodes of most batches end together.
        if len(env_indices) < self.num_envs:
            if not self._has_reset:
                self.env.reset()  # a vector takes a mask only after one full reset
            mask = np.isin(range(self.num_envs), env_indices)
            options = {**(options or {}), "reset_mask": mask}
        # Gymnasium's vectors take a list of seeds, although its base class declares only one.
        observations, batched_info = self.env.reset(seed=seeds, options=options or None)  # type: ignore[arg-type]
        self._has_reset = True
        infos = self._split(batched_info)
        for env_index in env_indices:
            self.reset_infos[env_index] = infos[env_index]
        self._clear_statistics(env_indices)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions, with shape (envs, n + 1), for `step_wait` to play."""
        self._actions = actions

    def step_wait(self) -> tuple[_Observations, np.ndarray, np.ndarray, list[_Info]]:
        """Take the step, and reset the sub-environments whose episodes it ends.

        Returns:
            The observations, rewards, dones and infos. Where an episode has ended, the observation
            is the next episode's first, and ``info["terminal_observation"]`` holds the last.
        """
        observations, rewards, terminated, truncated, batched_info = self.env.step(self._actions)
        dones = terminated | truncated
        infos = self._split(batched_info)
        self._returns += rewards
        self._lengths += 1
        if self._split_infos:
            for info in infos:
                info["TimeLimit.truncated"] = False
        if not dones.any():
            return observations, rewards.astype(np.float32), dones, infos

        ended = np.flatnonzero(dones).tolist()
        was_autoreset = "final_obs" in batched_info  # in the same-step mode
        final_observations = batched_info["final_obs"] if was_autoreset else observations
        final_infos = self._split(batched_info["final_info"]) if was_autoreset else infos
        for env_index in ended:
            # The statistics of a RecordEpisodeStatistics wrapper take precedence over ours.
            statistics = infos[env_index].get("episode") or self._statistics(env_index)
            infos[env_index] = final_infos[env_index] | {
                "episode": statistics,
                "terminal_observation": row_of(final_observations, env_index),
                "TimeLimit.truncated": bool(truncated[env_index] and not terminated[env_index]),
            }
        if was_autoreset:
            first_infos = self._split(batched_info)  # again, since `infos` has been overwritten
            for env_index in ended:
                first_info = first_infos[env_index]
                self.reset_infos[env_index] = {k: first_info[k] for k in final_infos[env_index]}
            self._clear_statistics(ended)
        else:
            restarted = self._reset(ended, seeds=None, options=None)
            observations = _with_rows_replaced(observations, restarted, ended)
        return observations, rewards.astype(np.float32), dones, infos

    def _statistics(self, env_index: int) -> dict[str, float]:
        """An episode's return and length, and the seconds since the start, as in ``Monitor``."""
        return {
            "r": round(float(self._returns[env_index]), 6),
            "l": int(self._lengths[env_index]),
            "t": round(time.time() - self._start_time, 6),
        }

    def _clear_statistics(self, env_indices: list[int]) -> None:
        self._returns[env_indices] = 0
        self._lengths[env_indices] = 0

    def _split(self, batched_info: _Info, nested: bool = False) -> list[_Info]:
        """Turn Gymnasium's dict of arrays into one dict for each sub-environment.

        The mask under ``"_key"`` says which sub-environments have an entry for ``"key"``.

        Args:
            batched_info: A vector's info, or a dict within it.
            nested: Whether it is such an inner dict, of which all entries are wanted.
        """
        infos: list[_Info] = [{} for _ in range(self.num_envs)]
        for key, values in batched_info.items():
            is_wanted = self._split_infos or nested or key == "episode"
            if not is_wanted or key.startswith(("_", "final_")):
                continue
            if isinstance(values, dict):
                rows = self._split(values, nested=True)
            else:
                rows = values.tolist() if np.ndim(values) == 1 else values
            mask = batched_info.get(f"_{key}")
            env_indices = range(self.num_envs) if mask is None else np.flatnonzero(mask).tolist()
            for env_index in env_indices:
                infos[env_index][key] = rows[env_index]
        return infos

    def close(self) -> None:
        """Close the vector environment."""
        self.env.close()

    def get_images(self) -> list[Any]:
        """One rendered frame for each sub-environment, or None for each if nothing is rendered."""
        frames = self.env.render()
        return list(frames) if frames else [None] * self.num_envs

    # Attributes and methods of the sub-environments

    def _layers(self) -> Iterator[gym.vector.VectorEnv]:
        """The vector wrappers from the outside in, and then the vector environment itself."""
        layer: gym.vector.VectorEnv | None = self.env
        while layer is not None:
            yield layer
            layer = getattr(layer, "env", None)

    def _owner(self, name: str) -> gym.vector.VectorEnv:
        """The outermost layer that has this attribute, or the innermost if none has."""
        for layer in self._layers():
            if hasattr(layer, name):
                return layer
        return self.env.unwrapped

    def _env_indices(self, indices: _Indices) -> list[int]:
        """SB3's ``indices`` as a list, in which none is negative."""
        all_indices = range(self.num_envs)
        return [all_indices[index] for index in private.selected_envs(self, indices)]

    def _single_envs(self) -> list[gym.Env]:
        """The environments that a sync vector holds. For a native or async vector, none."""
        return getattr(self.env.unwrapped, "envs", [])

    def _single_envs_owning(self, name: str) -> list[gym.Env]:
        """The environments of a sync vector, unless a vector wrapper has this attribute."""
        return self._single_envs() if self._owner(name) is self.env.unwrapped else []

    def get_attr(self, attr_name: str, indices: _Indices = None) -> list[Any]:
        """The value of an attribute in each of these sub-environments."""
        return [self._attribute(attr_name, env_index) for env_index in self._env_indices(indices)]

    def _attribute(self, name: str, env_index: int) -> object:
        if name in self._per_env_attributes[env_index]:
            return self._per_env_attributes[env_index][name]
        if single_envs := self._single_envs_owning(name):
            return single_envs[env_index].get_wrapper_attr(name)
        owner = self._owner(name)
        if name == "scenario" and isinstance(owner, EnvBase):
            return batch_of(owner).scenario_of(env_index)  # in a family, each has its own
        return getattr(owner, name)

    def set_attr(self, attr_name: str, value: object, indices: _Indices = None) -> None:
        """Set an attribute in these sub-environments.

        Those of a native vector share one object, so only new attributes can differ between them.
        """
        env_indices = self._env_indices(indices)
        owner = self._owner(attr_name)
        if single_envs := self._single_envs_owning(attr_name):
            for env_index in env_indices:
                single_envs[env_index].set_wrapper_attr(attr_name, value)
        elif len(set(env_indices)) == self.num_envs:
            setattr(owner, attr_name, value)
            for attributes in self._per_env_attributes:
                attributes.pop(attr_name, None)
        elif hasattr(type(owner), attr_name) or attr_name in self._shared_attribute_names:
            raise InputError(f"all environments share {attr_name!r}; set it without indices")
        else:
            for env_index in env_indices:
                self._per_env_attributes[env_index][attr_name] = value

    def env_method(
        self, method_name: str, *args: object, indices: _Indices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method in these sub-environments, and return the result for each.

        A method of an object that they share is called once. It must be called for all of them,
        unless it is ``reset``, ``render``, ``encode_action`` or ``decode_action``.
        """
        env_indices = self._env_indices(indices)
        if method_name == "reset":
            seeds = [kwargs.get("seed")] * self.num_envs
            observations = self._reset(env_indices, seeds, kwargs.get("options"))
            return [(row_of(observations, index), self.reset_infos[index]) for index in env_indices]
        if method_name == "render":
            frames = self.get_images()
            return [frames[index] for index in env_indices]
        if single_envs := self._single_envs_owning(method_name):
            methods = (single_envs[index].get_wrapper_attr(method_name) for index in env_indices)
            return [method(*args, **kwargs) for method in methods]

        owner = self._owner(method_name)
        is_read_only = isinstance(owner, EnvBase) and method_name in _READ_ONLY_METHODS
        if len(set(env_indices)) < self.num_envs and not is_read_only:
            raise InputError(f"all environments share {method_name!r}; call it without indices")
        result = getattr(owner, method_name)(*args, **kwargs)
        return [result for _ in env_indices]

    def env_is_wrapped(self, wrapper_class: type, indices: _Indices = None) -> list[bool]:
        """Whether each of these sub-environments, or the whole vector, has such a wrapper."""
        env_indices = self._env_indices(indices)
        if any(isinstance(layer, wrapper_class) for layer in self._layers()):
            return [True for _ in env_indices]
        if single_envs := self._single_envs():
            return [is_wrapped(single_envs[index], wrapper_class) for index in env_indices]
        return [False for _ in env_indices]


def _with_rows_replaced(old: Any, new: Any, rows: list[int]) -> Any:
    """A copy of a batch of observations, with these rows taken from another batch of that form."""
    if isinstance(old, dict):
        return {key: _with_rows_replaced(old[key], new[key], rows) for key in old}
    merged = old.copy()
    merged[rows] = new[rows]
    return merged

"""Lets stable-baselines3 train on the native vector environment."""

import time
from collections.abc import Iterator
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


class SB3VecEnv(VecEnv):
    """An SB3 ``VecEnv`` over ``gym.make_vec("MTD-v0", ...)``, wrapped or not, in any reset mode.

    It behaves as ``make_vec_env`` does, and adds ``info["episode"]`` as SB3's ``Monitor`` would.

    Args:
        env: The vector environment.
        infos: Give each environment its whole ``info``. That takes longer than the step itself, so
            ``False`` keeps only the entries that SB3 needs.
    """

    def __init__(self, env: gym.vector.VectorEnv, *, infos: bool = True) -> None:
        self.env = env
        self._split_infos = infos
        self._own: list[dict[str, Any]] = [{} for _ in range(env.num_envs)]  # from `set_attr`
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._began, self._started = time.time(), False
        self._shared = {name for layer in self._layers() for name in vars(layer)}
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**env.metadata, **self.metadata}

    def reset(self) -> np.ndarray:
        seeds, options = private.pending_reset(self)
        first = options[0]
        observations = self._reset(list(range(self.num_envs)), seeds, first)
        for k, own in enumerate(options):
            if own != first:
                observations = _merged(observations, self._reset([k], seeds, own), [k])
        private.clear_pending_reset(self)
        return observations

    def _reset(self, rows: list[int], seeds: Any, options: dict | None) -> np.ndarray:
        # Some vector wrappers cannot reset in part, and most batches end together.
        if len(rows) < self.num_envs:
            if not self._started:
                self.env.reset()
            options = {**(options or {}), "reset_mask": np.isin(range(self.num_envs), rows)}
        observations, batched = self.env.reset(seed=seeds, options=options or None)
        infos, self._started = self._split(batched), True
        for k in rows:
            self.reset_infos[k] = infos[k]
        self._returns[rows] = self._lengths[rows] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, terminated, truncated, batched = self.env.step(self._actions)
        dones, infos = terminated | truncated, self._split(batched)
        self._returns += rewards
        self._lengths += 1
        if self._split_infos:
            for info in infos:
                info["TimeLimit.truncated"] = False
        if dones.any():
            rows, same_step = np.flatnonzero(dones).tolist(), "final_obs" in batched
            last = batched["final_obs"] if same_step else observations
            last_infos = self._split(batched["final_info"]) if same_step else infos
            for k in rows:
                infos[k] = last_infos[k] | {
                    "episode": infos[k].get("episode") or self._episode(k),
                    "terminal_observation": row_of(last, k),
                    "TimeLimit.truncated": bool(truncated[k] and not terminated[k]),
                }
            if same_step:
                fresh = self._split(batched)
                for k in rows:
                    self.reset_infos[k] = {key: fresh[k][key] for key in last_infos[k]}
                self._returns[rows] = self._lengths[rows] = 0
            else:
                observations = _merged(observations, self._reset(rows, None, None), rows)
        return observations, rewards.astype(np.float32), dones, infos

    def _episode(self, k: int) -> dict[str, Any]:
        reward, seconds = float(self._returns[k]), time.time() - self._began
        return {"r": round(reward, 6), "l": int(self._lengths[k]), "t": round(seconds, 6)}

    def _split(self, batched: dict[str, Any], nested: bool = False) -> list[dict]:
        """One dict for each environment, with the entries that their masks give it."""
        infos: list[dict] = [{} for _ in range(self.num_envs)]
        for key, values in batched.items():
            wanted = self._split_infos or nested or key == "episode"
            if not wanted or key.startswith(("_", "final_")):
                continue
            if isinstance(values, dict):
                rows = self._split(values, nested=True)
            else:
                rows = values.tolist() if np.ndim(values) == 1 else values
            mask = batched.get(f"_{key}")
            for k in range(self.num_envs) if mask is None else np.flatnonzero(mask).tolist():
                infos[k][key] = rows[k]
        return infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        return list(self.env.render() or [None] * self.num_envs)

    def _layers(self) -> Iterator[Any]:
        layer: Any = self.env
        while layer is not None:
            yield layer
            layer = getattr(layer, "env", None)

    def _owner(self, name: str) -> Any:
        return next((each for each in self._layers() if hasattr(each, name)), self.env.unwrapped)

    def _rows(self, indices: Any) -> list[int]:
        return [range(self.num_envs)[k] for k in private.selected_envs(self, indices)]

    def _parts(self, name: str) -> list[gym.Env] | None:
        """The environments of a sync vector, if the name is theirs and not a vector wrapper's."""
        owner = self._owner(name)
        return getattr(owner, "envs", None) if owner is self.env.unwrapped else None

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        def value(k: int) -> Any:
            if attr_name in self._own[k]:
                return self._own[k][attr_name]
            if parts := self._parts(attr_name):
                return parts[k].get_wrapper_attr(attr_name)
            owner = self._owner(attr_name)
            if attr_name == "scenario" and isinstance(owner, EnvBase):
                return batch_of(owner).scenario_of(k)
            return getattr(owner, attr_name)

        return [value(k) for k in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Native games share one object, so only new attributes can differ between them."""
        rows, owner = self._rows(indices), self._owner(attr_name)
        if parts := self._parts(attr_name):
            for k in rows:
                parts[k].set_wrapper_attr(attr_name, value)
        elif len(set(rows)) == self.num_envs:
            setattr(owner, attr_name, value)
            for own in self._own:
                own.pop(attr_name, None)
        elif hasattr(type(owner), attr_name) or attr_name in self._shared:
            raise InputError(f"all environments share {attr_name!r}; set it without indices")
        else:
            for k in rows:
                self._own[k][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        rows = self._rows(indices)
        if method_name == "reset":
            seeds = [kwargs.get("seed")] * self.num_envs
            observations = self._reset(rows, seeds, kwargs.get("options"))
            return [(row_of(observations, k), self.reset_infos[k]) for k in rows]
        if method_name == "render":
            frames = self.get_images()
            return [frames[k] for k in rows]
        if parts := self._parts(method_name):
            return [parts[k].get_wrapper_attr(method_name)(*args, **kwargs) for k in rows]
        owner = self._owner(method_name)
        changes_nothing = isinstance(owner, EnvBase) and method_name.endswith("code_action")
        if len(set(rows)) < self.num_envs and not changes_nothing:
            raise InputError(f"all environments share {method_name!r}; call it without indices")
        result = getattr(owner, method_name)(*args, **kwargs)
        return [result for _ in rows]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        parts = getattr(self.env.unwrapped, "envs", None)
        shared = any(isinstance(layer, wrapper_class) for layer in self._layers())
        return [
            shared or bool(parts and is_wrapped(parts[k], wrapper_class))
            for k in self._rows(indices)
        ]


def _merged(old: Any, new: Any, rows: list[int]) -> Any:
    if isinstance(old, dict):
        return {key: _merged(old[key], new[key], rows) for key in old}
    merged = old.copy()
    merged[rows] = new[rows]
    return merged

"""Lets stable-baselines3 train on the native vector environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.errors import require_extra

require_extra("stable_baselines3", "rl", "mtd_gym.sb3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """An SB3 ``VecEnv`` over ``gym.make_vec("MTD-v0", ...)``, wrapped or not, in any reset mode.

    Splitting infos into one dict for each environment takes longer than the step itself;
    ``infos=False`` keeps only the entries that SB3 needs.
    """

    def __init__(self, env: gym.vector.VectorEnv, *, infos: bool = True) -> None:
        self.env = env
        self._split_infos = infos
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = self._seeds
        observations, infos = self.env.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = self._split(infos)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, terminated, truncated, batched = self.env.step(self._actions)
        dones, infos = terminated | truncated, self._split(batched)
        if dones.any():
            if "final_obs" in batched:
                last, last_infos = batched["final_obs"], self._split(batched["final_info"])
                reset_infos = list(infos)
            else:
                last, last_infos = observations, infos
                # Some vector wrappers cannot reset in part, and most batches end together.
                options = None if dones.all() else {"reset_mask": dones.copy()}
                observations, batched = self.env.reset(options=options)
                reset_infos = self._split(batched)
            for k in np.flatnonzero(dones):
                self.reset_infos[k] = reset_infos[k]
                infos[k] = last_infos[k] | {
                    "terminal_observation": last[k],
                    "TimeLimit.truncated": bool(truncated[k] and not terminated[k]),
                }
        return observations, rewards.astype(np.float32), dones, infos

    def _split(self, infos: dict[str, Any]) -> list[dict]:
        keys = [
            key
            for key, values in infos.items()
            if isinstance(values, np.ndarray) and not key.startswith(("_", "final_"))
        ]
        if not self._split_infos or not keys:
            return [{} for _ in range(self.num_envs)]
        rows = zip(*(infos[key].tolist() for key in keys), strict=True)
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        return list(self.env.render() or [None] * self.num_envs)

    def _owner(self, name: str) -> Any:
        layer: Any = self.env
        while not hasattr(layer, name) and hasattr(layer, "env"):
            layer = layer.env
        return layer

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The environments share one object, so each index gives the same value."""
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

"""Wrappers that make ``MTD-v0`` easier to learn, for single and for vector environments."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import fields
from mtd_gym.env.base import EnvBase
from mtd_gym.errors import InputError
from mtd_gym.game import actions as codec
from mtd_gym.game.rules import uniformized_share
from mtd_gym.scenario import Scenario

__all__ = ["ExposureAction", "RelativeCost", "VectorExposureAction", "VectorRelativeCost"]

# An attribute of the action space, which SB3 stores with a model, so that scoring can find it.
EXPOSURE_MARK = "mtd_exposure_encoding"


def games_under(env: Any) -> list[EnvBase]:
    """The MTD-v0 under a wrapper stack, or all of those in a sync or async vector."""
    inner = env.unwrapped
    games = list(inner.call("unwrapped")) if hasattr(inner, "call") else [inner]
    for game in games:
        if not isinstance(game, EnvBase):
            raise InputError(f"this wrapper needs an MTD-v0 environment, not {game}")
    return games


def _marked(space: gym.Space) -> gym.Space:
    marked = copy.copy(space)
    setattr(marked, EXPOSURE_MARK, True)
    return marked


class _RunningRate:
    """ρ = Σc / Στ, with older steps fading over about `memory` steps."""

    def __init__(self, game: EnvBase, memory: float) -> None:
        self._keep = 1 - 1 / fields.whole(memory, "memory", least=2)
        self._tick = game.scenario.min_period if game.rules.uniformized else None
        self.clear()

    def clear(self) -> None:
        self._cost = self._time = 0.0

    @property
    def value(self) -> float:
        return self._cost / self._time if self._time else 0.0

    def pay(self, cost: Any, tau: Any) -> Any:
        if self._tick is not None:
            share = uniformized_share(tau, self._tick)
            cost, tau = cost * share, tau * share
        self._cost = self._keep * self._cost + float(np.sum(cost))
        self._time = self._keep * self._time + float(np.sum(tau))
        return self.value * tau - cost


class RelativeCost(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pay −(c − ρτ), where ρ is the running cost rate.

    Unlike the mean of −c / τ, this reward has the same best policy as Σc / Στ. ρ looks back about
    ``memory`` steps. It carries over between episodes, and a seeded reset clears it.
    """

    def __init__(self, env: gym.Env, memory: int = 1000) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._rate = _RunningRate(games_under(env)[0], memory)

    @property
    def cost_rate(self) -> float:
        return self._rate.value

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        if seed is not None:
            self._rate.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = float(self._rate.pay(info["cost"], info["tau"]))
        return observation, reward, terminated, truncated, info


class VectorRelativeCost(gym.vector.VectorWrapper):
    """``RelativeCost`` with one ρ for all environments; ``memory`` counts vector steps."""

    def __init__(self, env: gym.vector.VectorEnv, memory: int = 100) -> None:
        super().__init__(env)
        self._rate = _RunningRate(games_under(env)[0], memory)

    @property
    def cost_rate(self) -> float:
        return self._rate.value

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict]:
        seeds = seed if np.ndim(seed) else [seed]
        if any(entry is not None for entry in seeds) and "reset_mask" not in (options or {}):
            self._rate.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, _, terminated, truncated, infos = self.env.step(actions)
        cost, tau = infos["cost"], infos["tau"]
        if "final_info" in infos:  # same-step autoreset: the reset's zeros hide the last period
            cost, tau = cost + infos["final_info"]["cost"], tau + infos["final_info"]["tau"]
        return observations, self._rate.pay(cost, tau), terminated, truncated, infos


class ExposureAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Read weight u_j as j's share of the common level: p_j = max(α, z u_j / w_j(τ)).

    The best p then lies at or near a corner of the action box. This uses the attack-time
    distributions, so say so when you publish. Scoring detects it in an SB3 model; for any other
    agent, pass ``encoding="exposure"``.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._scenario = games_under(env)[0].scenario
        self.action_space = _marked(env.action_space)

    def action(self, action: Any) -> np.ndarray:
        batch = codec.as_batch(action, (self._scenario.n + 1,))
        return codec.from_exposure(self._scenario, batch)[0].astype(np.float32)


class VectorExposureAction(gym.vector.VectorActionWrapper):
    """``ExposureAction`` for a vector environment, whose scenarios may differ."""

    _others: tuple[tuple[Scenario, list[int]], ...] = ()  # those unlike the first, and their rows

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        rows: dict[Scenario, list[int]] = {}
        for row, game in enumerate(games_under(env)):
            rows.setdefault(game.scenario, []).append(row)
        (self._scenario, _), *others = rows.items()
        self._others = tuple(others)
        self.single_action_space = _marked(env.single_action_space)

    def actions(self, actions: Any) -> np.ndarray:
        batch = codec.as_batch(actions, (self.num_envs, self._scenario.n + 1))
        plain = codec.from_exposure(self._scenario, batch)
        for scenario, rows in self._others:
            plain[rows] = codec.from_exposure(scenario, batch[rows])
        return plain.astype(np.float32)

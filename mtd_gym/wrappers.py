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
    """ρ = Σc / Στ, with older steps fading over about `memory` steps.

    In a family each game has its own ρ, which lasts as long as its scenario.
    """

    is_per_game = False

    def __init__(self, game: EnvBase, memory: float) -> None:
        self._keep = 1 - 1 / fields.whole(memory, "memory", least=2)
        self._tick = game.scenario.min_period if game.rules.uniformized else None
        self.is_per_game = game.rules.bank is not None
        self.clear()

    def clear(self, games: Any = None) -> None:
        kept = 0.0 if games is None else ~np.asarray(games)
        self._cost: Any = 0.0 if games is None else self._cost * kept
        self._time: Any = 0.0 if games is None else self._time * kept

    @property
    def value(self) -> Any:
        return self._cost / (self._time + (self._time == 0))

    def pay(self, cost: Any, tau: Any) -> Any:
        if self._tick is not None:
            share = uniformized_share(tau, self._tick)
            cost, tau = cost * share, tau * share
        paid, spent = (cost, tau) if self.is_per_game else (float(np.sum(cost)), float(np.sum(tau)))
        self._cost, self._time = self._keep * self._cost + paid, self._keep * self._time + spent
        return self.value * tau - cost


class RelativeCost(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pay −(c − ρτ), where ρ is the running cost rate.

    Unlike the mean of −c / τ, this reward has the same best policy as Σc / Στ. ρ carries over
    between episodes, and a seeded reset clears it. In ``MTDFamily-v0`` every reset does.

    Args:
        env: An ``MTD-v0`` or an ``MTDFamily-v0``, wrapped or not.
        memory: About how many steps ρ looks back.
    """

    def __init__(self, env: gym.Env, memory: int = 1000) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._rate = _RunningRate(games_under(env)[0], memory)

    @property
    def cost_rate(self) -> float:
        return self._rate.value

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        if seed is not None or self._rate.is_per_game:
            self._rate.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = float(self._rate.pay(info["cost"], info["tau"]))
        return observation, reward, terminated, truncated, info


class VectorRelativeCost(gym.vector.VectorWrapper):
    """``RelativeCost`` with one ρ for all environments, or in a family one for each.

    Args:
        env: A vector environment of ours, wrapped or not.
        memory: About how many vector steps ρ looks back.
    """

    def __init__(self, env: gym.vector.VectorEnv, memory: int = 100) -> None:
        super().__init__(env)
        self._rate = _RunningRate(games_under(env)[0], memory)

    @property
    def cost_rate(self) -> float:
        return self._rate.value

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict]:
        seeds = seed if np.ndim(seed) else [seed]
        mask = (options or {}).get("reset_mask")
        if self._rate.is_per_game or (mask is None and any(entry is not None for entry in seeds)):
            self._rate.clear(mask)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, _, terminated, truncated, infos = self.env.step(actions)
        cost, tau = infos["cost"], infos["tau"]
        if "final_info" in infos:  # same-step autoreset: the reset's zeros hide the last period
            cost, tau = cost + infos["final_info"]["cost"], tau + infos["final_info"]["tau"]
        rewards = self._rate.pay(cost, tau)
        if self._rate.is_per_game:
            self._rate.clear(truncated)
        return observations, rewards, terminated, truncated, infos


class ExposureAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Read weight u_j as j's share of the common level: p_j = max(α, z u_j / w_j(τ)).

    The best p then lies at or near a corner of the action box. This uses the attack-time
    distributions, so say so when you publish. Scoring detects it in an SB3 model; for any other
    agent, pass ``encoding="exposure"``.

    Args:
        env: An ``MTD-v0`` or an ``MTDFamily-v0``, wrapped or not.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        games_under(env)
        self.action_space = _marked(env.action_space)

    def action(self, action: Any) -> np.ndarray:
        game: Any = self.unwrapped
        batch = codec.as_batch(action, (game.rules.scenario.n + 1,))
        return game.plain_actions(batch)[0].astype(np.float32)


class VectorExposureAction(gym.vector.VectorActionWrapper):
    """``ExposureAction`` for a vector environment, whose scenarios may differ.

    Args:
        env: A vector environment of ours, wrapped or not.
    """

    _groups: Any = None  # in a sync or async vector of MTD-v0, the rows of each scenario

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_action_space = _marked(env.single_action_space)
        games_under(env)

    def actions(self, actions: Any) -> np.ndarray:
        inner: Any = self.unwrapped
        batch = codec.as_batch(actions, self.action_space.shape or ())
        if isinstance(inner, EnvBase):
            return inner.plain_actions(batch).astype(np.float32)
        groups, plain = self._groups, np.empty(batch.shape, np.float32)
        if groups is None:
            groups = {}
            for row, scenario in enumerate(inner.call("scenario")):
                groups.setdefault(scenario, []).append(row)
            if inner.call("rules")[0].bank is None:  # then they never change
                self._groups = groups
        for scenario, rows in groups.items():
            plain[rows] = codec.from_exposure(scenario, batch[rows])
        return plain

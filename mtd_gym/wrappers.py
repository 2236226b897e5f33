"""Wrappers that make ``MTD-v0`` easier to learn, for single and for vector environments."""

import copy
import math
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.env.base import (
    LAST_DECISIONS_ATTRIBUTE,
    VERSION,
    EnvBase,
    batch_of,
    checked_state,
    last_decisions,
)
from mtd_gym.env.rewards import Advantage, EpisodeRate, RunningRate
from mtd_gym.game import actions as codec
from mtd_gym.game.step import uniformized_share
from mtd_gym.interop.libraries import as_array_like
from mtd_gym.utils import fields, legacy
from mtd_gym.utils.errors import InputError

__all__ = [
    "AdvantageReward",
    "ExposureAction",
    "RelativeCost",
    "VectorAdvantageReward",
    "VectorExposureAction",
    "VectorRelativeCost",
]

# An attribute of the action space, which SB3 stores with a model, so that scoring can find it.
EXPOSURE_MARK = "mtd_exposure_encoding"
NO_EXPOSURE_WHEN_HIDDEN = (
    "ExposureAction reads the scenario's attack times, which observe='outcome' hides; use the "
    "plain encoding, or observe='scenario'"
)
NO_ADVANTAGE_IN_A_FAMILY = (
    "the advantage reward learns the values of one scenario; in a family it would have only one "
    "episode for that, and waste would pay. Use RelativeCost, or reward: relative"
)


def unwrapped_envs(env: Any) -> list[EnvBase]:
    """The MTD-v0 under a wrapper stack, or all of those in a sync or async vector."""
    inner = env.unwrapped
    games = list(inner.call("unwrapped")) if hasattr(inner, "call") else [inner]
    for game in games:
        if not isinstance(game, EnvBase):
            raise InputError(f"this wrapper needs an MTD-v0 environment, not {game}")
    return games


def _marked(env: Any, space: gym.Space) -> gym.Space:
    for game in unwrapped_envs(env):
        if batch_of(game).family is not None and batch_of(game).family.observe == "outcome":
            raise InputError(NO_EXPOSURE_WHEN_HIDDEN)
    marked = copy.copy(space)
    setattr(marked, EXPOSURE_MARK, True)
    return marked


def _tick(game: EnvBase) -> float:
    """The most time that a step stands for."""
    return game.scenario.min_period if batch_of(game).rules.uniformized else math.inf


def _share(tau: Any, tick: float) -> Any:
    return 1.0 if tick == math.inf else uniformized_share(tau, tick)


def _periods(infos: dict) -> tuple[np.ndarray, np.ndarray]:
    """The cost and the length of each game's period, which are 0 where it only reset."""
    # With same-step autoreset, the reset's zeros hide the last period.
    parts = [infos, infos["final_info"]] if "final_info" in infos else [infos]
    cost, tau = (sum(np.asarray(part[key]) for part in parts) for key in ("cost", "tau"))
    return np.asarray(cost), np.asarray(tau)


def _seeds_all(seed: Any, options: dict | None) -> bool:
    """Whether a vector's reset begins a new run."""
    seeds = seed if np.ndim(seed) else [seed]
    return (options or {}).get("reset_mask") is None and any(each is not None for each in seeds)


def _rate_for(game: EnvBase, memory: Any) -> RunningRate | EpisodeRate:
    memory = fields.whole(memory, "memory", least=2)
    return RunningRate(1 - 1 / memory) if batch_of(game).family is None else EpisodeRate()


def _advantage_for(games: list[EnvBase], memory: Any) -> Advantage:
    if any(batch_of(game).family is not None for game in games):
        raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
    first = games[0]
    if any(game.scenario != first.scenario or _tick(game) != _tick(first) for game in games[1:]):
        raise InputError(
            "VectorAdvantageReward learns the values of one game, but these environments differ in "
            "their scenario or dynamics; wrap each one in AdvantageReward"
        )
    return Advantage(fields.whole(memory, "memory", least=1), *np.zeros((2, first.scenario.n)))


_REWARDS = {"advantage": Advantage, "running": RunningRate, "episode": EpisodeRate}
_RunningRate = legacy.Stored  # as pickles up to 0.3.0 name it


class _LearnedReward:
    """Pickles what its reward has learned as plain data."""

    _reward: Any

    def __getstate__(self) -> dict[str, Any]:
        attributes = {key: value for key, value in vars(self).items() if key != "_reward"}
        reward = next(name for name, kind in _REWARDS.items() if type(self._reward) is kind)
        learned = {"reward": reward, "learned": vars(self._reward)}
        return {"version": VERSION, **learned, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state, legacy.upgraded_relative_cost)
        vars(self).update(state["attributes"])
        self._reward = _REWARDS[state["reward"]](**state["learned"])


class AdvantageReward(_LearnedReward, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pay −(c − ρτ + p·h − h_i) / c̄: how much better a decision is than the agent's usual one.

    The cost rate ρ, the relative value h of each state and the mean cost c̄ of a step are learned
    from the agent's own steps. The reward already allows for the future, so **train with a discount
    of 0**. Its best policy is the optimum. Its mean is zero for every policy, so **episode return
    says nothing**. What it has learned carries over between episodes, until a seeded reset.

    Args:
        env: An ``MTD-v0``, wrapped or not.
        memory: About how many visits to each state the estimates look back.
    """

    def __init__(self, env: gym.Env, memory: int = 200) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        games = unwrapped_envs(env)
        self._reward, self._tick = _advantage_for(games, memory), _tick(games[0])

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        if seed is not None:
            self._reward.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        observation, _, terminated, truncated, info = self.env.step(action)
        game: Any = self.unwrapped
        cost, tau = np.array([info["cost"]]), np.array([info["tau"]])
        (reward,) = self._reward.pay(*last_decisions(game), cost, tau, _share(tau, self._tick))
        return observation, float(reward), terminated, truncated, info


class VectorAdvantageReward(_LearnedReward, gym.vector.VectorWrapper):
    """``AdvantageReward`` with one ρ and one h for all environments.

    Args:
        env: A vector environment of one ``MTD-v0``, wrapped or not.
        memory: About how many visits to each state the estimates look back.
    """

    def __init__(self, env: gym.vector.VectorEnv, memory: int = 200) -> None:
        super().__init__(env)
        games = unwrapped_envs(env)
        self._reward, self._tick = _advantage_for(games, memory), _tick(games[0])

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict]:
        if _seeds_all(seed, options):
            self._reward.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, own, terminated, truncated, infos = self.env.step(actions)
        inner: Any = self.unwrapped
        decided = (
            [last_decisions(inner)]
            if isinstance(inner, EnvBase)
            else inner.call(LAST_DECISIONS_ATTRIBUTE)
        )
        states, p = map(np.concatenate, zip(*decided, strict=True))
        cost, tau = _periods(infos)
        rewards = self._reward.pay(states, p, cost, tau, _share(tau, self._tick))
        return observations, as_array_like(own, rewards), terminated, truncated, infos


class RelativeCost(_LearnedReward, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pay −(c − ρτ), where ρ is the running cost rate.

    With a discount near 1, this reward has the same best policy as Σc / Στ, which −c / τ has not.
    ρ carries over between episodes, and a seeded reset clears it.

    In ``MTDFamily-v0`` each episode has a ρ of its own, which waste could raise. So there it pays
    in such a way that an episode's mean reward is minus its Σc / Στ.

    Args:
        env: An ``MTD-v0`` or an ``MTDFamily-v0``, wrapped or not.
        memory: About how many steps ρ looks back. In a family it looks back over the episode.
    """

    def __init__(self, env: gym.Env, memory: int = 1000) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        game, *_ = unwrapped_envs(env)
        self._reward, self._tick = _rate_for(game, memory), _tick(game)

    @property
    def cost_rate(self) -> float:
        return float(self._reward.cost_rate)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        if seed is not None or isinstance(self._reward, EpisodeRate):
            self._reward.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        observation, _, terminated, truncated, info = self.env.step(action)
        if info["tau"] == 0 and isinstance(self._reward, EpisodeRate):  # Autoreset lies below
            self._reward.clear()
        reward = self._reward.pay(info["cost"], info["tau"], _share(info["tau"], self._tick))
        return observation, float(reward), terminated, truncated, info


class VectorRelativeCost(_LearnedReward, gym.vector.VectorWrapper):
    """``RelativeCost`` with one ρ for all environments, or in a family one for each.

    Args:
        env: A vector environment of ours, wrapped or not.
        memory: About how many vector steps ρ looks back.
    """

    def __init__(self, env: gym.vector.VectorEnv, memory: int = 100) -> None:
        super().__init__(env)
        game, *_ = unwrapped_envs(env)
        self._reward, self._tick = _rate_for(game, memory), _tick(game)

    @property
    def cost_rate(self) -> Any:
        return self._reward.cost_rate

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict]:
        if isinstance(self._reward, EpisodeRate):
            self._reward.clear((options or {}).get("reset_mask", True))
        elif _seeds_all(seed, options):
            self._reward.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, own, terminated, truncated, infos = self.env.step(actions)
        cost, tau = _periods(infos)
        rewards = self._reward.pay(cost, tau, _share(tau, self._tick))
        if isinstance(self._reward, EpisodeRate):
            self._reward.clear(np.asarray(truncated))
        return observations, as_array_like(own, rewards), terminated, truncated, infos


class ExposureAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Read weight u_j as j's share of the common level: p_j = max(α, z u_j / w_j(τ)).

    The best p then lies at or near a corner of the action box. This uses the attack-time
    distributions, so say so when you publish. Scoring detects it in an SB3 model; for any other
    agent, pass ``encoding="exposure"``.

    Args:
        env: An ``MTD-v0``, or an ``MTDFamily-v0`` that shows its scenario; wrapped or not.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = _marked(env, env.action_space)

    def action(self, action: Any) -> np.ndarray:
        game: Any = self.unwrapped
        batch = codec.as_batch(action, batch_of(game).action_shape)
        return batch_of(game).plain_actions(batch)[0].astype(np.float32)


class VectorExposureAction(gym.vector.VectorActionWrapper):
    """``ExposureAction`` for a vector environment, whose scenarios may differ.

    Args:
        env: A vector environment of ours, wrapped or not.
    """

    _groups: Any = None  # in a sync or async vector of MTD-v0, the rows of each scenario

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_action_space = _marked(env, env.single_action_space)

    def actions(self, actions: Any) -> np.ndarray:
        inner: Any = self.unwrapped
        batch = codec.as_batch(actions, self.action_space.shape or ())
        if isinstance(inner, EnvBase):
            return batch_of(inner).plain_actions(batch).astype(np.float32)
        groups, plain = self._groups, np.empty(batch.shape, np.float32)
        if groups is None:
            groups = {}
            for row, scenario in enumerate(inner.call("scenario")):
                groups.setdefault(scenario, []).append(row)
            if batch_of(unwrapped_envs(self)[0]).family is None:  # then they never change
                self._groups = groups
        for scenario, rows in groups.items():
            plain[rows] = codec.from_exposure(scenario, batch[rows])
        return plain

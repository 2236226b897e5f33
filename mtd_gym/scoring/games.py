"""New games for a scorer to watch, and one way to step whatever wraps them."""

from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.env import MTDEnv
from mtd_gym.env.base import EnvBase
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.environments import FamilyEnv, FamilyVectorEnv
from mtd_gym.env.games import Decisions
from mtd_gym.env.vector import MTDVectorEnv
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.scenario import Scenario
from mtd_gym.scoring import layers
from mtd_gym.scoring.calling import Caller
from mtd_gym.wrappers import ExposureAction, VectorExposureAction


class Games:
    """Makes games, and sees every decision in them.

    With `episodes`, a vector game keeps the time limit of the one that it replaces.
    """

    def __init__(
        self, scenario: Scenario, exposure: bool, episodes: bool, attacker: Any = BEST_RESPONSE
    ) -> None:
        self._attacker = attacker
        self.scenario, self._exposure, self.episodes = scenario, exposure, episodes
        self.made: list[Any] = []
        self._seen: list[Decisions] = []
        self._rows = 0

    def __call__(self, like: EnvBase | None, time_limit: int | None = None) -> Any:
        options = {"attacker": self._attacker}
        if like is not None:  # a wrapper may show the agent its outcomes or its reward
            options["outcomes"] = "sampled" if like.games.rules.sampled else "expected"
            options["reward"] = "rate" if like.games.rules.per_time else "cost"
        env = self._make(like, time_limit, options)
        first, self._rows = self._rows, self._rows + getattr(env, "num_envs", 1)
        env.unwrapped.watch(lambda seen: self._seen.append(seen._replace(games=first + seen.games)))
        self.made.append(env.unwrapped)
        if not self._exposure:
            return env
        return ExposureAction(env) if isinstance(env, gym.Env) else VectorExposureAction(env)

    def _make(self, like: Any, time_limit: int | None, options: dict[str, Any]) -> Any:
        if isinstance(like, MTDVectorEnv):
            limit = like.episode_steps if self.episodes else None
            return MTDVectorEnv(like.num_envs, self.scenario, max_episode_steps=limit, **options)
        if time_limit is None:
            return MTDEnv(self.scenario, **options)
        options.update(max_episode_steps=time_limit, disable_env_checker=True)
        return gym.make("MTD-v0", scenario=self.scenario, **options)  # wrappers read its spec

    def take(self) -> Decisions:
        """All decisions since the last call."""
        none = (*np.empty((2, 0), int), np.empty((0, self.scenario.n)), *np.empty((2, 0)))
        seen = Decisions(*map(np.concatenate, zip(none, *self._seen, strict=True)))
        self._seen.clear()
        return seen


class FamilyGames(Games):
    """Games of a family, which start wherever they are told to."""

    def __init__(self, family: Family, exposure: bool, episodes: bool, attacker: Any) -> None:
        super().__init__(family.first, exposure, episodes, attacker)
        self._family, self.width = family, 1  # the games in one that replaces none

    def _make(self, like: Any, time_limit: int | None, options: dict[str, Any]) -> Any:
        options["family"] = self._family
        if self._family.observe == "outcome":
            options["outcomes"] = "sampled"
        if isinstance(like, MTDVectorEnv):
            limit = like.episode_steps if self.episodes else None
            return FamilyVectorEnv(like.num_envs, max_episode_steps=limit, **options)
        if time_limit is None:
            return (
                FamilyVectorEnv(self.width, **options) if self.width > 1 else FamilyEnv(**options)
            )
        options.update(max_episode_steps=time_limit, disable_env_checker=True)
        return gym.make("MTDFamily-v0", **options)

    def pin(self, seeds: np.ndarray, states: np.ndarray | None) -> None:
        """Each game's scenario, and perhaps its state, at every reset from now on."""
        first = 0
        for game in self.made:
            rows = slice(first, first := first + getattr(game, "num_envs", 1))
            game.games.pinned = seeds[rows], None if states is None else states[rows]


class Driver:
    """Steps a single environment, a Gymnasium vector or an SB3 VecEnv, and restarts episodes."""

    def __init__(self, env: Any) -> None:
        self.env, self.is_vector = env, layers.is_vector(env)
        self.width = env.num_envs if self.is_vector else 1
        prefix = "single_" * isinstance(env, gym.vector.VectorEnv)
        self.observation_space = getattr(env, prefix + "observation_space")
        self.action_space = getattr(env, prefix + "action_space")

    def reset(self, seed: int | None) -> None:
        if layers.is_vec_env(self.env):
            self.env.seed(seed)
            self.observation = self.env.reset()
        else:
            self.observation = self.env.reset(seed=seed)[0]
        self.starts = np.ones(self.width, bool)

    def rows(self) -> np.ndarray:
        """What each game shows now, as numbers."""

        def flat(seen: Any) -> np.ndarray:
            if isinstance(seen, dict | tuple):
                return np.hstack([*map(flat, seen.values() if isinstance(seen, dict) else seen)])
            return np.asarray(seen, float).reshape(self.width, -1)

        return flat(self.observation)

    def ask(self, caller: Caller) -> np.ndarray:
        """The agent's action in each game."""
        if self.is_vector:
            return caller.many(self.observation, self.starts)
        return np.asarray(caller.one(self.observation, bool(self.starts[0])))[None]

    def step(self, actions: np.ndarray) -> None:
        if self.action_space.dtype is not None:
            actions = actions.astype(self.action_space.dtype)
        if layers.is_vec_env(self.env):
            self.observation, _, self.starts, _ = self.env.step(actions)
            return
        self.observation, _, *ended, _ = self.env.step(actions if self.is_vector else actions[0])
        self.starts = np.zeros(self.width, bool)
        if np.any(ended):
            self.reset(None)

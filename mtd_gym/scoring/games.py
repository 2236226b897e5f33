"""New games for a scorer to watch."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from mtd_gym.env import MTDEnv
from mtd_gym.env.base import EnvBase, Watcher
from mtd_gym.scenario import Scenario
from mtd_gym.vector import MTDVectorEnv
from mtd_gym.wrappers import ExposureAction, VectorExposureAction


class Games:
    """Makes games with no time limit, each with a watcher of its own."""

    def __init__(self, scenario: Scenario, new_watcher: Callable[[], Watcher], exposure: bool):
        self._scenario, self._new_watcher, self._exposure = scenario, new_watcher, exposure
        self.watchers: list[Any] = []

    def __call__(self, like: EnvBase | None) -> Any:
        options: dict[str, Any] = {}
        if like is not None:  # a wrapper may show the agent its outcomes or its reward
            options["outcomes"] = "sampled" if like.rules.sampled else "expected"
            options["reward"] = "rate" if like.rules.per_time else "cost"
        game: Any
        if isinstance(like, gym.vector.VectorEnv):
            game = MTDVectorEnv(like.num_envs, self._scenario, **options)
        else:
            game = MTDEnv(self._scenario, **options)
        self.watchers.append(self._new_watcher())
        game.watch(self.watchers[-1])
        if not self._exposure:
            return game
        return ExposureAction(game) if isinstance(game, MTDEnv) else VectorExposureAction(game)

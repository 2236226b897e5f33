"""A stable-baselines3 (SB3) callback that scores a model exactly while the model trains."""

import os
from pathlib import Path
from typing import NamedTuple

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.split import split_against
from mtd_gym.agents.solver import solve
from mtd_gym.interop import generators
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields


class Checkpoint(NamedTuple):
    """One score during training: the steps so far, and the gap, cost / optimum − 1."""

    steps: int
    gap: float


class GapCallback(BaseCallback):
    """Log a model's exact gap while it trains, and keep its best policy.

    The gap is cost / optimum − 1. Use this callback in place of SB3's ``EvalCallback``, which
    chooses by episode return and so prefers policies that cost more. The gap is logged as
    ``exact/gap``, and its parts that are due to the moves and to the periods as ``exact/where``
    and ``exact/when``. The training goes exactly as it would without the callback. The choice of
    ``best`` uses the scenario, so say so when you publish.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``. By default the one that the
            model trains on.
        every: The steps between two scores, counted over all environments. The policy is also
            scored at the start and at the end.
        save_best: A path for the best model so far, as SB3's ``save`` takes it.

    Attributes:
        history: Each score, as a pair of ``steps`` and ``gap``.
        best: The :class:`mtd_gym.Policy` with the least gap so far.

    Example:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> from mtd_gym.agents.rl import GapCallback
        >>> env = gym.make("mtd_gym:MTD-v0", scenario="paper-5")
        >>> callback = GapCallback(every=50)
        >>> model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1).learn(128, callback)
        >>> [checkpoint.steps for checkpoint in callback.history]
        [0, 50, 100, 128]
        >>> callback.best.periods.shape
        (5,)
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        every: int = 10_000,
        save_best: str | os.PathLike | None = None,
    ) -> None:
        super().__init__()
        self._given = None if scenario is None else Scenario.load(scenario)
        self._every = fields.whole(every, "every", least=1)
        self._path = None if save_best is None else Path(save_best)
        self.history: list[Checkpoint] = []
        self.best: Policy | None = None

    def _on_training_start(self) -> None:
        self._scenario = _scenario_of(self.training_env) if self._given is None else self._given
        self._optimum = solve(self._scenario).cost
        self._score()

    def _on_step(self) -> bool:
        if self.model.num_timesteps >= self.history[-1].steps + self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _score(self) -> None:
        with generators.preserved(self.model):
            policy = Policy.from_agent(self._scenario, self.model)
        score = split_against(self._optimum, self._scenario, policy)
        if self.best is None or score.gap < min(each.gap for each in self.history):
            self.best = policy
            if self._path is not None:
                self.model.save(self._path)
        self.history.append(Checkpoint(self.model.num_timesteps, score.gap))
        self.logger.record("exact/gap", score.gap)
        self.logger.record("exact/where", score.where)
        self.logger.record("exact/when", score.when)


def _scenario_of(env: VecEnv) -> Scenario:
    """The scenario that all the sub-environments play. Raises an error if there is no such one."""
    if not env.has_attr("scenario"):
        raise InputError("the model does not train on MTD-v0; give GapCallback a scenario")
    if env.has_attr("family"):
        raise InputError("GapCallback scores one scenario; score a family's agent with held_out")
    first, *others = env.get_attr("scenario")
    if any(other is not first and other != first for other in others):
        raise InputError("the model trains on several scenarios; give GapCallback one of them")
    return first

"""A stable-baselines3 (SB3) callback that scores a model exactly while the model trains."""

import os
from pathlib import Path
from typing import NamedTuple

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.split import split_against
from mtd_gym.agents.rl.best_model import BestModelFile
from mtd_gym.agents.solver import solve
from mtd_gym.interop import generators, libraries, private
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn


class Checkpoint(NamedTuple):
    """One score during training: the steps so far, and the gap, cost / optimum − 1."""

    steps: int
    gap: float


class GapCallback(BaseCallback):
    """Log a model's exact gap while it trains, and keep its best policy.

    The gap is cost / optimum − 1. Use this callback in place of SB3's ``EvalCallback``, which
    chooses by episode return and so prefers policies that cost more. The gap is logged as
    ``exact/gap``, and its parts that are due to the moves and to the periods as ``exact/where``
    and ``exact/when``. Until it stops, the training goes exactly as it would without the callback.
    The choice of ``best`` and ``stop_at`` use the scenario, so say so when you publish.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``. By default the one that the
            model trains on.
        every: The steps between two scores, counted over all environments. The policy is also
            scored at the start and at the end.
        save_best: A path for the best model so far, as SB3's ``save`` takes it. When a trained
            model resumes on the same scenario, only a better model replaces the one in that file.
            Any other file at this path is renamed, with a warning.
        stop_at: Stop the training at the first score whose gap is at most this. 0.05 means 5%.

    Attributes:
        history: Each score of this callback, as a pair of ``steps`` and ``gap``. It starts afresh
            when the callback is used on another scenario.
        best: The :class:`mtd_gym.Policy` with the least gap in ``history``.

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

    # The pickles of 0.4.0 may lack these.
    _stop_at: float | None = None
    _scenario: Scenario | None = None  # that of `history` and `best`

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        every: int = 10_000,
        save_best: str | os.PathLike | None = None,
        *,
        stop_at: float | None = None,
    ) -> None:
        super().__init__()
        self._given = None if scenario is None else Scenario.load(scenario)
        self._every = fields.whole(every, "every", least=1)
        self._path = None if save_best is None else Path(save_best)
        self._stop_at = None if stop_at is None else fields.non_negative(stop_at, "stop_at")
        self.history: list[Checkpoint] = []
        self.best: Policy | None = None

    def _on_training_start(self) -> None:
        scenario = _scenario_of(self.training_env) if self._given is None else self._given
        if self._scenario is not None and self._scenario != scenario:
            self.history = []
            self.best = None
        self._scenario = scenario
        self._optimum = solve(scenario).cost

        is_trained = self.model.num_timesteps > 0 or private.update_count(self.model) > 0
        self._best_file = None
        if self._path is not None:
            is_resumed = is_trained or bool(self.history)
            self._best_file = BestModelFile(self._path, scenario, is_resumed)

        self._score()
        if self._has_reached_goal() and not is_trained:
            warn(
                f"the untrained model's gap of {self.history[-1].gap:.1%} is already within "
                f"stop_at={self._stop_at:g}, so it will not be trained; give stop_at as a "
                "fraction, such as 0.05 for 5%"
            )

    def _on_step(self) -> bool:
        is_due = self.model.num_timesteps >= self.history[-1].steps + self._every
        if is_due:
            self._score()
        return not self._has_reached_goal()

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _has_reached_goal(self) -> bool:
        return self._stop_at is not None and self.history[-1].gap <= self._stop_at

    def _score(self) -> None:
        assert self._scenario is not None  # training has started
        with generators.preserved(self.model):
            policy = Policy.from_agent(self._scenario, self.model)
        score = split_against(self._optimum, self._scenario, policy)
        if self.best is None or score.gap < min(each.gap for each in self.history):
            self.best = policy
        if self._best_file is not None:
            self._best_file.save_if_better(self.model, score.cost)
        self.history.append(Checkpoint(self.model.num_timesteps, score.gap))
        self.logger.record("exact/gap", score.gap)
        self.logger.record("exact/where", score.where)
        self.logger.record("exact/when", score.when)


def _scenario_of(env: VecEnv) -> Scenario:
    """The scenario that all the sub-environments play. Raises an error if there is no such one."""
    if not libraries.sub_envs_have(env, "scenario"):
        raise InputError("the model's environment shows no scenario; give GapCallback a scenario")
    if libraries.sub_envs_have(env, "family"):
        raise InputError("GapCallback scores one scenario; score a family's agent with held_out")
    first, *others = env.get_attr("scenario")
    if any(other is not first and other != first for other in others):
        raise InputError("the model trains on several scenarios; give GapCallback one of them")
    return first

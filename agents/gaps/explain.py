"""Why an agent is off: a wrong objective, a local optimum, or learning that is unfinished."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.objective import objective_gap
from mtd_gym.agents.gaps.split import Gap, relative_excess, split_against
from mtd_gym.agents.gaps.values import REWARDS
from mtd_gym.agents.solver import solve
from mtd_gym.agents.solver.policy_iteration import fixed, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn

_FIRST_STEPS = 128  # the descent's first step is this share of the range of log periods
_FINER_STEPS = 6  # each a quarter of the one before
_NO_GAP = 5e-4


class Causes(NamedTuple):
    """The first two overlap, since either alone would keep a learner from the optimum."""

    objective: float
    nearby: float
    unfinished: float

    @classmethod
    def of(cls, gap: float, objective: float | None, nearby: float) -> "Causes":
        from_objective = min(objective or 0.0, gap)
        explained = max(from_objective, nearby)
        return cls(from_objective, nearby, gap - explained if gap > explained else 0.0)

    @property
    def main(self) -> str:
        if max(self.objective, self.nearby) + self.unfinished < _NO_GAP:
            return "none"
        names = ("wrong objective", "local optimum", "unfinished learning")
        return names[self.index(max(self))]


@dataclass(frozen=True)
class Explanation(Gap):
    """A :class:`Gap`, and its causes. Print it for the same in words.

    Attributes:
        cost: The policy's exact cost per unit time.
        optimum: The least cost of any policy.
        gap: As :func:`split_gap` gives it.
        where: The part of the gap that better moves would save.
        when: The part that only other periods can save.
        objective: The gap of the best policy for the reward and the discount, at which a perfect
            learner would end. ``None`` if they were not given.
        nearby: The gap after a descent from this policy, in which p is always the best for the
            periods, and the periods move only downhill. Only a jump in some period saves it.
        unfinished: The part of the gap beyond the larger of those two.
        cause: The largest of the three: ``"wrong objective"``, ``"local optimum"`` or
            ``"unfinished learning"``. It is ``"none"`` for a gap below 0.05%.
    """

    objective: float | None
    nearby: float
    unfinished: float
    cause: str
    _policy: Policy = field(repr=False, compare=False)
    _remark: str | None = field(repr=False)

    def __str__(self) -> str:
        if self.objective is None:
            objective = "unknown without the reward and the discount of its training"
        else:
            objective = f"{self.objective:.2%} is the gap of the best policy for its reward"
        is_open = self.objective is None and self.cause == "unfinished learning"
        cause = self.cause + ", unless its objective is wrong" * is_open
        main = "" if self.cause == "none" else f" Its main cause: {cause}."
        lines = [
            f"The gap is {max(self.gap, 0):.2%}.{main}",
            f"  wrong objective      {objective}",
            f"  local optimum        {self.nearby:.2%} remains after all small changes that help",
            f"  unfinished learning  {self.unfinished:.2%} of the gap is due to neither",
        ]
        return "\n".join([*lines, f"Note: {self._remark}."] if self._remark else lines)

    def plot(self, path: str | os.PathLike) -> None:
        """Draw what each period costs in each state, and mark the agent's and the best.

        Args:
            path: The picture, which ends in .png, .pdf, .svg or .jpg.
        """
        from mtd_gym.agents.gaps.period_figure import period_figure
        from mtd_gym.utils import pictures

        pictures.require_picture_name(Path(path))
        assert self._policy.scenario is not None
        with pictures.style():
            marks = {f"the agent (gap {max(self.gap, 0):.2%})": self._policy.periods}
            pictures.save(period_figure(self._policy.scenario, marks), Path(path))


def explain(
    scenario: ScenarioLike,
    agent: Any,
    reward: str | None = None,
    discount: float | None = None,
    *,
    encoding: str | None = None,
) -> Explanation:
    """Score an agent exactly, and say why it is off.

    It warns if the relative reward has no best policy at this discount, or several.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`mtd_gym.evaluate` takes.
        reward: What it was paid in training, as in :func:`values`.
        discount: That of its training, from 0 to 1. Give both or neither.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The gap and its causes.
    """
    scenario = Scenario.load(scenario)
    if (reward is None) != (discount is None):
        missing = "reward" if reward is None else "discount"
        raise InputError(f"{missing} is missing; give both reward and discount, or neither")
    trained_for = None
    if reward is not None:
        trained_for = (
            fields.choice(reward, "reward", REWARDS),
            fields.fraction(discount, "discount"),
        )
    policy = Policy.from_agent(scenario, agent, encoding=encoding)
    gap = split_against(solve(scenario).cost, scenario, policy)
    objective, remark = None, None
    if trained_for is not None:
        objective, remark = objective_gap(scenario, gap.optimum, *trained_for)
    if remark is not None:
        warn(remark)
    nearby = nearby_gap(scenario, gap.optimum, policy.periods)
    causes = Causes.of(gap.gap, objective, nearby)
    return Explanation(
        **vars(gap),
        objective=objective,
        nearby=nearby,
        unfinished=causes.unfinished,
        cause=causes.main,
        _policy=policy,
        _remark=remark,
    )


def nearby_gap(scenario: Scenario, optimum: float, periods: np.ndarray) -> float:
    """Let each period take small steps while they help, always with the best p for them all."""
    problem, bounds = Problem(scenario), (scenario.min_period, scenario.max_period)
    plan = iterate(problem, fixed(problem, np.clip(periods, *bounds)))
    first_step = math.log(bounds[1] / bounds[0]) / _FIRST_STEPS
    for step in first_step / 4.0 ** np.arange(1 + _FINER_STEPS):
        for _ in range(4 * _FIRST_STEPS):
            before = plan.periods
            options = np.clip(before[:, None] * np.exp([0, -step, step]), *bounds)
            plan = iterate(problem, fixed(problem, options), plan)
            if (plan.periods == before).all():
                break
    return max(relative_excess(plan.cost - optimum, optimum), 0.0)

"""Why an agent is off: a wrong objective, a local optimum, or learning that is unfinished.

`explain` measures the first two causes, with `objective_gap` and `nearby_gap`. `Causes` gives the
rest of the gap to the third, and names the largest. `Explanation` holds and prints the result.

A new cause needs a place in all three. The reports of experiments also use `Causes`, in
``experiments/report/causes.py``.
"""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.objective import objective_gap
from mtd_gym.agents.gaps.signatures import hide_private_fields
from mtd_gym.agents.gaps.split import Gap, relative_excess, split_against
from mtd_gym.agents.gaps.values import REWARDS
from mtd_gym.agents.solver import solve
from mtd_gym.agents.solver.policy_iteration import iterate_policy, search_own_periods
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn

_NEGLIGIBLE_GAP = 5e-4  # a smaller gap has no cause

# The descent in `nearby_gap` takes steps in log τ, first large ones and then ever smaller ones.
_STEPS_ACROSS_RANGE = 128  # so many of the largest lead from the shortest period to the longest
_STEP_SIZES = 7
_STEP_DIVISOR = 4.0  # from one size to the next
_MAX_STEPS_OF_A_SIZE = 4 * _STEPS_ACROSS_RANGE


class Causes(NamedTuple):
    """How much of a gap each of the three causes accounts for.

    The first two overlap, since either alone would keep a learner from the optimum. So the three
    need not add up to the gap.

    Attributes:
        objective: The gap of the best policy for the learner's reward, but at most the whole gap.
        nearby: The gap of the local optimum that a descent from the learner's policy reaches.
        unfinished: The part of the gap beyond the larger of those two.
    """

    objective: float
    nearby: float
    unfinished: float

    @classmethod
    def of(cls, gap: float, objective: float | None, nearby: float) -> "Causes":
        """Attribute a gap to its causes.

        Args:
            gap: The learner's gap.
            objective: The gap from `objective_gap`. None, for an unknown reward, counts as 0.
            nearby: The gap from `nearby_gap`.
        """
        from_objective = min(0.0 if objective is None else objective, gap)
        explained = max(from_objective, nearby)
        unfinished = gap - explained if gap > explained else 0.0  # both may be infinite
        return cls(from_objective, nearby, unfinished)

    @property
    def main(self) -> str:
        """The name of the largest cause, or ``"none"`` if the gap is negligible."""
        gap = max(self.objective, self.nearby) + self.unfinished
        if gap < _NEGLIGIBLE_GAP:
            return "none"
        sizes = {
            "wrong objective": self.objective,
            "local optimum": self.nearby,
            "unfinished learning": self.unfinished,
        }
        return max(sizes, key=lambda name: sizes[name])  # the first wins a tie


@hide_private_fields
@dataclass(frozen=True)
class Explanation(Gap):
    """A :class:`Gap`, and its causes. Print it for the same in words.

    Attributes:
        cost: The policy's exact cost per unit time.
        optimum: The least cost of any policy.
        gap: ``cost / optimum − 1``, as :func:`split_gap` gives it.
        where: The part of the gap that better moves would save.
        when: The part that only other periods can save.
        objective: The gap of the best policy for the reward and the discount, at which a perfect
            learner would end. ``None`` if they were not given.
        nearby: The gap of the nearest local optimum. It is reached by a descent from this policy,
            in which the periods take small steps that help, and the move probabilities are always
            the best for the periods. Only a jump in some period can save this gap.
        unfinished: The part of the gap beyond the larger of ``objective`` and ``nearby``.
        cause: The largest of the three: ``"wrong objective"``, ``"local optimum"`` or
            ``"unfinished learning"``. It is ``"none"`` for a gap below 0.05%.
    """

    objective: float | None
    nearby: float
    unfinished: float
    cause: str
    # The policy to plot, and any caveat on `objective`. Pickles store these by name.
    _policy: Policy | None = field(default=None, repr=False, compare=False)
    _remark: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        headline = f"The gap is {max(self.gap, 0):.2%}."
        if self.cause != "none":
            cause = self.cause
            if self.objective is None and cause == "unfinished learning":
                cause += ", unless its objective is wrong"
            headline += f" Its main cause: {cause}."

        if self.objective is None:
            objective = "unknown without the reward and the discount of its training"
        else:
            objective = f"{self.objective:.2%} is the gap of the best policy for its reward"
        lines = [
            headline,
            f"  wrong objective      {objective}",
            f"  local optimum        {self.nearby:.2%} remains after all small changes that help",
            f"  unfinished learning  {self.unfinished:.2%} of the gap is due to neither",
        ]
        if self._remark:
            lines.append(f"Note: {self._remark}.")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike) -> None:
        """Draw what each period costs in each state, and mark the agent's period and the best one.

        Args:
            path: The picture's file, which ends in .png, .pdf, .svg or .jpg.

        Example:
            >>> from mtd_gym import random_scenario
            >>> from mtd_gym.agents import explain, random_sampling
            >>> scenario = random_scenario("timing", n=2, seed=0)
            >>> explain(scenario, random_sampling(scenario)).plot("periods.svg")
        """
        # Matplotlib is slow to import, so only a plot loads it.
        from mtd_gym.agents.gaps.period_figure import period_figure
        from mtd_gym.utils import pictures

        pictures.require_picture_name(Path(path))
        policy = self._policy
        if policy is None or policy.scenario is None:
            raise InputError("this explanation has no policy; get it from mtd_gym.agents.explain")
        label = f"the agent (gap {max(self.gap, 0):.2%})"
        with pictures.style():
            figure = period_figure(policy.scenario, {label: policy.periods})
            pictures.save(figure, Path(path))


def explain(
    scenario: ScenarioLike,
    agent: object,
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
        reward: The reward that the agent was trained on, named as in :func:`values`.
        discount: The discount of its training, from 0 to 1. Give both or neither.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The gap and its causes.

    Example:
        >>> from mtd_gym.agents import explain, random_sampling
        >>> print(explain("paper-5", random_sampling("paper-5"), reward="advantage", discount=0))
        The gap is 7.80%. Its main cause: unfinished learning.
          wrong objective      0.00% is the gap of the best policy for its reward
          local optimum        2.81% remains after all small changes that help
          unfinished learning  4.99% of the gap is due to neither
    """
    scenario = Scenario.load(scenario)
    if (reward is None) != (discount is None):
        missing = "reward" if reward is None else "discount"
        raise InputError(f"{missing} is missing; give both reward and discount, or neither")
    if reward is not None:
        reward = fields.choice(reward, "reward", REWARDS)
        discount = fields.fraction(discount, "discount")

    policy = Policy.from_agent(scenario, agent, encoding=encoding)
    split = split_against(solve(scenario).cost, scenario, policy)
    objective = remark = None
    if reward is not None and discount is not None:
        objective, remark = objective_gap(scenario, split.optimum, reward, discount)
    if remark is not None:
        warn(remark)
    nearby = nearby_gap(scenario, split.optimum, policy.periods)
    causes = Causes.of(split.gap, objective, nearby)
    return Explanation(
        **vars(split),
        objective=objective,  # unlike `causes.objective`, this may be None or exceed the gap
        nearby=nearby,
        unfinished=causes.unfinished,
        cause=causes.main,
        _policy=policy,
        _remark=remark,
    )


def nearby_gap(scenario: Scenario, optimum: float, periods: np.ndarray) -> float:
    """The gap of the local optimum that a descent from these periods reaches.

    Each state's period takes small steps while they help. The move probabilities are always the
    best for the periods.

    Args:
        scenario: The scenario to descend in.
        optimum: Its least cost per unit time.
        periods: The period of each state at the start, with shape (n,).
    """
    problem = SolverProblem(scenario)
    shortest, longest = scenario.min_period, scenario.max_period
    # `iterate_policy` finds the best policy among those with the periods that a search allows.
    only_these_periods = search_own_periods(problem, np.clip(periods, shortest, longest))
    current = iterate_policy(problem, only_these_periods)
    largest_step = math.log(longest / shortest) / _STEPS_ACROSS_RANGE
    for step in largest_step / _STEP_DIVISOR ** np.arange(_STEP_SIZES):
        factors = np.exp([0, -step, step])  # staying comes first, so that it wins a tie
        for _ in range(_MAX_STEPS_OF_A_SIZE):
            before = current.periods
            candidates = np.clip(before[:, None] * factors, shortest, longest)  # shape (n, 3)
            current = iterate_policy(problem, search_own_periods(problem, candidates), current)
            if (current.periods == before).all():
                break
    return max(relative_excess(current.cost - optimum, optimum), 0.0)

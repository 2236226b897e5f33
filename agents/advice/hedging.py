"""Costs and policies that allow for uncertain attack times, such as those from a short log.

Both rest on draws of the attack times from plausible_times.py. A hedge is planned on one set of
draws, and every policy is judged on another, so that no policy is judged on the draws that it was
fitted to.
"""

import math
from typing import NamedTuple

import numpy as np

from mtd_gym import Estimate, Policy, Scenario, evaluate
from mtd_gym.agents.advice.plausible_times import PlausibleTimes, is_uncertain
from mtd_gym.agents.solution import Solution, make_solution
from mtd_gym.agents.solver import optimum, solve
from mtd_gym.agents.solver.policy_iteration import (
    iterate_policy,
    search_common_periods,
    search_own_periods,
)
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils import fields

# Two independent streams of random numbers for each seed.
_PLANNING_STREAM = 0
_JUDGING_STREAM = 1
_JUDGING_DRAWS = 512

# The quantiles at the ends of the likely cost's 90% range. That figure is also written out in
# `Estimate`, experiments/cli/uncertainty.py, benchmarks/calibration.py and the docs.
_RANGE_QUANTILES = (0.05, 0.95)

# The search for a hedge's periods. Its steps are in log τ.
_COARSE_STEP = 0.23
_MAX_COARSE_PERIODS = 60
_FINEST_STEP = 1e-3
_NEARBY_STEPS = np.array([0, -1, 1, -2, 2])  # the nearest come first, and so win a tie


def likely_cost(
    scenario: ScenarioLike, policy: object, *, seed: int = 0, encoding: str | None = None
) -> Estimate:
    """Estimate what a policy costs on the real system, whose attack times are uncertain.

    The estimate allows for chance in each log of attack times. For each attack time that has no
    log, it allows for the scenario's ``within_factor``. Loss rates and migration costs count as
    exact.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: Anything that :func:`mtd_gym.evaluate` takes.
        seed: The seed for the draws of attack times.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        The median cost per unit time as ``cost``, and a 90% range from ``low`` to ``high``. With
        no log and no ``within_factor``, all three are the exact cost.

    Example:
        If each attack time may be off by a factor of 2, this optimum probably costs more than
        the solver says.

        >>> from mtd_gym import Scenario
        >>> from mtd_gym.agents import likely_cost, solve
        >>> guessed = Scenario.load("paper-5").to_dict() | {"within_factor": 2}
        >>> best = solve(guessed)
        >>> estimate = likely_cost(guessed, best)
        >>> best.cost < estimate.cost < estimate.high
        True
    """
    scenario = Scenario.load(scenario)
    seed = fields.whole(seed, "seed")
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    if not is_uncertain(scenario):
        cost = evaluate(scenario, table).cost
        return Estimate(cost=cost, low=cost, high=cost)
    return median_and_range(costs_by_draw(judging_draws(scenario, seed), table))


def hedge(scenario: ScenarioLike, *, seed: int = 0, grid: bool = False) -> Solution:
    """Find the policy with the least mean cost over the attack times that the data allow.

    :func:`solve` takes a log or a guess at its word. This planner allows for the same
    uncertainty as :func:`likely_cost`.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        seed: The seed for the draws of attack times over which the mean is taken.
        grid: Allow only the periods on the scenario's grid.

    Returns:
        The hedged ``policy``. Its ``cost`` is for the scenario as given, like every ``Solution``'s,
        and ``lower_bound`` is that of :func:`solve`; ask :func:`likely_cost` what it really costs.
        With no log and no ``within_factor``, it is the result of :func:`solve`.

    Example:
        A hedge gives up a little if the guesses are exactly right.

        >>> from mtd_gym import Scenario
        >>> from mtd_gym.agents import hedge, solve
        >>> guessed = Scenario.load("paper-5").to_dict() | {"within_factor": 2}
        >>> hedged = hedge(guessed, seed=0)
        >>> hedged.policy.transitions.shape
        (5, 5)
        >>> hedged.cost > solve(guessed).cost
        True
    """
    scenario = Scenario.load(scenario)
    seed = fields.whole(seed, "seed")
    if not is_uncertain(scenario):
        return solve(scenario, grid=grid)
    return hedged(scenario, seed, grid).as_given(scenario, optimum(scenario, grid))


class Hedge(NamedTuple):
    """A hedged policy, with the draws of attack times that it was planned on.

    Attributes:
        draws: A scenario with one copy of the attackers for each draw.
        best: The best policy in that scenario. Its cost is the mean over the draws.
    """

    draws: Scenario
    best: Solution

    def as_given(self, scenario: Scenario, plain: Solution) -> Solution:
        """Score the hedged policy with the attack times as the scenario gives them.

        Args:
            scenario: The scenario from which the draws were made.
            plain: Its optimum, which supplies the lower bound.
        """
        policy = self.best.policy
        converged = self.best.converged and plain.converged
        return make_solution(
            scenario,
            policy.transitions,
            policy.periods,
            plain.lower_bound,
            self.best.iterations,
            converged,
        )


def hedged(scenario: Scenario, seed: int, grid: bool) -> Hedge:
    """The planning step of `hedge`: draw one batch of attack times, and find its best policy.

    Unlike `hedge`, it keeps the draws, and gives the policy's mean cost over them.
    """
    draws = PlausibleTimes(scenario, seed, _PLANNING_STREAM, min_draws=1).batch(0)
    return Hedge(draws, best_on_draws(draws, grid))


def best_on_draws(draws: Scenario, grid: bool) -> Solution:
    """Find the best policy for a scenario that `PlausibleTimes.batch` made.

    Unless `grid` is set, the periods come from a coarse search and ever finer local ones. The
    result is then not certified: a proof for these draws would be slow, and would say little about
    the real system.
    """
    if grid:
        return optimum(draws, grid)
    low, high = draws.min_period, draws.max_period
    log_range = math.log(high / low)
    count = min(math.ceil(log_range / _COARSE_STEP) + 1, _MAX_COARSE_PERIODS)
    coarse_step = log_range / max(count - 1, 1)

    problem = SolverProblem(draws)
    with problem.progress.shown(f"hedging {draws.name}"):
        plan = iterate_policy(problem, search_common_periods(problem, draws.log_periods(count)))
        step = coarse_step / 3
        while step > _FINEST_STEP:
            nearby = plan.periods[:, None] * np.exp(step * _NEARBY_STEPS)
            plan = iterate_policy(
                problem, search_own_periods(problem, nearby.clip(low, high)), plan
            )
            step /= 3
    # This is no proof. It tells patching.py how small a saving the search cannot resolve.
    assumed_bound = plan.cost * (1 - _FINEST_STEP)
    return make_solution(draws, plan.transitions, plan.periods, assumed_bound, plan.rounds)


def judging_draws(scenario: Scenario, seed: int) -> PlausibleTimes:
    """The draws of attack times on which policies are judged. No hedge is planned on them."""
    return PlausibleTimes(scenario, seed, _JUDGING_STREAM, min_draws=_JUDGING_DRAWS)


def costs_by_draw(plausible: PlausibleTimes, policy: Policy) -> np.ndarray:
    """The policy's exact cost per unit time under each draw, with shape (draws,)."""
    return plausible.costs(policy.transitions, policy.periods, stationary(policy.transitions))


def median_and_range(costs: np.ndarray) -> Estimate:
    """The median of the costs under many draws, and the range that holds the middle 90%."""
    median, low, high = np.quantile(costs, [0.5, *_RANGE_QUANTILES]).tolist()
    return Estimate(cost=median, low=low, high=high)

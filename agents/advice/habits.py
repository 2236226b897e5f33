"""Scores the policy that someone runs today, such as a fixed rotation.

Such a policy may break the scenario's rules: it may give a move less than `min_probability`, or
have a period outside the bounds. With moves of probability 0 it may never reach some
configurations, and its long-run cost can then depend on where it starts.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym import Evaluation, InputError, Policy, Scenario
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import stationary

_ROW_SUM_TOLERANCE = 1e-6


class LongRun(NamedTuple):
    """A policy's long-run behaviour in one closed class: configurations that it never leaves.

    Attributes:
        evaluation: The cost per unit time within the class.
        visits: The stationary distribution of the moves, with shape (n,). It is 0 elsewhere.
    """

    evaluation: Evaluation
    visits: np.ndarray


def unchecked_policy(scenario: Scenario, transitions: np.ndarray, periods: np.ndarray) -> Policy:
    """Make a `Policy` from arrays that may break the scenario's rules.

    Args:
        scenario: The scenario that the policy is meant for.
        transitions: The move probabilities in each state, with shape (n, n).
        periods: The period that is chosen in each state, with shape (n,).

    Returns:
        The policy. It is tied to the scenario only if it keeps to the floor and the period bounds.
    """
    try:
        return Policy(transitions, periods, scenario)
    except InputError:
        if len(periods) != scenario.n:
            raise

    sums = transitions.sum(axis=1)
    for i, total in enumerate(sums):
        if abs(total - 1) > _ROW_SUM_TOLERANCE:
            raise InputError(f"the sum of transitions[{i}] is {total:.9g}; make it 1")
    for i, period in enumerate(periods):
        if period == 0:
            raise InputError(f"periods[{i}] is 0; give the time for which a configuration runs")
    return Policy(transitions / sums[:, None], periods)


def broken_rules(scenario: Scenario, policy: Policy) -> list[str]:
    """A phrase for each of the scenario's limits that the policy breaks."""
    broken = []
    rarest = policy.transitions.min()
    if rarest < scenario.min_probability:
        floor = scenario.min_probability
        broken.append(f"a probability of {rarest:g} is below min_probability ({floor:g})")
    shortest = policy.periods.min()
    if shortest < scenario.min_period:
        broken.append(f"a period of {shortest:g} is below period.min ({scenario.min_period:g})")
    longest = policy.periods.max()
    if longest > scenario.max_period:
        broken.append(f"a period of {longest:g} is above period.max ({scenario.max_period:g})")
    return broken


def long_runs(scenario: Scenario, policy: Policy) -> list[LongRun]:
    """The policy's long-run cost in each of its closed classes, with the most costly first.

    There are several if the configurations in which the policy ends up depend on where it starts.
    """
    from scipy.sparse.csgraph import connected_components

    p = policy.transitions
    outcomes = policy_outcomes(scenario, p, policy.periods)
    class_count, class_of = connected_components(p > 0, connection="strong")
    runs = []
    for label in range(class_count):
        inside = class_of == label
        can_leave = p[np.ix_(inside, ~inside)].any()
        if can_leave:
            continue
        visits = np.zeros(scenario.n)
        visits[inside] = stationary(p[np.ix_(inside, inside)])
        mean_period = visits @ policy.periods
        loss = float(visits @ outcomes["attack_loss"] / mean_period)
        migration = float(visits @ outcomes["migration_cost"] / mean_period)
        runs.append(LongRun(Evaluation(loss + migration, loss, migration), visits))
    return sorted(runs, key=lambda run: -run.evaluation.cost)

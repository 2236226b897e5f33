"""The policy that someone runs today, such as a fixed rotation. It may break a scenario's rules."""

from typing import NamedTuple

import numpy as np

from mtd_gym import Evaluation, InputError, Policy, Scenario
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import stationary

_ROUNDING = 1e-6


class LongRun(NamedTuple):
    """In one set of configurations that the policy never leaves."""

    evaluation: Evaluation
    visits: np.ndarray


def as_run(scenario: Scenario, transitions: np.ndarray, periods: np.ndarray) -> Policy:
    """The policy, with its scenario only if it keeps to the floor and the bounds."""
    try:
        return Policy(transitions, periods, scenario)
    except InputError:
        if len(periods) != scenario.n:
            raise
    sums = transitions.sum(axis=1)
    for i in np.flatnonzero(abs(sums - 1) > _ROUNDING)[:1]:
        raise InputError(f"the sum of transitions[{i}] is {sums[i]:.9g}; make it 1")
    for i in np.flatnonzero(periods == 0)[:1]:
        raise InputError(f"periods[{i}] is 0; give the time for which a configuration runs")
    return Policy(transitions / sums[:, None], periods)


def broken_rules(scenario: Scenario, policy: Policy) -> list[str]:
    rarest, shortest, longest = policy.transitions.min(), min(policy.periods), max(policy.periods)
    floor, low, high = scenario.min_probability, scenario.min_period, scenario.max_period
    rules = {
        f"a probability of {rarest:g} is below min_probability ({floor:g})": rarest < floor,
        f"a period of {shortest:g} is below period.min ({low:g})": shortest < low,
        f"a period of {longest:g} is above period.max ({high:g})": longest > high,
    }
    return [rule for rule, is_broken in rules.items() if is_broken]


def long_runs(scenario: Scenario, policy: Policy) -> list[LongRun]:
    """The dearest first. There are several if the cost depends on where the policy starts."""
    from scipy.sparse.csgraph import connected_components

    p, periods, found = policy.transitions, policy.periods, []
    outcomes = policy_outcomes(scenario, p, periods)
    count, labels = connected_components(p > 0, connection="strong")
    for inside in (labels == k for k in range(count)):
        if not p[np.ix_(inside, ~inside)].any():
            visits = np.zeros(scenario.n)
            visits[inside] = stationary(p[np.ix_(inside, inside)])
            loss, migration = (
                float(visits @ outcomes[key] / (visits @ periods))
                for key in ("attack_loss", "migration_cost")
            )
            found.append(LongRun(Evaluation(loss + migration, loss, migration), visits))
    return sorted(found, key=lambda each: -each.evaluation.cost)

"""The time-average cost Σc / Στ of a policy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtd_gym.game.costs import expected_outcomes, policy_outcomes
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring.policy import Policy, bound_agent
from mtd_gym.scoring.sampling import sampled_decisions
from mtd_gym.utils import fields

_BATCHES = 20


@dataclass(frozen=True)
class Evaluation:
    """Exact costs per unit time.

    Attributes:
        cost: The sum of the other two.
        attack_loss: What compromises cost.
        migration_cost: What moves cost.
    """

    cost: float
    attack_loss: float
    migration_cost: float


@dataclass(frozen=True)
class Estimate:
    """A cost per unit time that is not known exactly.

    Attributes:
        cost: The estimate.
        low: The lower end of a 95% interval, or from ``likely_cost`` of a 90% range.
        high: The upper end.
    """

    cost: float
    low: float
    high: float


def evaluate(scenario: ScenarioLike, policy: Any, *, encoding: str | None = None) -> Evaluation:
    """The exact cost π·c / π·τ, where π is the stationary distribution.

    The agent plays through copies of its wrappers. It warns if the agent samples or has memory, and
    fails if its wrappers make its decisions depend on more than the state.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: A ``Policy``, a planner's result, an object with ``predict``, a torch module, or a
            function from observation to action. It is asked for its deterministic action. To hand
            over its wrappers too, give the pair ``(agent, env)``.
        encoding: ``"exposure"`` for an agent that was trained under ``ExposureAction``, or
            ``"plain"``. An SB3 model or a pair says so itself; other agents count as plain.

    Returns:
        The cost per unit time, and its two parts.
    """
    scenario = Scenario.load(scenario)
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    outcomes = policy_outcomes(scenario, table.transitions, table.periods)
    costs = np.array([outcomes["attack_loss"], outcomes["migration_cost"]])
    visits = stationary(table.transitions)
    attack_loss, migration_cost = (costs @ visits / (visits @ table.periods)).tolist()
    return Evaluation(attack_loss + migration_cost, attack_loss, migration_cost)


def evaluate_sampling(
    scenario: ScenarioLike, agent: Any, *, samples: int = 4000, encoding: str | None = None
) -> Estimate:
    """Estimate the cost of an agent that samples its actions.

    The means of its p, c and τ in each state define the chain that it drives, so no burn-in is
    needed.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`evaluate` takes. It draws with its own generator.
        samples: About how many actions to draw in each state.
        encoding: As in :func:`evaluate`.

    Returns:
        The cost per unit time, with a 95% jackknife interval.
    """
    batches = sampled_means(Scenario.load(scenario), agent, samples, encoding)
    means, margin = jackknife(_cost_rate, batches)
    cost = _cost_rate(means)
    return Estimate(cost, cost - float(margin), cost + float(margin))


class StateMeans(NamedTuple):
    """The means of a policy's p, c, τ and c / τ in each state. They define the chain it drives."""

    p: np.ndarray
    cost: np.ndarray
    tau: np.ndarray
    rate: np.ndarray


def means_of(scenario: Scenario, policy: Policy) -> StateMeans:
    cost = policy_outcomes(scenario, policy.transitions, policy.periods)["cost"]
    return StateMeans(policy.transitions, cost, policy.periods, cost / policy.periods)


def sampled_means(scenario: Scenario, agent: Any, samples: int, encoding: str | None) -> StateMeans:
    """Of independent batches of the sampling policy's decisions, on a new first axis."""
    size = math.ceil(fields.whole(samples, "samples", _BATCHES) / _BATCHES)
    player, by_state = bound_agent(scenario, agent, encoding), []
    for i, (p, tau) in enumerate(sampled_decisions(player, _BATCHES * size)):
        cost = expected_outcomes(scenario, np.full(len(tau), i), p, tau)["cost"]
        drawn = p, cost, tau, cost / tau
        by_state.append([np.mean(np.split(each, _BATCHES), axis=1) for each in drawn])
    return StateMeans(*(np.stack(each, axis=1) for each in zip(*by_state, strict=True)))


def jackknife(
    statistic: Callable[[StateMeans], Any], batches: StateMeans
) -> tuple[StateMeans, np.ndarray]:
    """The means over all batches, and half the width of a 95% interval for their statistic."""
    left_out = [
        statistic(StateMeans(*(np.delete(each, k, axis=0).mean(axis=0) for each in batches)))
        for k in range(_BATCHES)
    ]
    error = np.sqrt((_BATCHES - 1) * np.var(left_out, axis=0))
    means = StateMeans(*(each.mean(axis=0) for each in batches))
    return means, special.stdtrit(_BATCHES - 1, 0.975) * error


def _cost_rate(means: StateMeans) -> float:
    visits = stationary(means.p)
    return float(visits @ means.cost / (visits @ means.tau))

"""The cost rate of an agent with no memory: exact for a table, and estimated if the agent samples.

Such an agent drives a Markov chain over the states. With π its stationary distribution, c the
expected cost of each state's decision and τ each state's period, the cost rate is π·c / π·τ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.game.costs import expected_outcomes, policy_outcomes
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring.policy import Policy, bound_agent
from mtd_gym.scoring.sampling import sampled_decisions
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn
from mtd_gym.utils.memory import require_memory

_BATCHES = 20  # each state's samples are split into so many, for the jackknife
_BYTES_PER_MOVE = 2 * 8 * _BATCHES  # each batch's mean probability of a move, and one copy of it
_MANY_DRAWS = 10**8  # in all states together; more get a warning
_MOST_SAMPLES = 10**9  # in each state; more would take days


@dataclass(frozen=True)
class Evaluation:
    """A policy's exact long-run cost per unit time, and its two parts.

    Attributes:
        cost: The sum of ``attack_loss`` and ``migration_cost``.
        attack_loss: The expected loss from compromises, per unit time.
        migration_cost: The expected cost of the moves, per unit time.
    """

    cost: float
    attack_loss: float
    migration_cost: float


@dataclass(frozen=True)
class Estimate:
    """An estimated cost per unit time, with an interval.

    Attributes:
        cost: The estimate.
        low: The lower end of a 95% interval. In a result of ``mtd_gym.agents.likely_cost``, it is
            the lower end of a 90% range.
        high: The upper end.
    """

    cost: float
    low: float
    high: float


def evaluate(scenario: ScenarioLike, policy: object, *, encoding: str | None = None) -> Evaluation:
    """Compute the exact long-run cost per unit time of a policy, or of an agent's policy.

    That cost is π·c / π·τ. For each state, c is the expected cost of the policy's decision, τ is
    its period, and π is the stationary probability of the state under the policy's moves.

    An agent is asked for its action in each state, through copies of its wrappers. You get a
    warning if it samples or has memory, and an error if its wrappers make its decisions depend on
    more than the state. Use :func:`evaluate_sampling` or :func:`simulate` for those.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        policy: A ``Policy``, a planner's result, an object with ``predict``, a torch module, or a
            function from observation to action. It is asked for its deterministic action. To hand
            over its wrappers too, give the pair ``(agent, env)``.
        encoding: ``"exposure"`` for an agent that was trained under ``ExposureAction``, or
            ``"plain"``. An SB3 model or a pair says so itself; other agents count as plain.

    Returns:
        The cost per unit time, and its two parts.

    Example:
        >>> import numpy as np
        >>> from mtd_gym import Policy, evaluate
        >>> uniform = Policy(transitions=np.full((8, 8), 1 / 8), periods=np.full(8, 5.0))
        >>> round(evaluate("timing-8", uniform).cost, 4)
        0.0936

        The same policy, as a function from observation to action:

        >>> round(evaluate("timing-8", lambda observation: np.ones(9)).cost, 4)
        0.0936
    """
    scenario = Scenario.load(scenario)
    table = Policy.from_agent(scenario, policy, encoding=encoding)
    outcomes = policy_outcomes(scenario, table.transitions, table.periods)
    costs = np.array([outcomes["attack_loss"], outcomes["migration_cost"]])
    visits = stationary(table.transitions)
    mean_period = visits @ table.periods
    attack_loss, migration_cost = (costs @ visits / mean_period).tolist()
    return Evaluation(attack_loss + migration_cost, attack_loss, migration_cost)


def evaluate_sampling(
    scenario: ScenarioLike, agent: object, *, samples: int = 4000, encoding: str | None = None
) -> Estimate:
    """Estimate the long-run cost per unit time of an agent that samples its actions.

    It draws many actions in each state. Their mean move probabilities, costs and periods define the
    Markov chain that the agent drives. That chain's cost is computed, so no burn-in is needed.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`evaluate` takes. It draws with its own generator.
        samples: About how many actions to draw in each state.
        encoding: As in :func:`evaluate`.

    Returns:
        The cost per unit time, with a 95% jackknife interval.

    Example:
        >>> import numpy as np
        >>> from mtd_gym import evaluate_sampling
        >>> rng = np.random.default_rng(0)
        >>> def noisy_agent(observation):
        ...     return rng.uniform(0, 1, size=6)
        >>> estimate = evaluate_sampling("paper-5", noisy_agent, samples=400)
        >>> round(estimate.cost, 2)
        0.46
        >>> estimate.low < estimate.cost < estimate.high
        True
    """
    batches = sampled_means(Scenario.load(scenario), agent, samples, encoding)
    means, margin = jackknife(_cost_rate, batches)
    cost = _cost_rate(means)
    return Estimate(cost, cost - float(margin), cost + float(margin))


class StateMeans(NamedTuple):
    """The means of a policy's decisions in each state, which define the chain that it drives.

    From `sampled_means`, each array has a further first axis, for the batches of samples.

    Attributes:
        p: The mean move probabilities, with shape (n, n).
        cost: The mean expected cost c of one period, with shape (n,).
        tau: The mean period τ, with shape (n,).
        rate: The mean of c / τ, with shape (n,). It is minus the mean reward under
            ``reward="rate"``, and plays no part in the cost rate.
    """

    p: np.ndarray
    cost: np.ndarray
    tau: np.ndarray
    rate: np.ndarray


def means_of(scenario: Scenario, policy: Policy) -> StateMeans:
    """The exact `StateMeans` of a deterministic policy, which has one decision in each state."""
    cost = policy_outcomes(scenario, policy.transitions, policy.periods)["cost"]
    return StateMeans(policy.transitions, cost, policy.periods, cost / policy.periods)


def sampled_means(
    scenario: Scenario,
    agent: object,
    samples: int,
    encoding: str | None,
    transform: Callable[[np.ndarray, StateMeans], StateMeans] | None = None,
) -> StateMeans:
    """Sample an agent's decisions in each state, and average them in independent batches.

    The first four arguments are those of `evaluate_sampling`. ``transform`` takes the states and
    the decisions of some samples, and gives what is to be averaged in place of those decisions.

    Returns:
        The means of each batch, along a new first axis, as `jackknife` takes them.
    """
    samples = fields.whole(samples, "samples", _BATCHES, _MOST_SAMPLES)
    n = scenario.n
    require_memory(
        _BYTES_PER_MOVE * n**2, f"sampling in {n:,} configurations", "use mtd_gym.simulate"
    )
    if samples * n > _MANY_DRAWS:
        warn(f"samples is {samples:,} for each of {n:,} states, which may take hours; lower it")
    batch_size = math.ceil(samples / _BATCHES)
    tested = bound_agent(scenario, agent, encoding)

    sums = StateMeans(
        p=np.zeros((_BATCHES, n, n)),
        cost=np.zeros((_BATCHES, n)),
        tau=np.zeros((_BATCHES, n)),
        rate=np.zeros((_BATCHES, n)),
    )
    for state, first, p, tau in sampled_decisions(tested, _BATCHES * batch_size):
        states = np.full(len(tau), state)
        cost = expected_outcomes(scenario, states, p, tau)["cost"]
        decisions = StateMeans(p, cost, tau, rate=cost / tau)
        if transform is not None:
            decisions = transform(states, decisions)
        batch_of_sample = (first + np.arange(len(tau))) // batch_size
        for batch in np.unique(batch_of_sample):
            in_batch = batch_of_sample == batch
            for total, values in zip(sums, decisions, strict=True):
                total[batch, state] += values[in_batch].sum(axis=0)
    return StateMeans(*(total / batch_size for total in sums))


def jackknife(
    statistic: Callable[[StateMeans], float | np.ndarray], batches: StateMeans
) -> tuple[StateMeans, np.ndarray]:
    """Pool batches of samples, and estimate a statistic's error by leaving out one at a time.

    Args:
        statistic: Computes a number or an array from the means in each state.
        batches: The result of `sampled_means`.

    Returns:
        The means over all batches, and half the width of a 95% interval for their statistic.
    """
    estimates = []
    for left_out in range(_BATCHES):
        others = StateMeans(*(np.delete(field, left_out, axis=0) for field in batches))
        estimates.append(statistic(_pooled(others)))
    standard_error = np.sqrt((_BATCHES - 1) * np.var(np.array(estimates), axis=0))
    return _pooled(batches), special.stdtrit(_BATCHES - 1, 0.975) * standard_error


def _pooled(batches: StateMeans) -> StateMeans:
    return StateMeans(*(field.mean(axis=0) for field in batches))


def _cost_rate(means: StateMeans) -> float:
    visits = stationary(means.p)
    return float(visits @ means.cost / (visits @ means.tau))

"""A policy's V and Q, for a reward and a discount."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.game import actions as codec
from mtd_gym.game.costs import expected_outcomes
from mtd_gym.game.markov import relative_values, stationary
from mtd_gym.scenario import ScenarioLike
from mtd_gym.scoring.evaluation import StateMeans, jackknife, means_of, sampled_means
from mtd_gym.utils import fields

REWARDS = ("rate", "cost", "relative", "advantage")


class _Reward(NamedTuple):
    """A reward, with what its wrapper would learn of one policy in the end."""

    name: str
    cost_rate: float  # ρ
    values: np.ndarray  # h
    mean_cost: float  # c̄

    @classmethod
    def under(cls, name: str, policy: StateMeans) -> "_Reward":
        cost_rate, h = relative_values(policy.p, policy.cost, policy.tau)
        return cls(name, cost_rate, h, float(stationary(policy.p) @ policy.cost) or 1.0)

    def of(self, states: np.ndarray, decisions: StateMeans) -> np.ndarray:
        if self.name == "rate":
            return -decisions.rate
        if self.name == "cost":
            return -decisions.cost
        relative = self.cost_rate * decisions.tau - decisions.cost
        if self.name == "relative":
            return relative
        return (relative - decisions.p @ self.values + self.values[states]) / self.mean_cost


@dataclass(frozen=True, eq=False)
class Values:
    """What a policy's critic should say: expected discounted sums of rewards, with no time limit.

    Attributes:
        state: V, one for each state.
        simulated: False for a deterministic policy, whose values are exact.
        margin: Half the width of a 95% interval for each entry of ``state``; zero if it is exact.
    """

    state: np.ndarray
    simulated: bool
    margin: np.ndarray
    _scenario: Scenario = field(repr=False)
    _reward: _Reward = field(repr=False)
    _discount: float = field(repr=False)

    def action(self, states: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """Q: the value of taking an action once, and of following the policy after it.

        Args:
            states: The index of each state, or one index for all actions.
            actions: A plain action of ``MTD-v0``, or a batch with one in each row.

        Returns:
            Q for each action.
        """
        scenario, given = self._scenario, fields.float_array(actions, "actions")
        shape = given.shape[:1] if given.ndim == 2 else ()
        p, tau = codec.decode(scenario, codec.as_batch(given, (*shape, scenario.n + 1)))
        rows = _indices(states, shape, scenario.n)
        cost = expected_outcomes(scenario, rows, p, tau)["cost"]
        rewards = self._reward.of(rows, StateMeans(p, cost, tau, cost / tau))
        return (rewards + self._discount * p @ self.state).reshape(shape)


def values(
    scenario: ScenarioLike,
    agent: Any,
    reward: str = "rate",
    discount: float = 0.99,
    *,
    deterministic: bool = True,
    samples: int = 4000,
    encoding: str | None = None,
) -> Values:
    """The true V and Q of an agent's policy, to hold its critic against.

    They are for the semi-Markov dynamics and the best-responding attacker, with expected or sampled
    outcomes. They have no entropy bonus.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`mtd_gym.evaluate` takes.
        reward: ``"rate"`` or ``"cost"``, as in ``MTD-v0``. Or ``"relative"`` or ``"advantage"``, as
            ``RelativeCost`` and ``AdvantageReward`` pay once they have settled on this policy.
        discount: For each step, from 0 to below 1.
        deterministic: ``False`` gives the values of the sampling policy, which are simulated.
        samples: About how many actions of the sampling policy to draw in each state.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        V and Q, in the sign of the reward.
    """
    scenario, reward = Scenario.load(scenario), fields.choice(reward, "reward", REWARDS)
    if (discount := fields.fraction(discount, "discount")) == 1:
        raise InputError("discount is 1, but the game never ends, so V needs a discount below 1")

    def state_values(policy: StateMeans) -> np.ndarray:
        rewards = _Reward.under(reward, policy).of(np.arange(scenario.n), policy)
        return np.linalg.solve(np.eye(scenario.n) - discount * policy.p, rewards)

    if deterministic:
        policy = means_of(scenario, Policy.from_agent(scenario, agent, encoding=encoding))
        margin = np.zeros(scenario.n)
    else:
        policy, margin = jackknife(state_values, sampled_means(scenario, agent, samples, encoding))
    paid = _Reward.under(reward, policy)
    return Values(state_values(policy), not deterministic, margin, scenario, paid, discount)


def _indices(states: ArrayLike, shape: tuple[int, ...], n: int) -> np.ndarray:
    given = fields.float_array(states, "states")
    if given.shape not in ((), shape):
        raise InputError(
            f"states has shape {given.shape}; give one index, or one for each action, "
            "such as observations.argmax(axis=1)"
        )
    if not np.isin(given, np.arange(n)).all():
        raise InputError(f"states must be whole numbers from 0 to {n - 1}")
    return np.broadcast_to(given, shape).reshape(-1).astype(np.int64)

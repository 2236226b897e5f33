"""A policy's true state values V and action values Q, for a reward and a discount."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.signatures import hide_private_fields
from mtd_gym.game import actions as codec
from mtd_gym.game.costs import expected_outcomes
from mtd_gym.game.markov import relative_values, stationary
from mtd_gym.scenario import ScenarioLike
from mtd_gym.scoring.evaluation import StateMeans, jackknife, means_of, sampled_means
from mtd_gym.utils import fields

REWARDS = ("rate", "cost", "relative", "advantage")


class _Reward(NamedTuple):
    """One of the `REWARDS`, with the estimates at which its wrapper would settle under one policy.

    The pickle of a `Values` names this class, and holds its fields in this order.

    Attributes:
        name: Which reward it is.
        cost_rate: The policy's cost rate ρ.
        values: Its relative values h, with shape (n,).
        mean_cost: Its long-run mean cost of a step, c̄, or 1 if that is 0.
    """

    name: str
    cost_rate: float
    values: np.ndarray
    mean_cost: float

    @classmethod
    def settled_under(cls, name: str, policy: StateMeans) -> "_Reward":
        """The reward of this name under a policy, given by its mean decision in each state."""
        cost_rate, h = relative_values(policy.p, policy.cost, policy.tau)
        mean_cost = float(stationary(policy.p) @ policy.cost)
        return cls(name, cost_rate, h, mean_cost if mean_cost else 1.0)

    def expected(self, states: np.ndarray, decisions: StateMeans) -> np.ndarray:
        """The expected reward of each decision.

        Args:
            states: The state in which each decision is made, with shape (decisions,).
            decisions: Their p, c, τ and c / τ. Here a row is a decision, and need not be a state.
        """
        if self.name == "rate":
            return -decisions.rate
        if self.name == "cost":
            return -decisions.cost
        relative = self.cost_rate * decisions.tau - decisions.cost
        if self.name == "relative":
            return relative
        return (relative - decisions.p @ self.values + self.values[states]) / self.mean_cost


@hide_private_fields
@dataclass(frozen=True, eq=False)
class Values:
    """What a policy's critic should say: expected discounted sums of rewards, with no time limit.

    Attributes:
        state: The value V of each state, with shape (n,).
        simulated: False for a deterministic policy, whose values are exact.
        margin: Half the width of a 95% interval for each entry of ``state``; zero if it is exact.
    """

    state: np.ndarray
    simulated: bool
    margin: np.ndarray
    # What `action` needs. Pickles store these by name.
    _scenario: Scenario | None = field(default=None, repr=False)
    _reward: _Reward | None = field(default=None, repr=False)
    _discount: float = field(default=0.0, repr=False)

    def action(self, states: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """The value Q of taking an action once, and of following the policy after it.

        Args:
            states: The index of the state for each action, or one index for all actions.
            actions: An action as ``MTD-v0`` takes it without wrappers, with shape (n + 1,), or a
                batch of them, with shape (batch, n + 1).

        Returns:
            Q for each action, with shape () or (batch,).

        Example:
            In state 0, uniform moves with the shortest and with the longest period:

            >>> from mtd_gym.agents import solve, values
            >>> true = values("paper-5", solve("paper-5"), reward="rate", discount=0.9)
            >>> true.action(0, [[1, 1, 1, 1, 1, -1], [1, 1, 1, 1, 1, 1]]).round(1).tolist()
            [-7.9, -2.8]
        """
        scenario = self._scenario
        if scenario is None or self._reward is None:
            raise InputError("these values have no scenario; get them from mtd_gym.agents.values")
        given = fields.float_array(actions, "actions")
        batch_shape = given.shape[:1] if given.ndim == 2 else ()
        p, tau = codec.decode(scenario, codec.as_batch(given, (*batch_shape, scenario.n + 1)))
        indices = _state_indices(states, batch_shape, scenario.n)
        cost = expected_outcomes(scenario, indices, p, tau)["cost"]
        rewards = self._reward.expected(indices, StateMeans(p, cost, tau, rate=cost / tau))
        return (rewards + self._discount * p @ self.state).reshape(batch_shape)


def values(
    scenario: ScenarioLike,
    agent: object,
    reward: str = "rate",
    discount: float = 0.99,
    *,
    deterministic: bool = True,
    samples: int = 4000,
    encoding: str | None = None,
) -> Values:
    """Compute the true V and Q of an agent's policy, to check its critic against.

    The values are for the semi-Markov dynamics and the best-responding attacker, with expected or
    sampled outcomes. They have no entropy bonus.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`mtd_gym.evaluate` takes.
        reward: ``"rate"`` or ``"cost"``, as in ``MTD-v0``. Or ``"relative"`` or ``"advantage"``, as
            ``RelativeCost`` and ``AdvantageReward`` pay once they have settled on this policy.
        discount: The discount for each step, from 0 to below 1.
        deterministic: ``False`` gives the values of the sampling policy, which are simulated.
        samples: About how many actions of the sampling policy to draw in each state.
        encoding: As in :func:`mtd_gym.evaluate`.

    Returns:
        V and Q, in the sign of the reward: higher is better.

    Example:
        >>> from mtd_gym.agents import random_sampling, values
        >>> true = values("paper-5", random_sampling("paper-5"), reward="cost", discount=0.9)
        >>> true.state.round(1).tolist()
        [-14.5, -15.1, -14.7, -14.7, -14.6]
    """
    scenario = Scenario.load(scenario)
    reward = fields.choice(reward, "reward", REWARDS)
    discount = fields.fraction(discount, "discount")
    if discount == 1:
        raise InputError("discount is 1, but the game never ends, so V needs a discount below 1")

    def state_values(policy: StateMeans) -> np.ndarray:
        """Solve V = r + discount × PV, for the policy's rewards r and its transitions P."""
        rewards = _Reward.settled_under(reward, policy).expected(np.arange(scenario.n), policy)
        return np.linalg.solve(np.eye(scenario.n) - discount * policy.p, rewards)

    if deterministic:
        policy = means_of(scenario, Policy.from_agent(scenario, agent, encoding=encoding))
        margin = np.zeros(scenario.n)
    else:
        batches = sampled_means(scenario, agent, samples, encoding)
        policy, margin = jackknife(state_values, batches)
    return Values(
        state=state_values(policy),
        simulated=not deterministic,
        margin=margin,
        _scenario=scenario,
        _reward=_Reward.settled_under(reward, policy),
        _discount=discount,
    )


def _state_indices(states: ArrayLike, batch_shape: tuple[int, ...], n: int) -> np.ndarray:
    """Check the argument ``states`` of `Values.action`, and give one index for each action."""
    given = fields.float_array(states, "states")
    if given.shape not in ((), batch_shape):
        raise InputError(
            f"states has shape {given.shape}; give one index, or one for each action, "
            "such as observations.argmax(axis=1)"
        )
    if not np.isin(given, np.arange(n)).all():
        raise InputError(f"states must be whole numbers from 0 to {n - 1}")
    return np.broadcast_to(given, batch_shape).reshape(-1).astype(np.int64)

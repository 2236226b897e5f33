"""A policy's true state values V and action values Q, for a reward and a discount."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.objective import uniformized_moves
from mtd_gym.agents.gaps.signatures import hide_private_fields
from mtd_gym.agents.gaps.training_setup import TrainingSetup, read_action_format, read_setup
from mtd_gym.game import actions as codec
from mtd_gym.game.costs import expected_outcomes
from mtd_gym.game.markov import relative_values, stationary
from mtd_gym.scenario import ScenarioLike
from mtd_gym.scoring.evaluation import StateMeans, jackknife, means_of, sampled_means
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn

# For an agent that does not show its own: the environment's default reward, and SB3's discount.
_DEFAULT_REWARD = "rate"
_DEFAULT_DISCOUNT = 0.99


class _Reward(NamedTuple):
    """A reward, with the estimates at which its wrapper would settle under one policy.

    The pickle of a `Values` names this class, and holds its fields in this order.

    Attributes:
        name: Which reward it is.
        cost_rate: The policy's cost rate ρ.
        values: Its relative values h, with shape (n,).
        mean_cost: Its long-run mean cost of a step, c̄, or 1 if that is 0.
        uniformized: Whether the dynamics are uniformized. All `StateMeans` are then those of
            `_uniformized_steps`.
    """

    name: str
    cost_rate: float
    values: np.ndarray
    mean_cost: float
    uniformized: bool = False

    @classmethod
    def settled_under(cls, name: str, policy: StateMeans, uniformized: bool) -> "_Reward":
        """The reward of this name under a policy, given by its mean decision in each state."""
        step_costs = _step_costs(policy, uniformized)
        cost_rate, h = relative_values(policy.p, step_costs, policy.tau)
        mean_cost = float(stationary(policy.p) @ step_costs)
        return cls(name, cost_rate, h, mean_cost if mean_cost else 1.0, uniformized)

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
        relative = self.cost_rate * decisions.tau - _step_costs(decisions, self.uniformized)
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
    _encoding: str = field(default="plain", repr=False)
    _other_action_wrapper: str | None = field(default=None, repr=False)

    def action(self, states: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """The value Q of taking an action once, and of following the policy after it.

        Args:
            states: The index of the state for each action, or one index for all actions.
            actions: An action with shape (n + 1,), or a batch of them, with shape (batch, n + 1).
                They are in the encoding of the agent's own actions: the exposure encoding if it
                acts through ``ExposureAction``, and otherwise as ``MTD-v0`` takes them.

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
        batch = codec.as_batch(given, (*batch_shape, scenario.n + 1))
        if self._other_action_wrapper is not None:
            warn(
                f"the agent acts through {self._other_action_wrapper}, which is not applied to "
                "these actions; Q is wrong unless they are the ones that come out of that wrapper"
            )
        if self._encoding == "exposure":
            batch = codec.from_exposure(scenario, batch)
        p, tau = codec.decode(scenario, batch)
        indices = _state_indices(states, batch_shape, scenario.n)
        cost = expected_outcomes(scenario, indices, p, tau)["cost"]
        steps = StateMeans(p, cost, tau, rate=cost / tau)
        if self._reward.uniformized:
            steps = _uniformized_steps(scenario, indices, steps)
        rewards = self._reward.expected(indices, steps)
        return (rewards + self._discount * steps.p @ self.state).reshape(batch_shape)


def values(
    scenario: ScenarioLike,
    agent: object,
    reward: str | None = None,
    discount: float | None = None,
    *,
    deterministic: bool = True,
    samples: int = 4000,
    encoding: str | None = None,
) -> Values:
    """Compute the true V and Q of an agent's policy, to check its critic against.

    The reward, the discount and the dynamics are read from the agent, as in :func:`explain`. An
    argument wins, with a warning if it contradicts the agent. The values are for the
    best-responding attacker, with expected or sampled outcomes. They have no entropy bonus.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`mtd_gym.evaluate` takes.
        reward: ``"rate"`` or ``"cost"``, as in ``MTD-v0``. Or ``"relative"`` or ``"advantage"``, as
            ``RelativeCost`` and ``AdvantageReward`` pay once they have settled on this policy.
            The default is the agent's own, or else ``"rate"``.
        discount: The discount for each step, from 0 to below 1. The default is the agent's own, or
            else 0.99.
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
    setup = read_setup(scenario, agent).with_arguments(reward, discount)
    reward_name = _chosen_reward(setup, is_given=reward is not None)
    step_discount = _chosen_discount(setup, is_given=discount is not None)
    states = np.arange(scenario.n)

    def state_values(policy: StateMeans) -> np.ndarray:
        """Solve V = r + discount × PV, for the policy's rewards r and its transitions P."""
        settled = _Reward.settled_under(reward_name, policy, setup.uniformized)
        rewards = settled.expected(states, policy)
        return np.linalg.solve(np.eye(scenario.n) - step_discount * policy.p, rewards)

    if deterministic:
        policy = means_of(scenario, Policy.from_agent(scenario, agent, encoding=encoding))
        if setup.uniformized:
            policy = _uniformized_steps(scenario, states, policy)
        margin = np.zeros(scenario.n)
    else:
        # The means of uniformized steps do not follow from the means of the decisions.
        transform = partial(_uniformized_steps, scenario) if setup.uniformized else None
        batches = sampled_means(scenario, agent, samples, encoding, transform)
        policy, margin = jackknife(state_values, batches)
    action_format = read_action_format(scenario, agent, encoding)
    return Values(
        state=state_values(policy),
        simulated=not deterministic,
        margin=margin,
        _scenario=scenario,
        _reward=_Reward.settled_under(reward_name, policy, setup.uniformized),
        _discount=step_discount,
        _encoding=action_format.encoding,
        _other_action_wrapper=action_format.other_wrapper,
    )


def _chosen_reward(setup: TrainingSetup, is_given: bool) -> str:
    """The reward to use. If the user gave none, it warns where the agent's critic may differ."""
    if setup.reward is None:
        if setup.why_no_reward is not None:
            warn(
                f"the agent's reward is unknown, since {setup.why_no_reward}. These are the values "
                f"for reward={_DEFAULT_REWARD!r}; give reward= to choose"
            )
        return _DEFAULT_REWARD
    if setup.other_game is not None and not is_given:
        warn(
            f"the agent's critic estimates other values than these, since {setup.other_game}; "
            f"give reward={setup.reward!r} if you allow for that"
        )
    if setup.scaled_by is not None and not is_given:
        warn(
            f"{setup.scaled_by} rescales the reward, so the agent's critic is in other units than "
            f"these values; give reward={setup.reward!r} if you allow for that"
        )
    return setup.reward


def _chosen_discount(setup: TrainingSetup, is_given: bool) -> float:
    """The discount to use, which must be below 1."""
    if setup.discount is None:
        return _DEFAULT_DISCOUNT
    if setup.discount < 1:
        return setup.discount
    if is_given:
        raise InputError("discount is 1, but the game never ends, so V needs a discount below 1")
    warn(
        "the agent has no discount below 1, which V needs since the game never ends. These are "
        f"the values for discount={_DEFAULT_DISCOUNT}"
    )
    return _DEFAULT_DISCOUNT


def _uniformized_steps(scenario: Scenario, states: np.ndarray, decisions: StateMeans) -> StateMeans:
    """Decisions as steps of the uniformized dynamics, each of which lasts the shortest period.

    In the result, p is the distribution of the next state, and τ is the time of the step. The cost
    and the rate remain those of the whole period, since the environment pays by those.
    """
    return decisions._replace(
        p=uniformized_moves(scenario, states, decisions.p, decisions.tau),
        tau=np.full(len(states), scenario.min_period),
    )


def _step_costs(steps: StateMeans, uniformized: bool) -> np.ndarray:
    """The cost within each step. A uniformized step bears only its share of the period's cost."""
    return steps.rate * steps.tau if uniformized else steps.cost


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

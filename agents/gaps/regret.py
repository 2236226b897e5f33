"""The exact regret of the decisions that were played.

A decision (p, τ) in state i, with expected cost c, gives up c + p·h* − h*_i − ρ*τ against optimal
play. Here ρ* and h* are the cost rate and the relative values of the optimal policy. The *regret*
is the sum of those amounts, as a share of ρ* Στ, which the optimum pays in the same time. For a
fixed policy it tends to the gap.

`RegretMeter` keeps the two sums. The wrapper `RecordRegret` gives each environment a *listener*: a
callback that hears every decision, and here adds it to a meter. An environment may live in another
process, so the wrapper collects the meters' sums only when it is asked.
"""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, cast

import gymnasium as gym
import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver import solve
from mtd_gym.env.base import APPLY_METHOD, VERSION, EnvBase, batch_of, checked_state
from mtd_gym.env.batch import Decisions, EnvBatch
from mtd_gym.game.costs import expected_outcomes, policy_outcomes
from mtd_gym.game.markov import relative_values
from mtd_gym.game.step import uniformized_share
from mtd_gym.utils import legacy
from mtd_gym.wrappers import VectorOfSingleEnvs, unwrapped_envs

Result = TypeVar("Result")


@functools.lru_cache(maxsize=4)  # the sub-environments of a vector mostly share one scenario
def optimal_values(scenario: Scenario) -> tuple[float, np.ndarray]:
    """The optimal policy's cost rate ρ*, and its relative values h*, with shape (n,)."""
    best = solve(scenario).policy
    costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
    return relative_values(best.transitions, costs, best.periods)


class _SolvedScenario(NamedTuple):
    """A scenario with its `optimal_values`."""

    scenario: Scenario
    cost_rate: float
    values: np.ndarray


class RegretMeter:
    """Adds up the regret of the decisions that it is given.

    Args:
        uniformized: Whether the dynamics are uniformized, so that a step stands for only a part of
            its period.

    Attributes:
        steps: The number of decisions so far.
        given_up: The cost that they gave up against optimal play.
        least_cost: The cost that the optimum pays in the time that they took.
    """

    def __init__(self, uniformized: bool = False) -> None:
        self.steps = 0
        self.given_up = 0.0
        self.least_cost = 0.0
        self._uniformized = uniformized
        self._solved_by_env: dict[int, _SolvedScenario] = {}

    def add(
        self,
        scenario: Scenario,
        states: np.ndarray,
        p: np.ndarray,
        tau: np.ndarray,
        env_index: int = 0,
    ) -> "RegretMeter":
        """Add a batch of decisions in one scenario, and return this meter.

        Args:
            scenario: The scenario in which the decisions were made.
            states: The state of each decision, with shape (decisions,).
            p: The move probabilities, with shape (decisions, n).
            tau: The periods, with shape (decisions,).
            env_index: The sub-environment that made them. The meter keeps the optimum of each
                sub-environment for as long as that plays the same scenario.
        """
        solved = self._solved_by_env.get(env_index)
        if solved is None or solved.scenario is not scenario:
            solved = _SolvedScenario(scenario, *optimal_values(scenario))
            self._solved_by_env[env_index] = solved
        cost = expected_outcomes(scenario, states, p, tau)["cost"]
        least_cost = solved.cost_rate * tau
        given_up = cost + p @ solved.values - solved.values[states] - least_cost
        share = uniformized_share(tau, scenario.min_period) if self._uniformized else 1.0
        self.steps += len(tau)
        self.given_up += float((share * given_up).sum())
        self.least_cost += float((share * least_cost).sum())
        return self

    @property
    def regret(self) -> float:
        """``given_up`` as a share of ``least_cost``. It is 0 before the first decision."""
        return relative_excess(self.given_up, self.least_cost)


class _RegretListener:
    """A listener that scores each decision against the optimum of the scenario it was made in."""

    def __init__(self, batch: EnvBatch) -> None:
        self._batch = batch
        self.meter = RegretMeter(batch.rules.uniformized)

    def __call__(self, decisions: Decisions) -> None:
        states, p, tau = decisions.states, decisions.p, decisions.tau
        if self._batch.family is None:
            self.meter.add(self._batch.scenario, states, p, tau)
            return
        for row, env_index in enumerate(decisions.env_indices.tolist()):
            scenario = self._batch.scenario_of(env_index)
            self.meter.add(scenario, states[[row]], p[[row]], tau[[row]], env_index)


# The next two functions run in the process where the environment lives.


def _add_regret_listener(env: EnvBase) -> int:
    """Give an environment a new `_RegretListener`, and return its index among the listeners."""
    batch = batch_of(env)
    batch.listeners.append(_RegretListener(batch))
    return len(batch.listeners) - 1


def _listener_sums(env: EnvBase) -> dict[int, tuple[float, float]]:
    """The ``given_up`` and ``least_cost`` of each `_RegretListener`, by its index."""
    return {
        index: (listener.meter.given_up, listener.meter.least_cost)
        for index, listener in enumerate(batch_of(env).listeners)
        if isinstance(listener, _RegretListener)
    }


class _RegretRecorder:
    """The base of the two wrappers, which installs the listeners and collects their sums.

    The listeners sit in the unwrapped environments, so no wrapper between can disguise a decision.
    All sums here are pairs of ``given_up`` and ``least_cost``.
    """

    env: gym.Env | gym.vector.VectorEnv

    def _start_recording(self, given_up: float = 0.0, least_cost: float = 0.0) -> None:
        """Install new listeners, whose sums will be added to these."""
        self._listener_indices = self._in_each_env(_add_regret_listener)
        self._initial_sums = given_up, least_cost
        self._latest_sums = self._initial_sums

    def _in_each_env(self, function: Callable[[EnvBase], Result]) -> Sequence[Result]:
        """Run a function on the unwrapped environment, or on each one in a sync or async vector."""
        inner = self.env.unwrapped
        if isinstance(inner, EnvBase):
            return [function(inner)]
        return cast(VectorOfSingleEnvs, inner).call(APPLY_METHOD, function)

    def _collect_sums(self) -> tuple[float, float]:
        """The sums over all decisions so far."""
        inner = self.env.unwrapped
        if not isinstance(inner, EnvBase) and cast(gym.vector.VectorEnv, inner).closed:
            return self._latest_sums  # the environments may be gone, with their processes
        sums_by_env = self._in_each_env(_listener_sums)
        # Another `RecordRegret` may have listeners in the same environments.
        own_sums = [
            sums_by_listener[index]
            for sums_by_listener, index in zip(sums_by_env, self._listener_indices, strict=True)
        ]
        given_up, least_cost = np.sum([self._initial_sums, *own_sums], axis=0).tolist()
        self._latest_sums = given_up, least_cost
        return self._latest_sums

    @property
    def regret(self) -> float:
        """What all decisions so far gave up, as a share of what the optimum pays in their time."""
        given_up, least_cost = self._collect_sums()
        return relative_excess(given_up, least_cost)

    def __getstate__(self) -> dict[str, object]:
        # An environment's pickle holds no listeners, so we store the sums and start anew from them.
        left_out = ("_listener_indices", "_initial_sums", "_latest_sums")
        attributes = {key: value for key, value in vars(self).items() if key not in left_out}
        return {"version": VERSION, "sums": self._collect_sums(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state, legacy.upgraded_record_regret)
        vars(self).update(state["attributes"])
        given_up, least_cost = state["sums"]
        self._start_recording(given_up, least_cost)


class RecordRegret(_RegretRecorder, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A wrapper that keeps the exact ``regret`` of everything played in an environment.

    Each decision is scored by the expected cost that it gives up against optimal play, so the agent
    may change as it learns. For a fixed policy, the regret tends to the gap. The record runs on
    through resets, and changes nothing that the agent sees.

    Args:
        env: A single or a vector environment of ours, wrapped or not.

    Attributes:
        regret: What all decisions so far gave up, as a share of the optimum's cost in their time.

    Example:
        Uniform moves with the longest period:

        >>> import gymnasium as gym
        >>> from mtd_gym.agents import RecordRegret
        >>> env = RecordRegret(gym.make("MTD-v0", scenario="paper-5"))
        >>> _ = env.reset(seed=0)
        >>> for _ in range(100):
        ...     _ = env.step([1, 1, 1, 1, 1, 1])
        >>> print(f"{env.regret:.0%}")
        8%
    """

    env: gym.Env

    def __new__(cls, env: gym.Env | gym.vector.VectorEnv | None = None) -> Any:
        """Choose the wrapper for this kind of environment. Unpickling passes no environment."""
        if isinstance(env, gym.vector.VectorEnv):
            return VectorRecordRegret(env)
        return super().__new__(cls)

    def __init__(self, env: gym.Env | gym.vector.VectorEnv) -> None:
        assert not isinstance(env, gym.vector.VectorEnv)  # `__new__` has dealt with those
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        unwrapped_envs(env)  # refuses an environment that is not ours
        self._start_recording()


class VectorRecordRegret(_RegretRecorder, gym.vector.VectorWrapper):
    """The wrapper that `RecordRegret` returns for a vector environment."""

    env: gym.vector.VectorEnv

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        unwrapped_envs(env)  # refuses an environment that is not ours
        self._start_recording()

    def close(self, **options: object) -> None:
        """Collect the sums a last time, so that ``regret`` can still be read, and then close."""
        with suppress(Exception):  # closing must work also after a worker has failed
            self._collect_sums()
        super().close(**options)

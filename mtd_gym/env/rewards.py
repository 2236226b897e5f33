"""The arithmetic of the reward wrappers: rewards that agree with the objective Σc / Στ.

Here c is the cost of a period and τ is its length. Each class is an estimator, which learns only
from what an agent sees and does. Its ``pay`` takes one step, updates the estimates, and returns the
rewards. These arguments of ``pay`` have one entry for each sub-environment:

- ``cost`` and ``tau`` are c and τ. Both are 0 for a sub-environment that only reset in this step.
- ``share`` is the part of its period that the step stands for, and may be one number for all. It is
  1, except under uniformized dynamics. There every step stands for the same time, the scenario's
  ``min_period``, so the share is min_period / τ.

A *fading* sum is multiplied by a factor below 1 before each addition, so that old steps count less.

The wrappers' pickles store the fields of these classes by name, so the names must not change.
"""

import math
from dataclasses import dataclass

import numpy as np

from mtd_gym.scenario import Scenario
from mtd_gym.utils.errors import warn

PerEnv = float | np.ndarray  # a number for a single environment, or an array of shape (envs,)

# The share by which the advantage reward may undercharge sampled losses before a warning, and the
# share that is left with the memory which the warning names.
_TOLERATED_BIAS = 0.1
_REMEDIED_BIAS = 0.02
_PERIODS_TRIED = 64


@dataclass
class RunningRate:
    """The relative reward −(c − ρτ), where ρ is a running cost rate of all sub-environments.

    Attributes:
        keep: The factor by which the two sums fade in each step.
        cost: The fading sum of costs.
        time: The fading sum of periods.
    """

    keep: float
    cost: float = 0.0
    time: float = 0.0

    def clear(self) -> None:
        """Forget all steps so far."""
        self.cost = self.time = 0.0

    @property
    def cost_rate(self) -> float:
        """The cost rate ρ = Σc / Στ, which is 0 before the first step."""
        return self.cost / self.time if self.time else 0.0

    def pay(self, cost: PerEnv, tau: PerEnv, share: PerEnv) -> PerEnv:
        """Add one step to ρ, and return that step's rewards."""
        step_cost = cost * share
        step_time = tau * share
        self.cost = self.keep * self.cost + float(np.sum(step_cost))
        self.time = self.keep * self.time + float(np.sum(step_time))
        return self.cost_rate * step_time - step_cost


@dataclass
class EpisodeRate:
    """The relative reward in a family, where each episode has a cost rate of its own.

    The first t rewards of an episode add up to −t ρ_t, where ρ_t is Σc / Στ over those t steps.
    Whatever the discount, a return is then −Σ_t a_t ρ_t, with weights a_t ≥ 0. So wasting cost
    cannot pay. Under −(c − ρτ) it could, by raising ρ for the rest of the episode.

    Attributes:
        cost: The sum of costs in each sub-environment's episode so far.
        time: The sum of periods in each.
        steps: The number of steps t in each.
    """

    cost: PerEnv = 0.0
    time: PerEnv = 0.0
    steps: PerEnv = 0

    def clear(self, mask: bool | np.ndarray = True) -> None:
        """Begin a new episode in the sub-environments where ``mask`` is true: by default, all."""
        self.cost = np.where(mask, 0, self.cost)
        self.time = np.where(mask, 0, self.time)
        self.steps = np.where(mask, 0, self.steps)

    @property
    def cost_rate(self) -> PerEnv:
        """The cost rate ρ_t of each sub-environment's episode, which is 0 before its first step."""
        return self.cost / np.where(self.time > 0, self.time, 1.0)

    def pay(self, cost: PerEnv, tau: PerEnv, share: PerEnv) -> PerEnv:
        """Add one step to each episode, and return that step's rewards."""
        charged_before = self.steps * self.cost_rate  # t ρ_t, which is minus the rewards so far
        self.cost = self.cost + cost * share
        self.time = self.time + tau * share
        self.steps = self.steps + (tau > 0)
        return charged_before - self.steps * self.cost_rate


@dataclass
class Advantage:
    """The advantage reward −(c − ρτ + p·h − h_i) / c̄ of a decision (p, τ) in state i.

    Here ρ is the cost rate, h holds the relative value of each state, and c̄ is the mean cost of a
    step, which removes the units. Each step moves ρ and h towards making the reward zero on
    average. All sub-environments share the estimates.

    Attributes:
        memory: About how many visits to state i the estimate of h_i looks back. Those of ρ and c̄
            look back n times as many steps, for n states.
        values: The relative values h, with shape (n,). The least is 0.
        visits: The fading count of visits to each state, with shape (n,).
        cost: The fading sum of costs.
        time: The fading sum of periods.
        steps: The fading count of steps.
        cost_rate: The estimate of ρ.
    """

    memory: int
    values: np.ndarray
    visits: np.ndarray
    cost: float = 0.0
    time: float = 0.0
    steps: float = 0.0
    cost_rate: float = 0.0

    def clear(self) -> None:
        """Forget all steps so far."""
        n = len(self.values)
        self.values = np.zeros(n)
        self.visits = np.zeros(n)
        self.cost = self.time = self.steps = self.cost_rate = 0.0

    def pay(
        self, states: np.ndarray, p: np.ndarray, cost: np.ndarray, tau: np.ndarray, share: PerEnv
    ) -> np.ndarray:
        """Learn from one step, and return that step's rewards, with shape (envs,).

        Args:
            states: The state i in which each decision was made, with shape (envs,).
            p: The move probabilities, with shape (envs, n).
            cost: The cost c of each period.
            tau: The length τ of each period.
            share: The part of each period that the step stands for.
        """
        n = len(self.values)
        playing = tau > 0  # the others only reset
        weights = share * playing  # how much of each period counts
        count = int(np.count_nonzero(playing))
        if count == 0:
            return np.zeros(len(tau))

        # With this factor, the fading count of steps tends to n × memory + count.
        keep = n * self.memory / (n * self.memory + count)
        self.cost = keep * self.cost + float(weights @ cost)
        self.time = keep * self.time + float(weights @ tau)
        self.steps = keep * self.steps + count

        # A decision's excess is c + p·h − h_i − ρτ, whose mean should be zero in every state.
        # First ρ is corrected by the excess of all states together.
        cost_with_future = cost + p @ self.values - self.values[states]
        self.cost_rate += float(weights @ (cost_with_future - self.cost_rate * tau)) / self.time
        excess = weights * (cost_with_future - self.cost_rate * tau)

        # Then each h_i is corrected by the excess left in state i, with a step size of 1 / visits.
        # The counts fade, so that this step size stays large enough to follow a changing policy.
        # `np.bincount(states, x, n)` is the sum of x in each state, with shape (n,).
        self.visits *= self.memory / (self.memory + np.bincount(states, playing, n))
        self.visits += np.bincount(states, weights, n)
        self.values += np.bincount(states, excess, n) / np.where(self.visits, self.visits, 1.0)
        self.values -= self.values.min()

        mean_cost = self.cost / self.steps
        return -excess / (mean_cost if mean_cost else 1.0)


def warn_if_losses_are_rare(scenario: Scenario, memory: int) -> None:
    """Warn if sampled outcomes would bias the advantage reward, and name a memory that is enough.

    A sampled loss updates the cost rate ρ and the mean cost c̄ before its own reward is computed.
    So that reward understates the loss, by the loss's share of all the costs in memory. The share
    is large where losses are rare and great. It is estimated here for uniform moves at their best
    period, with a loss that lasts for the whole period.
    """
    attacks = scenario.attacks
    periods = np.geomspace(scenario.min_period, scenario.max_period, _PERIODS_TRIED)
    hit_probabilities = attacks.reach.mean(axis=1)
    gains = attacks.exposure(periods) * hit_probabilities  # (periods, attacks)
    costs = gains.max(axis=1) + scenario.migration_cost.mean()
    best = np.argmin(costs / periods)
    target = np.argmax(gains[best])
    if gains[best, target] == 0:
        return

    loss_share = gains[best, target] / costs[best]
    one_loss = attacks.loss_rates[target] * periods[best]
    costs_in_memory = costs[best] * scenario.n * memory
    bias = loss_share * one_loss / costs_in_memory
    if bias > _TOLERATED_BIAS:
        enough = memory * bias / _REMEDIED_BIAS
        rounded = round(enough, -math.floor(math.log10(enough)))
        warn(
            f"with memory={memory}, the advantage reward sees too few of this scenario's sampled "
            "losses, so it undercharges them and favours periods that are too long; pass "
            f"memory={rounded:.0f}, or use outcomes='expected' or the relative reward"
        )

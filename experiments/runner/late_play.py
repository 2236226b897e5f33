"""A check that the policy that was scored is the one that the agent played late in training.

The two differ if a user's agent was trained through wrappers, such as a normaliser, and is returned
without them. Its score is then wrong, though nothing fails. So we keep a sample of the training's
decisions, and compare both their regret and the decisions themselves with the scored policy.

A *decision* is a pair of move probabilities p and a period τ.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.agents.gaps.regret import RegretMeter
from mtd_gym.env.batch import Decisions
from mtd_gym.experiments.formatting import percent

_CAPACITY = 8000  # decisions in a sample

# The ends of the training that are examined: a share of it, but at least so many steps.
_LATE_SHARE, _LATE_STEPS = 0.1, 200
_SECOND_HALF_SHARE, _SECOND_HALF_STEPS = 0.5, 1000
_MIN_LATE_DECISIONS = 100  # with fewer, there is no check

# The gap and the regret agree if they are this close, plus this share of the smaller one.
_ABSOLUTE_TOLERANCE = 0.01
_RELATIVE_TOLERANCE = 0.1

_MIN_VISITS = 10  # a state with fewer is not compared, unless most states have that few
_SAME_DECISION = 0.02  # a distance that is negligible, in total variation of p and in log τ


class SampledDecisions(NamedTuple):
    """Decisions from a `DecisionSample`, the oldest first.

    Attributes:
        states: The state in which each was made, with shape (decisions,).
        p: The move probabilities, with shape (decisions, n).
        tau: The periods, with shape (decisions,).
    """

    states: np.ndarray
    p: np.ndarray
    tau: np.ndarray


class DecisionSample:
    """A listener that keeps an evenly spaced sample of the decisions that it hears, in order.

    It starts by keeping every decision. Whenever it is full, it drops every second one and doubles
    its stride, so its memory is bounded.

    Args:
        n: The number of configurations.
    """

    def __init__(self, n: int) -> None:
        self._states = np.empty(_CAPACITY, np.int64)
        self._p = np.empty((_CAPACITY, n))
        self._tau = np.empty(_CAPACITY)
        self._count = 0
        self._stride = 1
        self._next_index = 0  # of the next decision to keep, counted from the next batch's start

    @classmethod
    def from_policy(cls, policy: Policy) -> "DecisionSample":
        """A sample that holds the policy's decision in each state."""
        n = len(policy.periods)
        sample = cls(n)
        sample.add(np.arange(n), policy.transitions, policy.periods)
        return sample

    def __call__(self, decisions: Decisions) -> None:
        """Hear a batch of decisions from an environment."""
        self.add(decisions.states, decisions.p, decisions.tau)

    def add(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        """Sample from a batch of decisions, whose arrays are shaped as in `SampledDecisions`."""
        index = self._next_index
        while index < len(tau):
            if self._count == _CAPACITY:
                self._thin_out()
            self._states[self._count] = states[index]
            self._p[self._count] = p[index]
            self._tau[self._count] = tau[index]
            self._count += 1
            index += self._stride
        self._next_index = index - len(tau)

    def last(self, share: float, min_steps: int = 0) -> SampledDecisions:
        """The last `share` of the sample, or more if that would span fewer than `min_steps`."""
        count = max(round(share * self._count), min_steps // self._stride)
        rows = slice(max(self._count - count, 0), self._count)
        return SampledDecisions(self._states[rows], self._p[rows], self._tau[rows])

    def _thin_out(self) -> None:
        self._count = _CAPACITY // 2
        self._stride *= 2
        for array in (self._states, self._p, self._tau):
            array[: self._count] = array[::2]


def disagreement(
    scenario: Scenario, training: DecisionSample, scored: DecisionSample, gap: float
) -> str | None:
    """A note for the user, if exploration cannot explain how the score and the training differ.

    Exploration adds cost. So a score that is worse than the late training needs little further
    evidence. A better score is normal, unless its decisions lie well outside nearly all that was
    played in the second half of the training.

    Args:
        scenario: The scenario that was played.
        training: The decisions of the training.
        scored: The decisions behind the score.
        gap: The gap of the scored policy.

    Returns:
        The note, or None if the two agree or the training was too short to tell.
    """
    late = training.last(_LATE_SHARE, _LATE_STEPS)
    if len(late.states) < _MIN_LATE_DECISIONS:
        return None
    regret = RegretMeter().add(scenario, late.states, late.p, late.tau).regret
    tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * min(gap, regret)
    costs_differ = abs(gap - regret) > tolerance  # False if both are infinite
    if not costs_differ:
        return None

    all_scored = scored.last(share=1)
    if gap > regret:
        decisions_differ = _decisions_differ(late, all_scored, quantile=0.5, margin=1)
    else:
        second_half = training.last(_SECOND_HALF_SHARE, _SECOND_HALF_STEPS)
        decisions_differ = _decisions_differ(second_half, all_scored, quantile=0.9, margin=2)
    if not decisions_differ:
        return None
    return (
        f"the scored policy (gap {percent(gap)}) is not what it played late in training (regret "
        f"{percent(regret)}), so the score may be wrong; if it acts through wrappers, "
        "return (agent, wrapped_env)"
    )


class _MedianDecision(NamedTuple):
    """The median of the decisions in one state, and how widely they lie around it.

    Attributes:
        p: The median of each move probability, with shape (n,).
        tau: The median period, a scalar.
        spread: A quantile of their `_distances` from the median, in p and in τ, with shape (2,).
    """

    p: np.ndarray
    tau: np.ndarray
    spread: np.ndarray


def _decisions_differ(
    played: SampledDecisions, scored: SampledDecisions, quantile: float, margin: float
) -> bool:
    """Whether the two samples differ in states that make up at least a fifth of `played`.

    They differ in a state if their medians, of p or of τ, are further apart than `margin` times
    the sum of their spreads. A spread is that `quantile` of the distances from the median.
    """
    total, n = played.p.shape
    min_visits = min(_MIN_VISITS, total / (n + 2) / 2)  # the second is about half the mean visits
    differing_visits = 0
    for state in np.unique(played.states):
        visits = np.count_nonzero(played.states == state)
        if visits < min_visits or state not in scored.states:
            continue
        in_play = _median_decision(played, state, quantile)
        in_score = _median_decision(scored, state, quantile)
        distances = _distances(in_play.p, in_play.tau, in_score.p, in_score.tau)
        allowed_distances = margin * (in_play.spread + in_score.spread) + _SAME_DECISION
        if (distances > allowed_distances).any():
            differing_visits += int(visits)
    return differing_visits >= total / 5


def _median_decision(decisions: SampledDecisions, state: int, quantile: float) -> _MedianDecision:
    in_state = decisions.states == state
    p = decisions.p[in_state]
    tau = decisions.tau[in_state]
    median_p = np.median(p, axis=0)
    median_tau = np.median(tau, axis=0)
    spread = np.quantile(_distances(p, tau, median_p, median_tau), quantile, axis=1)
    return _MedianDecision(median_p, median_tau, spread)


def _distances(
    p: np.ndarray, tau: np.ndarray, other_p: np.ndarray, other_tau: np.ndarray
) -> np.ndarray:
    """The total variation distance in p and the distance in log τ, stacked on a new first axis."""
    total_variation = abs(p - other_p).sum(axis=-1) / 2
    log_distance = abs(np.log(tau / other_tau))
    return np.array([total_variation, log_distance])

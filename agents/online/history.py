"""The periods that the defender has observed, and the migration costs that they show."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.game import actions
from mtd_gym.utils import fields
from mtd_gym.utils.errors import brief

PERIOD_TOLERANCE = 1e-4  # relative; τ may have passed through a float32 action
NO_TARGET = -1  # the target of a miss that was reported without one

_INFO_KEYS = ("config", "target", "compromised", "attack_loss", "migration_cost")
_SPARE_ROWS = 64  # added whenever the columns double


class ObservedPeriod(NamedTuple):
    """One period as the defender saw it. The field names are keys of the defender's file.

    Attributes:
        start: The configuration that ran before the period.
        config: The configuration that ran in the period.
        target: The attack that the attacker chose, or `NO_TARGET`.
        tau: The length τ of the period.
        compromised: For how long the system was compromised, from 0 to τ.
        attack_loss: The loss from that compromise.
        migration_cost: The cost of the move from `start` to `config`.
        p: The move probabilities, with shape (n,).
    """

    start: int
    config: int
    target: int
    tau: float
    compromised: float
    attack_loss: float
    migration_cost: float
    p: np.ndarray


class PeriodColumns(NamedTuple):
    """Many periods: each field of `ObservedPeriod` as an array, with the periods on axis 0."""

    start: np.ndarray
    config: np.ndarray
    target: np.ndarray
    tau: np.ndarray
    compromised: np.ndarray
    attack_loss: np.ndarray
    migration_cost: np.ndarray
    p: np.ndarray

    def select(self, rows: slice | np.ndarray) -> "PeriodColumns":
        """The periods in these rows."""
        return PeriodColumns._make(column[rows] for column in self)


def is_hit(structure: Scenario, observed: ObservedPeriod | PeriodColumns) -> np.ndarray:
    """Whether the attack of each observed period affected the configuration that ran."""
    affected = structure.attacks.reach[observed.target, observed.config]
    return (observed.target != NO_TARGET) & affected


def checked_period(
    structure: Scenario, config: object, p: object, tau: object, info: object, *, needs_target: bool
) -> ObservedPeriod:
    """The arguments of `ModelBased.observe` as an `ObservedPeriod`.

    Unless `needs_target` is true, ``info["target"]`` may be None.

    Raises:
        InputError: If the period is impossible under the bounds and attacks of `structure`.
    """
    n = structure.n
    reach = structure.attacks.reach
    start = fields.whole(config, "config", 0, n - 1)
    moves, period = _checked_decision(structure, p, tau)

    if not isinstance(info, Mapping):
        raise InputError(f"info is {brief(info)}; give a dict like that of MTD-v0's step")
    for key in _INFO_KEYS:
        if key not in info:
            raise InputError(f"info lacks {key!r}; add it")
    compromised = fields.non_negative(info["compromised"], "info['compromised']")
    attack_loss = fields.non_negative(info["attack_loss"], "info['attack_loss']")
    migration_cost = fields.non_negative(info["migration_cost"], "info['migration_cost']")
    reported_period = fields.number(info.get("tau", tau), "info['tau']")
    if abs(reported_period - period) > PERIOD_TOLERANCE * period:
        raise InputError(f"info['tau'] is {info['tau']}, but tau is {tau}; pass the same period's")
    running = fields.whole(info["config"], "info['config']", 0, n - 1)
    target = NO_TARGET
    if info["target"] is not None or needs_target:
        target = fields.whole(info["target"], "info['target']", 0, len(reach) - 1)

    if compromised > period * (1 + PERIOD_TOLERANCE):
        raise InputError(f"info['compromised'] is {compromised:g}, longer than tau ({period:g})")
    if compromised and (target == NO_TARGET or not reach[target, running]):
        raise InputError(
            f"info['compromised'] is {compromised:g}, but info['target'] did not affect the "
            "configuration that ran; pass what happened, as MTD-v0 does with outcomes='sampled'"
        )
    if attack_loss and not compromised:
        raise InputError(f"info['attack_loss'] is {attack_loss:g}, but info['compromised'] is 0")
    return ObservedPeriod(
        start=start,
        config=running,
        target=target,
        tau=period,
        compromised=min(compromised, period),
        attack_loss=attack_loss,
        migration_cost=migration_cost,
        p=moves,
    )


def _checked_decision(structure: Scenario, p: object, tau: object) -> tuple[np.ndarray, float]:
    moves = fields.float_array(p, "p")
    if moves.shape != (structure.n,):
        raise InputError(f"p has shape {moves.shape}; give {structure.n} probabilities")
    period = np.array(fields.number(tau, "tau"))
    moves, period = actions.feasible(structure, moves, period, ("p", "tau"))
    return moves, float(period)


class History:
    """All observed periods, with running totals so that a decision need not scan them.

    Attributes:
        steps: The number of periods.
        total_cost: The sum of their attack losses and migration costs.
    """

    def __init__(self, n: int) -> None:
        self.steps = 0
        self.total_cost = 0.0
        self._buffer = PeriodColumns(
            start=np.zeros(0, np.int64),
            config=np.zeros(0, np.int64),
            target=np.zeros(0, np.int64),
            tau=np.zeros(0),
            compromised=np.zeros(0),
            attack_loss=np.zeros(0),
            migration_cost=np.zeros(0),
            p=np.zeros((0, n)),
        )
        self._move_counts = np.zeros((n, n))
        self._mean_costs = np.zeros((n, n))

    @property
    def columns(self) -> PeriodColumns:
        """The periods so far, as views whose row is the step."""
        return self._buffer.select(slice(self.steps))

    def add(self, period: ObservedPeriod) -> None:
        """Appends a period, and updates the totals."""
        if self.steps == len(self._buffer.tau):
            capacity = 2 * self.steps + _SPARE_ROWS
            self._buffer = PeriodColumns._make(
                np.resize(column, (capacity, *column.shape[1:])) for column in self._buffer
            )
        for column, value in zip(self._buffer, period, strict=True):
            column[self.steps] = value

        move = (period.start, period.config)
        self._move_counts[move] += 1
        error = period.migration_cost - self._mean_costs[move]
        self._mean_costs[move] += error / self._move_counts[move]
        self.total_cost += period.attack_loss + period.migration_cost
        self.steps += 1

    @property
    def mean_migration_cost(self) -> float:
        """The mean cost of the moves that were tried, each counted once. It is 0 before any."""
        return float(self._mean_costs.sum() / max(np.count_nonzero(self._move_counts), 1))

    def migration_costs(
        self, untried_share: float, pooling: float, start: int | None = None
    ) -> np.ndarray:
        """Estimates the migration costs m_ij, with shape (n, n), or (n,) for i = `start`.

        A move that was tried costs its observed mean. Any other move from state i costs

            untried_share · (Σ_j m_ij + pooling · m̄) / (number of those j + pooling),

        where j runs over the tried moves from i, and m̄ is `mean_migration_cost`.
        """
        rows = slice(None) if start is None else start
        means = self._mean_costs[rows]
        tried = self._move_counts[rows] > 0
        if tried.all():
            return means.copy()
        pooled_sum = means.sum(axis=-1) + pooling * self.mean_migration_cost
        pooled_mean = pooled_sum / (tried.sum(axis=-1) + pooling)
        return np.where(tried, means, untried_share * pooled_mean[..., None])

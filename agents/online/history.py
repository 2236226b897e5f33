"""What a defender knows at the start, and what it has seen since."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.game import actions
from mtd_gym.utils import fields
from mtd_gym.utils.errors import brief

_ROUNDING = 1e-4  # τ may have passed through a float32 action
UNSEEN = -1


class ObservedPeriod(NamedTuple):
    """One observation, or with arrays many."""

    start: Any
    config: Any
    target: Any
    tau: Any
    compromised: Any
    attack_loss: Any
    migration_cost: Any
    p: Any


def checked(
    frame: Scenario, needs_target: bool, config: Any, p: Any, tau: Any, info: Any
) -> ObservedPeriod:
    """`frame` has the bounds, and says which attack affects what."""
    n, reach = frame.n, frame.attacks.reach
    start = fields.whole(config, "config", 0, n - 1)
    moves = fields.float_array(p, "p")
    if moves.shape != (n,):
        raise InputError(f"p has shape {moves.shape}; give {n} probabilities")
    moves, period = actions.feasible(
        frame, moves, np.array(fields.number(tau, "tau")), ("p", "tau")
    )
    if not isinstance(info, Mapping):
        raise InputError(f"info is {brief(info)}; give a dict like that of MTD-v0's step")
    amounts = ("compromised", "attack_loss", "migration_cost")
    for key in ("config", "target", *amounts):
        if key not in info:
            raise InputError(f"info lacks {key!r}; add it")
    compromised, loss, migration = (fields.non_negative(info[k], f"info[{k!r}]") for k in amounts)
    if abs(fields.number(info.get("tau", tau), "info['tau']") - period) > _ROUNDING * period:
        raise InputError(f"info['tau'] is {info['tau']}, but tau is {tau}; pass the same period's")
    running, target = fields.whole(info["config"], "info['config']", 0, n - 1), UNSEEN
    if info["target"] is not None or needs_target:
        target = fields.whole(info["target"], "info['target']", 0, len(reach) - 1)

    if compromised > period * (1 + _ROUNDING):
        raise InputError(f"info['compromised'] is {compromised:g}, longer than tau ({period:g})")
    if compromised and (target == UNSEEN or not reach[target, running]):
        raise InputError(
            f"info['compromised'] is {compromised:g}, but info['target'] did not affect the "
            "configuration that ran; pass what happened, as MTD-v0 does with outcomes='sampled'"
        )
    if loss and not compromised:
        raise InputError(f"info['attack_loss'] is {loss:g}, but info['compromised'] is 0")
    tau = float(period)
    return ObservedPeriod(
        start, running, target, tau, min(compromised, tau), loss, migration, moves
    )


def rows(seen: ObservedPeriod, which: Any) -> ObservedPeriod:
    return ObservedPeriod(*(column[which] for column in seen))


class History:
    """The observations as growing columns, and the totals that each decision needs."""

    def __init__(self, n: int) -> None:
        self.steps, self.total_cost = 0, 0.0
        indices, amounts = np.zeros(0, np.int64), np.zeros(0)
        self._columns = ObservedPeriod._make([*[indices] * 3, *[amounts] * 4, np.zeros((0, n))])
        self._moves, self._means = np.zeros((n, n)), np.zeros((n, n))

    @property
    def columns(self) -> ObservedPeriod:
        return ObservedPeriod(*(column[: self.steps] for column in self._columns))

    def add(self, period: ObservedPeriod) -> None:
        if self.steps == len(self._columns.tau):
            room = 2 * self.steps + 64
            self._columns = ObservedPeriod(
                *(np.resize(c, (room, *c.shape[1:])) for c in self._columns)
            )
        for column, value in zip(self._columns, period, strict=True):
            column[self.steps] = value
        move = period.start, period.config
        self._moves[move] += 1
        self._means[move] += (period.migration_cost - self._means[move]) / self._moves[move]
        self.total_cost += period.attack_loss + period.migration_cost
        self.steps += 1

    @property
    def usual_migration_cost(self) -> float:
        """The mean over the moves that were tried, each counted once."""
        return float(self._means.sum() / max(np.count_nonzero(self._moves), 1))

    def migration_cost(self, untried: float, pooling: float, rows: Any = ...) -> np.ndarray:
        """A move that was not tried costs this share of what is usual from its state."""
        means, tried = self._means[rows], self._moves[rows] > 0
        if tried.all():
            return means.copy()
        usual = (means.sum(axis=-1) + pooling * self.usual_migration_cost) / (
            tried.sum(axis=-1) + pooling
        )
        return np.where(tried, means, untried * usual[..., None])

"""What can be attacked, by whom, and how fast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit


def sparse_rows(reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`offsets` and `members`: row k is True at members[offsets[k]:offsets[k + 1]]."""
    offsets = np.concatenate([[0], np.cumsum(reach.sum(axis=1))])
    return fields.read_only(offsets), fields.read_only(np.nonzero(reach)[1].copy())


@dataclass(frozen=True, eq=False)
class Attacks:
    """All attacks, ordered by attacker. The paper's game has one attacker, and reach = I."""

    names: tuple[str, ...]
    times: tuple[AttackTime, ...]
    loss_rates: np.ndarray
    reach: np.ndarray  # A_kj: whether attack k affects configuration j
    owners: np.ndarray  # the attacker of each attack
    shares: np.ndarray  # how often each attacker comes
    attackers: tuple[str, ...] = ()  # their names; none where each configuration has its own attack
    affects: tuple[tuple[str, ...], ...] = ()  # the components or configurations behind `reach`

    def __post_init__(self) -> None:
        for array in (self.loss_rates, self.reach, self.owners, self.shares):
            fields.read_only(array)

    @classmethod
    def one_each(
        cls, names: Sequence[str], times: Sequence[AttackTime], loss_rates: np.ndarray
    ) -> "Attacks":
        """The paper's game: one attack for each configuration, named after it."""
        n = len(names)
        reach, owners = np.eye(n, dtype=bool), np.zeros(n, int)
        return cls(tuple(names), tuple(times), loss_rates, reach, owners, np.ones(1))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_separate(self) -> bool:
        """Whether the paper's game can stand for this one: one attacker, and no shared attack."""
        return len(self.shares) == 1 and bool(self.reach.sum(axis=1).max() == 1)

    @cached_property
    def is_identity(self) -> bool:
        """Whether this is the paper's game as it stands, with attack j on configuration j."""
        return self.is_separate and len(self) == self.reach.shape[1] == self.reach.trace()

    @cached_property
    def firsts(self) -> np.ndarray:
        """Attacker y has the attacks firsts[y]:firsts[y + 1]."""
        return fields.read_only(np.searchsorted(self.owners, np.arange(len(self.shares) + 1)))

    @cached_property
    def sparse_reach(self) -> tuple[np.ndarray, np.ndarray]:
        return sparse_rows(self.reach)

    @cached_property
    def time_arrays(self) -> TimeArrays:
        return TimeArrays.of(self.times)

    def exposure(self, periods: np.ndarray) -> np.ndarray:
        """w_k(τ) = L_k E[(τ − a_k)⁺], with k on a new last axis."""
        table = self.time_arrays.overshoot(periods.flatten())
        table *= self.loss_rates
        return table.reshape(*periods.shape, len(self))

    def if_known(self, w: np.ndarray) -> np.ndarray:
        """Σ_y s_y max over y's attacks k of A_kj w_k, with j in place of k on the last axis."""
        if self.is_identity:
            return w
        n, rows = self.reach.shape[1], w.reshape(-1, len(self))
        table = _if_known(rows, n, self.shares, self.firsts, *self.sparse_reach)
        return table.reshape(*w.shape[:-1], n)


@jit
def _if_known(
    w: np.ndarray,
    n: int,
    shares: np.ndarray,
    firsts: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    table, worst = np.zeros((len(w), n)), np.zeros(n)
    for row in range(len(w)):
        for y in range(len(shares)):
            for k in range(firsts[y], firsts[y + 1]):
                for place in range(offsets[k], offsets[k + 1]):
                    worst[members[place]] = max(worst[members[place]], w[row, k])
            for j in range(n):
                table[row, j] += shares[y] * worst[j]
                worst[j] = 0.0
    return table

"""The attacks of a scenario: whose each one is, what it affects, and what it costs.

Throughout, k numbers the attacks, y the attackers and j the n configurations. An *exposure* w is
an expected loss in one period: `Attacks.exposure` defines it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit


def sparse_rows(reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A boolean matrix in compressed sparse row form.

    Returns:
        The arrays `offsets` and `members`. Row k of the matrix is True in the columns
        ``members[offsets[k]:offsets[k + 1]]``.
    """
    offsets = np.concatenate([[0], np.cumsum(reach.sum(axis=1))])
    _, members = np.nonzero(reach)
    return fields.read_only(offsets), fields.read_only(members.copy())


@dataclass(frozen=True, eq=False)
class Attacks:
    """All attacks of a scenario, ordered by attacker.

    In each period one attacker comes, and picks one of its attacks. The paper's game is the case
    of one attacker whose attack j affects just configuration j.

    Attributes:
        names: The name of each attack.
        times: The distribution of the time a_k that each attack takes.
        loss_rates: The loss L_k per unit of compromised time, with shape (attacks,).
        reach: Whether attack k affects configuration j, written A_kj, with shape (attacks, n).
        owners: The attacker that each attack belongs to, with shape (attacks,).
        shares: The probability s_y that each attacker comes, with shape (attackers,).
        attackers: The attackers' names. It is empty where each configuration has its own attack.
        affects: For each attack, the names of the components or configurations from which its
            row of `reach` was made. It is empty where `attackers` is.
    """

    names: tuple[str, ...]
    times: tuple[AttackTime, ...]
    loss_rates: np.ndarray
    reach: np.ndarray
    owners: np.ndarray
    shares: np.ndarray
    attackers: tuple[str, ...] = ()
    affects: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        for array in (self.loss_rates, self.reach, self.owners, self.shares):
            fields.read_only(array)

    @classmethod
    def one_each(
        cls, names: Sequence[str], times: Sequence[AttackTime], loss_rates: np.ndarray
    ) -> "Attacks":
        """The attacks of the paper's game: one for each configuration, named after it."""
        n = len(names)
        return cls(
            names=tuple(names),
            times=tuple(times),
            loss_rates=loss_rates,
            reach=np.eye(n, dtype=bool),
            owners=np.zeros(n, int),
            shares=np.ones(1),
        )

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_separate(self) -> bool:
        """Whether there is one attacker, and no attack affects more than one configuration.

        Only the most harmful attack on each configuration then matters. So the scenario can be
        solved like the paper's game, with `exposure_if_known` as each configuration's exposure.
        """
        return len(self.shares) == 1 and bool(self.reach.sum(axis=1).max() == 1)

    @cached_property
    def is_identity(self) -> bool:
        """Whether this is the paper's game as it stands, with attack j on configuration j."""
        n = self.reach.shape[1]
        return self.is_separate and len(self) == n and bool(self.reach.diagonal().all())

    @cached_property
    def firsts(self) -> np.ndarray:
        """The index of each attacker's first attack, followed by the number of attacks.

        So attacker y has the attacks ``firsts[y]:firsts[y + 1]``.
        """
        return fields.read_only(np.searchsorted(self.owners, np.arange(len(self.shares) + 1)))

    @cached_property
    def sparse_reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The configurations that each attack affects, in the form of `sparse_rows`."""
        return sparse_rows(self.reach)

    @cached_property
    def time_arrays(self) -> TimeArrays:
        """The attack times in the form that evaluates all of them at once."""
        return TimeArrays.of(self.times)

    def exposure(self, periods: np.ndarray) -> np.ndarray:
        """Each attack's expected loss in a period τ, if it affects the running configuration.

        Returns:
            w_k(τ) = L_k E[(τ − a_k)⁺], with shape (*periods.shape, attacks).
        """
        table = self.time_arrays.overshoot(periods.flatten())
        table *= self.loss_rates
        return table.reshape(*periods.shape, len(self))

    def exposure_if_known(self, w: np.ndarray) -> np.ndarray:
        """Each configuration's expected loss in a period, if the attackers knew that it runs.

        Args:
            w: The exposure of each attack, with shape (..., attacks).

        Returns:
            Σ_y s_y · max over y's attacks k of A_kj w_k, with shape (..., n).
        """
        if self.is_identity:
            return w
        n = self.reach.shape[1]
        offsets, members = self.sparse_reach
        rows = w.reshape(-1, len(self))
        table = _exposure_if_known(rows, n, self.shares, self.firsts, offsets, members)
        return table.reshape(*w.shape[:-1], n)


@jit
def _exposure_if_known(
    w: np.ndarray,
    n: int,
    shares: np.ndarray,
    firsts: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    """The loop of `Attacks.exposure_if_known`, from shape (rows, attacks) to (rows, n)."""
    table = np.zeros((len(w), n))
    worst = np.zeros(n)  # the current attacker's greatest exposure on each configuration
    for row in range(len(w)):
        for y in range(len(shares)):
            for k in range(firsts[y], firsts[y + 1]):
                for place in range(offsets[k], offsets[k + 1]):
                    j = members[place]
                    worst[j] = max(worst[j], w[row, k])
            for j in range(n):
                table[row, j] += shares[y] * worst[j]
                worst[j] = 0.0
    return table

"""A scenario as the rules read it."""

import numpy as np

from mtd_gym.scenario.attacks import Attacks


class Board:
    """The games of a batch. Each array has one entry for each game, or here one for them all."""

    def __init__(self, attacks: Attacks, migration_cost: np.ndarray) -> None:
        self._attacks, self._is_identity = attacks, attacks.is_identity
        self.loss_rates = attacks.loss_rates[None].copy()
        self.shares = attacks.layout.shares[None].copy()
        self.starts = attacks.layout.starts[None].copy()  # attacker y's first attack
        self.reach = attacks.reach[None].copy()
        self.migration_cost = migration_cost[None].copy()

    def hits(self, p: np.ndarray) -> np.ndarray:
        return p if self._is_identity else self._attacks.hits(p)

    def overshoot(self, tau: np.ndarray) -> np.ndarray:
        return self._attacks.overshoot(tau)

    def attack_times(self, games: np.ndarray, attacks: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._attacks.table.quantile(attacks, u)

"""What a step returns."""

import numpy as np

INDICES = ("config", "target", "ran", "met")
AMOUNTS = ("tau", "cost", "attack_loss", "migration_cost", "compromised", "reward", "expected_cost")
CONFIG, TARGET, RAN, MET = range(len(INDICES))
TAU, COST, ATTACK_LOSS, MIGRATION_COST, COMPROMISED, REWARD, EXPECTED_COST = range(len(AMOUNTS))
INFO = (*INDICES[:2], *AMOUNTS[:5])  # what an environment shows
_ROWS = {name: row for names in (INDICES, AMOUNTS) for row, name in enumerate(names)}
_INDEX = np.dtype(np.int64)


class Outcome:
    """One period in each game of a batch. `outcome[name]` is a row of `indices` or of `amounts`.

    Beyond an environment's info and reward, it has what was decided (`states`, `p` and "tau"),
    the "expected_cost" also of a sampled period, the configuration that "ran" (a uniformized state
    may stay as it was), and whether a sampled attack "met" that configuration.
    """

    __slots__ = ("amounts", "indices", "p", "states")

    def __init__(self, states: np.ndarray, p: np.ndarray) -> None:
        self.states, self.p = states, p
        self.indices = np.empty((MET + 1, len(states)), _INDEX)
        self.amounts = np.empty((EXPECTED_COST + 1, len(states)))

    def __getitem__(self, name: str) -> np.ndarray:
        return (self.indices if name in INDICES else self.amounts)[_ROWS[name]]

    def show_start(self, games: np.ndarray, configs: np.ndarray) -> None:
        """These games begin an episode, which takes no time."""
        self.amounts[:, games] = 0.0
        self.indices[CONFIG, games], self.indices[TARGET, games] = configs, -1

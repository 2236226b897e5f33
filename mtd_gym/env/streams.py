"""One random stream for each of many environments, read as arrays."""

from collections.abc import Sequence

import numpy as np
from gymnasium.utils import seeding

from mtd_gym.jit import jit

_BLOCK = 256


class Streams:
    """Stream k yields exactly what a single environment with the k-th seed would draw."""

    def __init__(self, count: int, width: int) -> None:
        self._generators: dict[int, np.random.Generator] = {}
        self._block = np.empty((count, _BLOCK, width))
        self._used = np.full(count, _BLOCK)

    def seed(self, rows: np.ndarray, seeds: Sequence[int | None]) -> None:
        """A seed of None lets a started stream go on."""
        fresh = {
            row: seeding.np_random(seeds[row])[0]
            for row in rows.tolist()
            if seeds[row] is not None or row not in self._generators
        }
        self._generators.update(fresh)
        self._used[list(fresh)] = _BLOCK

    def draw(self, rows: np.ndarray) -> np.ndarray:
        draws = np.empty((len(rows), self._block.shape[2]))
        if not _take(self._block, self._used, rows, draws):
            for row in rows[self._used[rows] == _BLOCK].tolist():
                self._generators[row].random(out=self._block[row])
                self._used[row] = 0
            _take(self._block, self._used, rows, draws)
        return draws


@jit
def _take(block: np.ndarray, used: np.ndarray, rows: np.ndarray, draws: np.ndarray) -> bool:
    """Takes nothing, and returns False, if any of the rows is spent."""
    for row in rows:
        if used[row] == _BLOCK:
            return False
    for k, row in enumerate(rows):
        for column in range(draws.shape[1]):
            draws[k, column] = block[row, used[row], column]
        used[row] += 1
    return True

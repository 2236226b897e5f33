"""One random stream for each of many environments, read as arrays."""

from collections.abc import Sequence

import numpy as np
from gymnasium.utils import seeding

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
        used = self._used[rows]
        spent = used == _BLOCK
        if spent.any():
            for row in rows[spent].tolist():
                self._generators[row].random(out=self._block[row])
            used[spent] = 0
        self._used[rows] = used + 1
        return self._block.reshape(-1, self._block.shape[2]).take(rows * _BLOCK + used, axis=0)

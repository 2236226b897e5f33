"""One random stream for each of many environments, read as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from mtd_gym.utils.jit import jit

_BLOCK = 256  # the steps that are drawn ahead
_AT_ONCE = 16  # the streams whose fresh draws stay in the cache


class RandomStreams:
    """Stream k yields exactly what a single environment with the k-th seed would draw."""

    def __init__(self, count: int, width: int) -> None:
        self.generators: dict[int, np.random.Generator] = {}
        self.block = np.empty((_BLOCK, count, width))  # so that one step reads one stretch
        self.used = np.full(count, _BLOCK)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "RandomStreams":
        streams = cls(0, 0)
        streams.generators, streams.block = state["generators"], state["block"]
        streams.used = state["used"]
        return streams

    def seed(self, rows: np.ndarray, seeds: Sequence[int | None]) -> None:
        """A seed of None lets a started stream go on."""
        fresh = {
            row: seeding.np_random(seeds[row])[0]
            for row in rows.tolist()
            if seeds[row] is not None or row not in self.generators
        }
        self.generators.update(fresh)
        self.used[list(fresh)] = _BLOCK

    def draw(self, rows: np.ndarray) -> np.ndarray:
        draws = np.empty((len(rows), self.block.shape[2]))
        if not _take(self.block, self.used, rows, draws):
            self._refill(rows[self.used[rows] == _BLOCK])
            _take(self.block, self.used, rows, draws)
        return draws

    def _refill(self, spent: np.ndarray) -> None:
        fresh = np.empty((_AT_ONCE, _BLOCK, self.block.shape[2]))
        rooms = list(fresh)
        for first in range(0, len(spent), _AT_ONCE):
            rows = spent[first : first + _AT_ONCE]
            for row, room in zip(rows.tolist(), rooms, strict=False):
                self.generators[row].random(out=room)
            _store(fresh, rows, self.block)
        self.used[spent] = 0


@jit
def _take(block: np.ndarray, used: np.ndarray, rows: np.ndarray, draws: np.ndarray) -> bool:
    """Takes nothing, and returns False, if any of the rows is spent."""
    for row in rows:
        if used[row] == _BLOCK:
            return False
    for k, row in enumerate(rows):
        for column in range(draws.shape[1]):
            draws[k, column] = block[used[row], row, column]
        used[row] += 1
    return True


@jit
def _store(fresh: np.ndarray, rows: np.ndarray, block: np.ndarray) -> None:
    for column in range(block.shape[2]):
        for place in range(_BLOCK):
            for k, row in enumerate(rows):
                block[place, row, column] = fresh[k, place, column]

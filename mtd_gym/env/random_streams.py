"""`RandomStreams`: a random generator for each sub-environment of a vector, read as one array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from mtd_gym.utils.jit import jit

_STEPS_AHEAD = 256
_STREAMS_AT_ONCE = 16  # so few are refilled together that their fresh draws stay in the CPU's cache


class RandomStreams:
    """Uniform random numbers, in which stream k yields just what a single environment would draw.

    Calling every generator in every step would be slow, so each draws many steps ahead.

    Args:
        count: The number of streams.
        width: How many numbers a stream yields in one step.

    Attributes:
        generators: The generator of each stream that has been seeded.
        block: The numbers drawn ahead, with shape (steps, count, width). In this order, one step of
            all streams is contiguous in memory.
        used: How many of those steps each stream has yielded.
    """

    def __init__(self, count: int, width: int) -> None:
        self.generators: dict[int, np.random.Generator] = {}
        self.block = np.empty((_STEPS_AHEAD, count, width))
        self.used = np.full(count, _STEPS_AHEAD)

    def to_state(self) -> dict[str, object]:
        """What a pickle stores."""
        return {"generators": self.generators, "block": self.block, "used": self.used}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "RandomStreams":
        """The streams whose `to_state` gave this."""
        streams = cls(0, 0)
        streams.generators = state["generators"]
        streams.block = state["block"]
        streams.used = state["used"]
        return streams

    def seed(self, streams: np.ndarray, seeds: Sequence[int | None]) -> None:
        """Seed each of these streams k with ``seeds[k]``. None lets a seeded stream go on."""
        fresh = {
            stream: seeding.np_random(seeds[stream])[0]
            for stream in streams.tolist()
            if seeds[stream] is not None or stream not in self.generators
        }
        self.generators.update(fresh)
        self.used[list(fresh)] = _STEPS_AHEAD

    def draw(self, streams: np.ndarray) -> np.ndarray:
        """The next step's numbers of these streams, with shape (streams, width)."""
        draws = np.empty((len(streams), self.block.shape[2]))
        if not _take_next(self.block, self.used, streams, draws):
            self._refill(streams[self.used[streams] == _STEPS_AHEAD])
            _take_next(self.block, self.used, streams, draws)
        return draws

    def _refill(self, exhausted: np.ndarray) -> None:
        fresh = np.empty((_STREAMS_AT_ONCE, _STEPS_AHEAD, self.block.shape[2]))
        buffers = list(fresh)
        for first in range(0, len(exhausted), _STREAMS_AT_ONCE):
            streams = exhausted[first : first + _STREAMS_AT_ONCE]
            for stream, buffer in zip(streams.tolist(), buffers, strict=False):
                self.generators[stream].random(out=buffer)
            _transpose_into(fresh, streams, self.block)
        self.used[exhausted] = 0


@jit
def _take_next(block: np.ndarray, used: np.ndarray, streams: np.ndarray, draws: np.ndarray) -> bool:
    """Fill ``draws`` and return True, or change nothing if any of the streams is exhausted."""
    # Unsigned indices spare Numba its check for negative ones.
    for row in range(len(streams)):
        if used[np.uint64(streams[row])] == _STEPS_AHEAD:
            return False
    for column in range(draws.shape[1]):
        for row in range(len(streams)):
            stream = np.uint64(streams[row])
            draws[row, column] = block[np.uint64(used[stream]), stream, column]
    for row in range(len(streams)):
        used[np.uint64(streams[row])] += 1
    return True


@jit
def _transpose_into(fresh: np.ndarray, streams: np.ndarray, block: np.ndarray) -> None:
    """Copy ``fresh``, whose first axis has these streams, into their places in ``block``."""
    for step in range(_STEPS_AHEAD):
        for column in range(block.shape[2]):
            for row in range(len(streams)):
                block[step, np.uint64(streams[row]), column] = fresh[row, step, column]

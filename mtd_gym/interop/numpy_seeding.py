"""NumPy's ``default_rng(seed)`` for many seeds at once.

Most of the time that it takes goes into ``SeedSequence``, which hashes the seed into a generator's
first state. That hash is Melissa O'Neill's ``seed_seq_fe``, and NumPy promises not to change it.
Here it is computed for a whole array of seeds, and a test holds the result equal to NumPy's.
"""

from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike

_FEWEST_SEEDS = 32  # for fewer, NumPy's own way is quicker
_POOL_WORDS = 4
_STATE_WORDS = 8  # of 32 bits, which PCG64 takes as four of 64


def default_rngs(seeds: np.ndarray) -> list[np.random.Generator]:
    """Generators that draw what ``default_rng(seed)`` draws, for seeds from 0 to 2⁶³ − 1."""
    if len(seeds) < _FEWEST_SEEDS:
        return [np.random.default_rng(seed) for seed in seeds.tolist()]
    # NumPy documents that any ISeedSequence may be given, but its type hints leave that out.
    hashed_seeds: list[Any] = [_HashedSeed(state) for state in _states(seeds)]
    return [np.random.Generator(np.random.PCG64(seed)) for seed in hashed_seeds]


class _HashedSeed(ISeedSequence):
    """A seed sequence whose one answer has been computed already."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> np.ndarray:
        return self._state


class _WordHash:
    """A hash of arrays of 32-bit words, whose constant changes with every use."""

    def __init__(self, constant: int, multiplier: int) -> None:
        self._constant = constant
        self._multiplier = multiplier

    def __call__(self, words: np.ndarray) -> np.ndarray:
        words = words ^ np.uint32(self._constant)
        self._constant = self._constant * self._multiplier % 2**32
        return _fold_high_bits(words * np.uint32(self._constant))


def _fold_high_bits(words: np.ndarray) -> np.ndarray:
    return words ^ (words >> np.uint32(16))


def _states(seeds: np.ndarray) -> np.ndarray:
    """``SeedSequence(seed).generate_state(4, np.uint64)`` for each seed, with shape (seeds, 4).

    The steps and the hexadecimal constants are those of NumPy's ``bit_generator.pyx``.
    """
    seed_words = np.zeros((_POOL_WORDS, len(seeds)), np.uint32)
    seed_words[0] = seeds % 2**32
    seed_words[1] = seeds // 2**32

    hash_in = _WordHash(0x43B0D7E5, 0x931E8875)
    pool = [hash_in(words) for words in seed_words]
    for source in range(_POOL_WORDS):
        for target in range(_POOL_WORDS):
            if target != source:
                kept = np.uint32(0xCA01F9DD) * pool[target]
                mixed_in = np.uint32(0x4973F715) * hash_in(pool[source])
                pool[target] = _fold_high_bits(kept - mixed_in)

    hash_out = _WordHash(0x8B51F9DD, 0x58F38DED)
    words = np.array([hash_out(pool[k % _POOL_WORDS]) for k in range(_STATE_WORDS)], np.uint64)
    low, high = words[0::2], words[1::2]
    return np.ascontiguousarray((low | (high << np.uint64(32))).T)

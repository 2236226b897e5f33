"""Seeds, saves and restores the random generators that belong to the user.

These are the process-wide generators of Python, NumPy and PyTorch, and any generator inside an
agent or a wrapper. A score that is taken during training must not change how the training goes on.
"""

import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.interop.reachable import reachable_objects

# Whoever seeds, restores or trains on the process-wide generators holds this meanwhile.
LOCK = threading.RLock()


class _GeneratorAccess(NamedTuple):
    """The two functions that read and write one generator's state."""

    get_state: Callable[[], object]
    set_state: Callable[[Any], object]


@contextmanager
def preserved(*owners: object) -> Iterator[None]:
    """A context that restores the process-wide generators, and those inside ``owners``, on exit.

    It holds `LOCK` meanwhile.
    """
    with LOCK:
        saved = [(access, access.get_state()) for access in _find_generators(owners)]
        try:
            yield
        finally:
            for access, state in saved:
                access.set_state(state)


def state_reader(owner: object, excluded: Sequence[object]) -> Callable[[], str]:
    """A function whose result changes whenever one of some generators has drawn a number.

    Args:
        owner: The generators inside this object are watched, and the process-wide ones.
        excluded: Objects inside ``owner`` that are not searched for generators.
    """
    accesses = list(_find_generators([owner], excluded))

    def read_states() -> str:
        states = [access.get_state() for access in accesses]
        # PyTorch's state is a tensor, whose repr would leave out most entries.
        return repr([state.tolist() if hasattr(state, "tolist") else state for state in states])

    return read_states


def seed_all(seed: int) -> None:
    """Seed the process-wide generators: Python's, NumPy's, and PyTorch's if it is imported.

    NumPy requires 0 ≤ ``seed`` < 2³².
    """
    random.seed(seed)
    np.random.seed(seed)
    torch = sys.modules.get("torch")
    if torch is not None:
        torch.manual_seed(seed)


def _find_generators(
    owners: Sequence[object], excluded: Sequence[object] = ()
) -> Iterator[_GeneratorAccess]:
    """The process-wide generators, and then those that can be reached from ``owners``."""
    yield _GeneratorAccess(random.getstate, random.setstate)
    yield _GeneratorAccess(np.random.get_state, np.random.set_state)
    classes_with_get_state: tuple[type, ...] = (np.random.RandomState,)
    torch = sys.modules.get("torch")
    if torch is not None:
        classes_with_get_state += (torch.Generator,)
        yield _GeneratorAccess(torch.get_rng_state, torch.set_rng_state)
        if torch.cuda.is_initialized():
            yield _GeneratorAccess(torch.cuda.get_rng_state_all, torch.cuda.set_rng_state_all)

    for found in reachable_objects(owners, excluded):
        cls = type(found)  # `isinstance` would make a lazy proxy load its target
        if issubclass(cls, np.random.Generator):
            yield _bit_generator_access(found.bit_generator)
        elif issubclass(cls, classes_with_get_state):
            yield _GeneratorAccess(found.get_state, found.set_state)
        elif issubclass(cls, random.Random) and cls is not random.SystemRandom:  # has no state
            yield _GeneratorAccess(found.getstate, found.setstate)


def _bit_generator_access(bit_generator: np.random.BitGenerator) -> _GeneratorAccess:
    return _GeneratorAccess(
        get_state=lambda: bit_generator.state,
        set_state=lambda state: setattr(bit_generator, "state", state),
    )

"""Random generators that belong to the user: the process-wide ones, and those inside objects."""

import gc
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

# Whoever seeds, restores or trains on the process-wide generators holds this meanwhile.
LOCK = threading.RLock()
_MOST_OBJECTS = 50_000
_Access = tuple[Callable[[], Any], Callable[[Any], Any]]  # reads a state, and writes one


@contextmanager
def preserved(*owners: Any) -> Iterator[None]:
    """Afterwards the process-wide generators, and those inside `owners`, are as they were."""
    with LOCK:
        saved = [(write, read()) for read, write in _accesses(owners)]
        try:
            yield
        finally:
            for write, state in saved:
                write(state)


def fingerprint(owner: Any, but: Sequence[Any]) -> Callable[[], str]:
    """A function whose result changes whenever a generator of the process or `owner` has drawn."""
    readers = [read for read, _ in _accesses([owner], but)]

    def plain(state: Any) -> Any:
        return state.tolist() if hasattr(state, "tolist") else state  # torch's is a tensor

    return lambda: repr([plain(read()) for read in readers])


def seed_all(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _accesses(owners: Sequence[Any], but: Sequence[Any] = ()) -> Iterator[_Access]:
    yield random.getstate, random.setstate
    yield np.random.get_state, np.random.set_state
    if torch := sys.modules.get("torch"):
        yield torch.get_rng_state, torch.set_rng_state
        if torch.cuda.is_initialized():
            yield torch.cuda.get_rng_state_all, torch.cuda.set_rng_state_all
    stateful = (np.random.RandomState, *([torch.Generator] if torch else []))
    for each in _reachable(owners, but):
        kind = type(each)  # `isinstance` would wake proxies
        if issubclass(kind, np.random.Generator):
            yield _by_attribute(each.bit_generator)
        elif issubclass(kind, stateful):
            yield each.get_state, each.set_state
        elif issubclass(kind, random.Random) and kind is not random.SystemRandom:
            yield each.getstate, each.setstate


def _by_attribute(bits: Any) -> _Access:
    return lambda: bits.state, lambda state: setattr(bits, "state", state)


def _reachable(owners: Sequence[Any], but: Sequence[Any]) -> Iterator[Any]:
    """What the owners hold, the nearest first. A function holds the globals that it names."""
    waiting, seen = deque(owners), {id(each): each for each in (*owners, *but)}
    while waiting:
        yield (each := waiting.popleft())
        if issubclass(type(each), type | ModuleType) or len(seen) > _MOST_OBJECTS:
            continue
        if type(each) is FunctionType:
            named = map(each.__globals__.get, each.__code__.co_names)
            held = [each.__closure__, each.__defaults__, each.__kwdefaults__, *named]
        else:
            held = gc.get_referents(each)
        if len(held) < _MOST_OBJECTS // 10:  # a replay buffer is no place for a generator
            fresh = {id(item): item for item in held if id(item) not in seen}
            seen.update(fresh)
            waiting.extend(fresh.values())

"""Finds the objects that an agent or a wrapper holds, such as its generators and its networks.

The search follows references and runs none of the user's code. So it finds an object behind an
attribute, a bound method, a closure or a global name alike.
"""

import gc
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

# The search goes no deeper after so many objects, and skips the contents of a large container.
_MOST_OBJECTS = 50_000
_LARGE_CONTAINER = 5_000  # such as a replay buffer, which holds only data


def reachable_objects(owners: Sequence[object], excluded: Sequence[object] = ()) -> Iterator[Any]:
    """The owners and the objects that they refer to, breadth first, but not through ``excluded``.

    Test each with ``issubclass(type(found), ...)``, since ``isinstance`` would make a lazy proxy
    load its target.
    """
    waiting = deque(owners)
    # Holding each object keeps its id from being reused during the search.
    visited = {id(item): item for item in (*owners, *excluded)}
    while waiting:
        current = waiting.popleft()
        yield current
        if len(visited) > _MOST_OBJECTS:
            continue
        referents = _referents(current)
        if len(referents) < _LARGE_CONTAINER:
            new = {id(item): item for item in referents if id(item) not in visited}
            visited.update(new)
            waiting.extend(new.values())


def _referents(holder: Any) -> list[object]:
    """The objects that ``holder`` refers to, without whole modules or the classes of libraries."""
    cls = type(holder)
    if cls is FunctionType:
        return [holder.__closure__, holder.__defaults__, holder.__kwdefaults__, *_globals(holder)]
    if issubclass(cls, ModuleType):
        return []
    if issubclass(cls, type):
        attributes = vars(holder)
        module_name = attributes.get("__module__")
        if isinstance(module_name, str) and _is_users_module(module_name):
            return [*attributes.values(), *holder.__bases__]
        return []
    return gc.get_referents(holder)


def _globals(function: FunctionType) -> list[object]:
    """The globals that a function names, also as attributes of a module of the user's."""
    names = list(_names(function.__code__))
    found = [function.__globals__.get(name) for name in names]
    modules = [item for item in found if type(item) is ModuleType]
    for module in modules:
        if _is_users_module(module.__name__):
            found += [vars(module).get(name) for name in names]
    return found


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names in some code, and in its lambdas and comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _is_users_module(name: str) -> bool:
    """Whether a module belongs to neither Python, an installed library nor mtd-gym."""
    if name == "__main__":
        return True
    package = name.partition(".")[0]
    if package in sys.stdlib_module_names or package == "mtd_gym":
        return False
    path = str(getattr(sys.modules.get(package), "__file__", ""))
    return "site-packages" not in path and "dist-packages" not in path

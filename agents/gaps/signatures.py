"""Keeps the private fields of a result class out of its public signature."""

import inspect
from typing import TypeVar

Result = TypeVar("Result")


def hide_private_fields(cls: type[Result]) -> type[Result]:
    """Leave the fields whose names begin with an underscore out of a dataclass's signature.

    They remain arguments of ``__init__``, and need defaults. With ``field(init=False)`` they would
    be hidden too, but ``dataclasses.replace`` would lose them.
    """
    signature = inspect.signature(cls)
    public = [each for each in signature.parameters.values() if not each.name.startswith("_")]
    cls.__signature__ = signature.replace(parameters=public)  # type: ignore[attr-defined]
    return cls

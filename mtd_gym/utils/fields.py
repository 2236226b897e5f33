"""Checks on single fields of a document. Files deliver every scalar as text."""

import functools
import importlib
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, brief, located, suggest

NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def number(value: Any, field: str) -> float:
    if value is None or (isinstance(value, str) and not value.strip()):
        raise InputError(f"{field} is empty; give a number")
    spelled = isinstance(value, str) and NUMBER.fullmatch(value.strip())
    if not spelled and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise InputError(f"{field} is {brief(value)}; give a finite number, written like 1.5")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not abs(result) <= limits.MAGNITUDE:
        raise InputError(f"{field} is {result}; give a finite number up to {limits.MAGNITUDE:g}")
    return result


def non_negative(value: Any, field: str) -> float:
    result = number(value, field)
    if result < 0:
        raise InputError(f"{field} is negative ({result:g}); give zero or more")
    return result + 0.0  # drops the sign of -0.0


def positive(value: Any, field: str) -> float:
    result = number(value, field)
    if result < 1 / limits.MAGNITUDE:
        raise InputError(
            f"{field} is {result:g}; give a positive number, {1 / limits.MAGNITUDE:g} or more"
        )
    return result


def fraction(value: Any, field: str) -> float:
    result = number(value, field)
    if not 0 <= result <= 1:
        raise InputError(f"{field} is {result:g}; give a number from 0 to 1")
    return result + 0.0


def whole(value: Any, field: str, least: int = 0, most: int = 2**53) -> int:
    result = number(value, field)
    if not result.is_integer() or result < least:
        raise InputError(f"{field} is {result:g}; give a whole number, {least} or more")
    if result > most:
        raise InputError(f"{field} is {result:.0f}; the limit is {most:,}")
    return int(result)


def text(value: Any, field: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{field} is {brief(value)}; give text")
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\n\t" for c in set(value)):
        raise InputError(f"{field} contains a control character; remove it")
    return str(value)


def name(value: Any, field: str) -> str:
    result = " ".join(text(value, field).split())
    if not 0 < len(result) <= limits.NAME_LENGTH:
        raise InputError(f"{field} is empty or too long; use 1 to {limits.NAME_LENGTH} characters")
    return result


def names(value: Any, field: str) -> list[str]:
    """A list of names. One name may stand alone."""
    if value is None or isinstance(value, str):
        value = [value] if value else []
    items = sequence(value, field)
    return [name(item, f"{field}[{k}]") for k, item in enumerate(items)]


def fold(label: str) -> str:
    """The form in which names are compared: case, spacing and accent encoding do not count."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def choice(value: Any, field: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{field} is {brief(value)}, which is unknown; {suggest(value, choices)}")
    return str(value)


def sequence(value: Any, field: str) -> Sequence[Any]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return value  # type: ignore[return-value]
    raise InputError(f"{field} is {brief(value)}; give a list")


def mapping(value: Any, required: Collection[str], optional: Collection[str] = ()) -> Mapping:
    known = [*required, *optional]
    if not isinstance(value, Mapping):
        raise InputError(f"expected keys ({', '.join(known)}) but found {brief(value)}")
    for key in value:
        if key not in known:
            raise InputError(f"unknown key {brief(key)}; {suggest(key, known)}")
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing; add it")
    return value


def version(document: Any, newest: int) -> None:
    """Check this before the keys: a newer format may have keys that we would call unknown."""
    if isinstance(document, Mapping):
        found = whole(document.get("version", 1), "version", least=1)
        if found > newest:
            raise InputError(
                f"version is {found}, newer than this release reads ({newest}); upgrade mtd-gym"
            )


def vector(value: Any, field: str) -> np.ndarray:
    """A list of non-negative numbers."""
    items = sequence(value, field)
    numeric = isinstance(items, np.ndarray) and items.ndim == 1 and items.dtype.kind in "fiu"
    if numeric or set(map(type, items)) <= {float}:
        array = np.array(items, dtype=float)
        if ((array >= 0) & (array <= limits.MAGNITUDE)).all():
            return array + 0.0
    return np.array([non_negative(item, f"{field}[{k}]") for k, item in enumerate(items)])


def square_matrix(value: Any, field: str, n: int) -> np.ndarray:
    """An n × n list of lists of non-negative numbers."""
    rows = sequence(value, field)
    remedy = f"give a {n} x {n} matrix, one row and one column for each configuration"
    with located(f"{field} has the wrong shape"):
        if len(rows) != n:
            raise InputError(f"{len(rows)} rows; {remedy}")
        for i, row in enumerate(rows):
            if len(sequence(row, f"{field}[{i}]")) != n:
                raise InputError(f"{field}[{i}] has {len(row)} entries; {remedy}")
    return np.array([vector(row, f"{field}[{i}]") for i, row in enumerate(rows)])


def float_array(value: Any, field: str) -> np.ndarray:
    """An array argument, as contiguous float64."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        if hasattr(value, "detach"):  # a torch tensor with a gradient, or on another device
            return float_array(value.detach().cpu().tolist(), field)
        raise InputError(f"{field} is not a regular array of numbers: {error}") from None
    # Types from outside NumPy, such as JAX's bfloat16, are of another kind but cast safely.
    kind = array.dtype.kind
    if kind not in "fiu" and (kind == "b" or not np.can_cast(array.dtype, np.float64)):
        raise InputError(f"{field} must hold real numbers, but is {brief(value)}")
    return np.asarray(array, dtype=np.float64, order="C")


def imported(reference: str, what: str) -> Any:
    """What `module:callable` names."""
    module, _, attribute = reference.partition(":")
    try:
        return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"cannot load the {what} {reference!r} ({type(error).__name__}: {error}); "
            "write module:callable, with the module installed or in the working folder"
        ) from None


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array

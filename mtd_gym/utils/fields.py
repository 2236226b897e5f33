"""Checks on one argument of a function, or one field of a YAML or JSON document.

Most functions here take the unchecked ``value`` and the name of its ``field``. They return the
value in the type that the caller needs, or raise an InputError that names the field and gives a
remedy. Numbers may arrive as text, since files and the command line deliver every scalar that way.
"""

import functools
import importlib
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, brief, located, suggest

# A number in decimal notation, such as 3, -.5 or 1e-3. float() would also take nan or 1_000.
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)

_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_LARGEST_EXACT_INTEGER = 2**53  # in a float
_LARGEST_INT64 = 2**63 - 1
_CONTROL_CATEGORIES = ("Cc", "Cs")  # Unicode's control characters and lone surrogates
_REAL_KINDS = "fiu"  # NumPy's codes for floats, signed integers and unsigned integers


def number(value: object, field: str) -> float:
    """A finite float, from a real number or its text. Booleans are refused."""
    if value is None or (isinstance(value, str) and not value.strip()):
        raise InputError(f"{field} is empty; give a number")
    if isinstance(value, str):
        if not NUMBER.fullmatch(value.strip()):
            raise _not_a_number(value, field)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _not_a_number(value, field)
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not abs(result) <= limits.MAGNITUDE:  # written so that NaN fails too
        raise InputError(f"{field} is {result}; give a finite number up to {limits.MAGNITUDE:g}")
    return result


def _not_a_number(value: object, field: str) -> InputError:
    return InputError(f"{field} is {brief(value)}; give a finite number, written like 1.5")


def non_negative(value: object, field: str) -> float:
    """A finite float that is zero or more."""
    result = number(value, field)
    if result < 0:
        raise InputError(f"{field} is negative ({result:g}); give zero or more")
    return result + 0.0  # drops the sign of -0.0


def positive(value: object, field: str) -> float:
    """A finite float above zero, and large enough to divide by."""
    result = number(value, field)
    if result < 1 / limits.MAGNITUDE:
        raise InputError(
            f"{field} is {result:g}; give a positive number, {1 / limits.MAGNITUDE:g} or more"
        )
    return result


def fraction(value: object, field: str) -> float:
    """A float from 0 to 1, both included."""
    result = number(value, field)
    if not 0 <= result <= 1:
        raise InputError(f"{field} is {result:g}; give a number from 0 to 1")
    return result + 0.0  # drops the sign of -0.0


def whole(value: object, field: str, least: int = 0, most: int = _LARGEST_INT64) -> int:
    """An integer from `least` to `most`, both included. 3.0 and "1e6" count as integers.

    An integer, or the text of its digits, is kept exactly. A float above 2⁵³ is refused, since it
    may have lost its last digits.
    """
    rounded = number(value, field)
    if not rounded.is_integer() or rounded < least:
        raise InputError(f"{field} is {rounded:g}; give a whole number, {least} or more")
    exact = _exact_integer(value)
    result = int(rounded) if exact is None else exact
    if result > most:
        raise InputError(f"{field} is {result}; the limit is {most:,}")
    if exact is None and result > _LARGEST_EXACT_INTEGER:
        raise InputError(
            f"{field} is {rounded:g}, and so large a float is not exact; give it as an integer"
        )
    return result


def _exact_integer(value: object) -> int | None:
    """The value of an integer or of the text of its digits, or None for anything else."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, str) and _INTEGER.fullmatch(value.strip()):
        return int(Decimal(value))  # int() alone refuses thousands of leading zeros
    return None


def text(value: object, field: str) -> str:
    """A string with no control characters other than newlines and tabs."""
    if not isinstance(value, str):
        raise InputError(f"{field} is {brief(value)}; give text")
    for character in set(value):
        if unicodedata.category(character) in _CONTROL_CATEGORIES and character not in "\n\t":
            raise InputError(f"{field} contains a control character; remove it")
    return str(value)


def name(value: object, field: str) -> str:
    """A short, non-empty string, trimmed, with each run of white space turned into one space."""
    result = " ".join(text(value, field).split())
    if not 0 < len(result) <= limits.NAME_LENGTH:
        raise InputError(f"{field} is empty or too long; use 1 to {limits.NAME_LENGTH} characters")
    return result


def names(value: object, field: str) -> list[str]:
    """A list of names. A single name counts as a list of one, and None or "" as an empty list."""
    if value is None or isinstance(value, str):
        value = [value] if value else []
    items = sequence(value, field)
    return [name(item, f"{field}[{k}]") for k, item in enumerate(items)]


def fold(label: str) -> str:
    """The form in which names are compared: case, spacing and accent encoding do not count."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def choice(value: object, field: str, choices: Collection[str]) -> str:
    """One of the strings in `choices`. The error for any other value suggests the nearest one."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{field} is {brief(value)}, which is unknown; {suggest(value, choices)}")
    return str(value)


def sequence(value: object, field: str) -> Sequence[Any]:
    """A list, a tuple or an array with at least one axis, as it is. Its items are not checked."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return value  # type: ignore[return-value]
    raise InputError(f"{field} is {brief(value)}; give a list")


def mapping(
    value: object, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    """A mapping with all `required` keys, and no others than the `optional` ones, as it is.

    Its values are not checked. The errors name no field, so call this inside `located`.
    """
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


def version(document: object, newest: int) -> None:
    """Refuse a document whose format is newer than `newest`. A missing version counts as 1.

    Call this before `mapping`, since a newer format may have keys that we would call unknown.
    """
    if isinstance(document, Mapping):
        found = whole(document.get("version", 1), "version", least=1)
        if found > newest:
            raise InputError(
                f"version is {found}, newer than this release reads ({newest}); upgrade mtd-gym"
            )


def vector(value: object, field: str) -> np.ndarray:
    """A new float array with shape (length,), from a list of non-negative numbers."""
    items = sequence(value, field)
    is_real_array = (
        isinstance(items, np.ndarray) and items.ndim == 1 and items.dtype.kind in _REAL_KINDS
    )
    if is_real_array or set(map(type, items)) <= {float}:
        array = np.array(items, dtype=float)
        if ((array >= 0) & (array <= limits.MAGNITUDE)).all():
            return array + 0.0  # drops the sign of -0.0
    # The slow way, which reads text and names the first bad item.
    return np.array([non_negative(item, f"{field}[{k}]") for k, item in enumerate(items)])


def square_matrix(value: object, field: str, n: int) -> np.ndarray:
    """A new float array with shape (n, n), from n lists of n non-negative numbers."""
    rows = sequence(value, field)
    remedy = f"give a {n} x {n} matrix, one row and one column for each configuration"
    with located(f"{field} has the wrong shape"):
        if len(rows) != n:
            raise InputError(f"{len(rows)} rows; {remedy}")
        for i, row in enumerate(rows):
            if len(sequence(row, f"{field}[{i}]")) != n:
                raise InputError(f"{field}[{i}] has {len(row)} entries; {remedy}")
    return np.array([vector(row, f"{field}[{i}]") for i, row in enumerate(rows)])


def float_array(value: object, field: str) -> np.ndarray:
    """A contiguous float64 array of any shape, from a number, nested lists, an array or a tensor.

    An array that already has that form is not copied. Its entries may be NaN or infinite.
    """
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        if hasattr(value, "detach"):  # a torch tensor with a gradient, or on another device
            return float_array(value.detach().cpu().tolist(), field)
        raise InputError(f"{field} is not a regular array of numbers: {error}") from None
    # Types from outside NumPy, such as JAX's bfloat16, are of another kind but cast safely.
    kind = array.dtype.kind
    if kind not in _REAL_KINDS and (kind == "b" or not np.can_cast(array.dtype, np.float64)):
        raise InputError(f"{field} must hold real numbers, but is {brief(value)}")
    return np.asarray(array, dtype=np.float64, order="C")


def import_reference(reference: str, what: str) -> Any:
    """Import the object that a reference such as ``my_package.agents:train`` names.

    Args:
        reference: A module and an attribute, joined by a colon. Both may contain dots.
        what: The object's role for the error message, such as ``"agent"``.
    """
    module, _, attribute = reference.partition(":")
    try:
        return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"cannot load the {what} {reference!r} ({type(error).__name__}: {error}); "
            "write module:callable, with the module installed or in the working folder"
        ) from None


def read_only(array: np.ndarray) -> np.ndarray:
    """Forbid writing to an array, and return that same array."""
    array.setflags(write=False)
    return array

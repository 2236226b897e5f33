"""The errors that users are meant to read."""

import difflib
import importlib.util
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# The way to score that is always right.
OWN_LOOP = "or play it in your own loop, with mtd_gym.agents.RecordRegret around the bare game"


class InputError(ValueError):
    """A file, argument or action is unusable. The message says which, and why."""


class WrappedAgentError(InputError):
    """The agent's wrappers or spaces do not allow the score that was asked for."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class DoubtWarning(UserWarning):
    """A number may be wrong. The message says why, and what to do."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with the file or field that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def warn(message: str) -> None:
    """Warn at the line of the user's code that called us, however deep we are."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mtd_gym."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DoubtWarning, stacklevel=level)


def brief(value: object) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, list | tuple | dict):
        return "a mapping" if isinstance(value, dict) else f"a list of {len(value)}"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the near one if there is one, else the choices."""
    choices = list(known)
    spelling = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word)[:200].lower(), spelling, n=1)
    if near:
        return f"did you mean {spelling[near[0]]!r}?"
    return "use one of: " + ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f"{purpose} needs the {extra!r} extra. In your clone of mtd-gym, install it with: "
            f'pip install ".[{extra}]"'
        )

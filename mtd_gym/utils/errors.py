"""The exceptions and warnings that users are meant to read, and helpers that word them.

A message names the file or field, says what is wrong with it, and ends with a remedy.
"""

import difflib
import importlib.util
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# The last remedy in the errors about wrapped agents: a way to score that is always right.
OWN_LOOP_REMEDY = (
    "or play it in your own loop, with mtd_gym.agents.RecordRegret around the bare environment"
)

_LONGEST_QUOTE = 60  # characters of a value that a message repeats
_LONGEST_COMPARED = 200  # characters of an unknown word that are compared with the known ones
_MOST_CHOICES = 12  # known words that a message lists

# Our package, and those through which a user's call reaches it or goes on inside it.
_NOT_USER_CODE = ("mtd_gym", "contextlib", "functools", "gymnasium", "stable_baselines3")


class InputError(ValueError):
    """A file, argument or action is unusable. The message says which, and why."""


class WrappedAgentError(InputError):
    """The agent's wrappers or spaces do not allow the score that was asked for."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class DoubtWarning(UserWarning):
    """A warning that a result may be wrong. The message says why, and what to do."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix the message of any InputError in the block with the file or field that it concerns.

    Blocks nest, so a message can read ``my.yaml: attackers[0]: share is empty; ...``. The error is
    raised again as a plain InputError, even if it was of a subclass.

    Args:
        place: A path or a field's name. It is turned into text only if there is an error.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def warn(message: str) -> None:
    """Issue a DoubtWarning that points at the user's line of code, however deep the call is."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and _package_of(frame) in _NOT_USER_CODE:
        frame = frame.f_back
        level += 1
    warnings.warn(message, DoubtWarning, stacklevel=level)


def _package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def brief(value: object) -> str:
    """A short description of a value for an error message: its repr, or its kind of container."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    text = repr(value)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the most similar known word, or else a list of choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    typed = str(word)[:_LONGEST_COMPARED].lower()
    similar = difflib.get_close_matches(typed, by_lower_case, n=1)
    if similar:
        return f"did you mean {by_lower_case[similar[0]]!r}?"
    listed = choices[:_MOST_CHOICES]
    if len(choices) > _MOST_CHOICES:
        listed.append("...")
    return "use one of: " + ", ".join(listed)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise a MissingExtraError with the install command, unless an optional module is installed.

    Args:
        module: The top-level module to look for. It is not imported.
        extra: The extra of mtd-gym that installs the module, such as ``"rl"``.
        purpose: The feature that needs the module, with which the message begins.
    """
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f"{purpose} needs the {extra!r} extra. In your clone of mtd-gym, install it with: "
            f'pip install ".[{extra}]"'
        )

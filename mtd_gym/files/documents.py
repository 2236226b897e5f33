"""YAML and JSON as plain lists, dicts and text, within limits. Nothing in a file is executed.

Scalars stay text until a field says what it wants, so `1e-3` can be a number and `no` or `3.10`
a name.
"""

import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from mtd_gym.files.text import decode, read_bytes
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # PyYAML may be built without its C parser
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map")}
_MERGE_KEY = "<<"
_CONSTANTS = {"true": True, "false": False, "null": None}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_TOO_DEEP = f"nesting is deeper than the limit of {limits.NESTING} levels; flatten it"
_TOO_MANY = f"the file has more than the limit of {limits.VALUES:,} values"


class Bare(str):
    """The text of a scalar that was written without quotes, and so may be meant as a number."""

    __slots__ = ()


def with_python_scalars(value: object) -> Any:
    """Convert the unquoted numbers, true, false and null in part of a document to Python's own.

    This is for values that no field describes, such as the settings of a user's agent.
    """
    if isinstance(value, dict):
        return {str(key): with_python_scalars(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_python_scalars(item) for item in value]
    if not isinstance(value, Bare):
        return value
    if fields.NUMBER.fullmatch(value):
        number = fields.number(value, "a setting")
        is_integer = value.lstrip("+-").isdigit()
        return int(number) if is_integer else number
    return _CONSTANTS.get(value.lower(), str(value))


def read_document(path: Path) -> Any:
    """Read a file as JSON if its name ends in ``.json``, and as YAML otherwise.

    Returns:
        Nested dicts and lists of strings. Numbers and YAML's other unquoted scalars are `Bare`
        strings. Only JSON's true, false and null are already Python's own.
    """
    suffix = path.suffix.lower()
    if suffix in _TABLE_SUFFIXES:
        raise InputError("this is a table; give the YAML or JSON file that refers to it")
    is_json = suffix == ".json"
    text, _ = decode(read_bytes(path, limits.JSON_BYTES if is_json else limits.FILE_BYTES))
    if not text.strip():
        raise InputError("the file is empty")
    estimated_values = max(text.count(mark) for mark in ",\n[{")
    if estimated_values > limits.VALUES:
        raise InputError(_TOO_MANY)
    return _parse_json(text) if is_json else _parse_yaml(text)


def _parse_json(text: str) -> object:
    try:
        document = json.loads(
            text,
            object_pairs_hook=_dict_with_unique_keys,
            parse_float=Bare,
            parse_int=Bare,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    _require_shallow(document)
    return document


def _dict_with_unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"duplicate key {brief(key)}; keep one")
        mapping[key] = value
    return mapping


def _require_shallow(document: object) -> None:
    """Refuse lists and dicts that are nested too deeply, by walking down one level at a time."""
    level = [document]
    for _ in range(limits.NESTING):
        level = [
            child for node in level for child in _children(node) if isinstance(child, list | dict)
        ]
    if level:
        raise InputError(_TOO_DEEP)


def _children(node: object) -> Iterable[object]:
    if isinstance(node, dict):
        return node.values()
    return node if isinstance(node, list) else ()


def _parse_yaml(text: str) -> object:
    try:
        return _YamlComposer(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        faulty_line = "".join(text.split("\n")[line : line + 1])  # it may lie past the end
        if "\t" in faulty_line:
            remedy = "indent with spaces, not tabs"
        else:
            remedy = "check indents, quotes and brackets"
        raise InputError(f"line {line + 1}: not valid YAML ({error.problem}); {remedy}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None


def _error_at(event: yaml.Event, message: str) -> InputError:
    assert event.start_mark is not None  # the parser marks every event
    return InputError(f"line {event.start_mark.line + 1}: {message}")


class _YamlComposer:
    """Builds values from the YAML parser's events, so that limits apply before memory is spent.

    In the methods, ``depth`` is the number of lists and mappings around the value being built.
    """

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, Loader=_LOADER)
        # For each anchor, its value and how many values that holds, itself included.
        self._anchors: dict[str | None, tuple[object, int]] = {}
        self._value_count = 0
        self._alias_count = 0

    def document(self) -> object:
        """Build the text's only document."""
        next(self._events)  # the start of the stream
        if isinstance(next(self._events), yaml.StreamEndEvent):
            raise InputError("the file is empty")
        value = self._value(next(self._events), depth=0)
        for event in self._events:
            # A trailing --- starts an empty document, which does no harm.
            is_text = isinstance(event, yaml.ScalarEvent) and event.value != ""
            if is_text or isinstance(event, yaml.CollectionStartEvent):
                raise _error_at(event, "a second document starts here; keep one in a file")
        return value

    def _value(self, event: yaml.Event, depth: int) -> object:
        """Build the value that starts with this event."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        assert isinstance(event, (yaml.ScalarEvent, yaml.CollectionStartEvent))
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise _error_at(event, f"the tag {brief(event.tag)} is not allowed; remove it")
        count_before = self._value_count
        self._count_values(event, 1)
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else Bare(event.value)
        elif depth >= limits.NESTING:
            raise _error_at(event, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor is not None:
            self._anchors[event.anchor] = value, self._value_count - count_before
        return value

    def _count_values(self, event: yaml.Event, count: int) -> None:
        self._value_count += count
        if self._value_count > limits.VALUES:
            raise _error_at(event, f"{_TOO_MANY}, with aliases expanded")

    def _alias(self, event: yaml.AliasEvent) -> object:
        self._alias_count += 1
        if self._alias_count > limits.ALIASES:
            raise _error_at(event, f"more than the limit of {limits.ALIASES:,} aliases")
        if event.anchor not in self._anchors:
            raise _error_at(event, f"the alias *{event.anchor} has no finished anchor above it")
        value, size = self._anchors[event.anchor]
        self._count_values(event, size)
        return value

    def _sequence(self, depth: int) -> list[object]:
        """Build a list, and refuse one that seems to have decimal commas.

        ``[1,5, 2,5]`` is four numbers to YAML, and two to its author. The sign of that is a comma
        with only digits around it, in a list where another comma has a space.
        """
        items: list[object] = []
        previous_end = None
        has_spaced_comma = False
        suspect = None  # the last digits that a bare comma joins, and the event after the comma
        for event in self._events_until(yaml.SequenceEndEvent):
            item = self._value(event, depth)
            start = event.start_mark
            if start and previous_end and isinstance(item, str) and isinstance(items[-1], str):
                if start.index - previous_end.index > 1:
                    has_spaced_comma |= start.line == previous_end.line
                elif items[-1].isdigit() and item.isdigit():
                    suspect = f"{items[-1]},{item}", event
            items.append(item)
            previous_end = event.end_mark
        if suspect and has_spaced_comma:
            digits, event = suspect
            raise _error_at(
                event,
                f"{digits} looks like a decimal comma; use a point, or a space after the comma",
            )
        return items

    def _mapping(self, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        merged: list[dict[str, object]] = []
        for event in self._events_until(yaml.MappingEndEvent):
            key = self._value(event, depth)
            if not isinstance(key, str):
                raise _error_at(event, "a key must be plain text")
            if key in mapping:
                raise _error_at(event, f"duplicate key {brief(key)}; keep one")
            value = self._value(next(self._events), depth)
            mapping[key] = value
            if key == _MERGE_KEY:
                sources = value if isinstance(value, list) else [value]
                for source in sources:
                    if not isinstance(source, dict):
                        raise _error_at(event, "<< takes a mapping, or a list of them")
                    merged.append(source)
        mapping.pop(_MERGE_KEY, None)
        for source in merged:  # the mapping's own keys win, and then those of earlier sources
            mapping = source | mapping
        return mapping

    def _events_until(self, end: type[yaml.Event]) -> Iterator[yaml.Event]:
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

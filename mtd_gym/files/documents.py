"""YAML and JSON as plain lists, dicts and text, within limits. Nothing in a file is executed.

Scalars stay text until a field says what it wants, so `1e-3` can be a number and `no` or `3.10`
a name.
"""

import itertools
import json
from pathlib import Path
from typing import Any

import yaml

from mtd_gym.files.text import decode, read_bytes
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map")}
_TOO_DEEP = f"nesting is deeper than the limit of {limits.NESTING} levels; flatten it"
_TOO_MANY = f"the file has more than the limit of {limits.VALUES:,} values"


class Bare(str):
    """A scalar that was written without quotes."""

    __slots__ = ()


def typed(value: Any) -> Any:
    """For values that no field describes: bare numbers, true, false and null become such."""
    if isinstance(value, dict):
        return {str(key): typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    if not isinstance(value, Bare):
        return value
    if fields.NUMBER.fullmatch(value):
        number = fields.number(value, "a setting")
        return int(number) if value.lstrip("+-").isdigit() else number
    return {"true": True, "false": False, "null": None}.get(value.lower(), str(value))


def read_document(path: Path) -> Any:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError("this is a table; give the YAML or JSON file that refers to it")
    is_json = path.suffix.lower() == ".json"
    text, _ = decode(read_bytes(path, limits.JSON_BYTES if is_json else limits.FILE_BYTES))
    if not text.strip():
        raise InputError("the file is empty")
    if max(text.count(mark) for mark in ",\n[{") > limits.VALUES:
        raise InputError(_TOO_MANY)
    return _parse_json(text) if is_json else _parse_yaml(text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"duplicate key {brief(key)}; keep one")
        mapping[key] = value
    return mapping


def _parse_json(text: str) -> Any:
    try:
        document = json.loads(
            text, object_pairs_hook=_unique, parse_float=Bare, parse_int=Bare, parse_constant=str
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    level = [document]
    for _ in range(limits.NESTING):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [
            child
            for group in children
            if not isinstance(group, str | bool | None)
            for child in group
            if isinstance(child, list | dict)
        ]
    if level:
        raise InputError(_TOO_DEEP)
    return document


def _parse_yaml(text: str) -> Any:
    try:
        return _Composer(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = "\t" in "".join(text.split("\n")[line : line + 1])
        remedy = "indent with spaces, not tabs" if tabbed else "check indents, quotes and brackets"
        raise InputError(f"line {line + 1}: not valid YAML ({error.problem}); {remedy}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None


class _Composer:
    """Builds values from the parser's events, so that limits apply before memory is spent."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, Loader=_LOADER)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliases = 0

    def document(self) -> Any:
        next(self._events)
        if isinstance(next(self._events), yaml.StreamEndEvent):
            raise InputError("the file is empty")
        value = self._value(next(self._events), 0)
        for event in self._events:
            if getattr(event, "value", "") or isinstance(event, yaml.CollectionStartEvent):
                raise self._error(event, "a second document starts here; keep one in a file")
        return value

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"line {event.start_mark.line + 1}: {message}")

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > limits.VALUES:
            raise self._error(event, f"{_TOO_MANY}, with aliases expanded")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise self._error(event, f"the tag {brief(event.tag)} is not allowed; remove it")
        before = self._values
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value: Any = event.value if event.style else Bare(event.value)
        elif depth >= limits.NESTING:
            raise self._error(event, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor is not None:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        self._aliases += 1
        if self._aliases > limits.ALIASES:
            raise self._error(event, f"more than the limit of {limits.ALIASES:,} aliases")
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no finished anchor above it")
        value, size = self._anchors[event.anchor]
        self._count(event, size)
        return value

    def _sequence(self, depth: int) -> list[Any]:
        items: list[Any] = []
        previous: Any = None
        joined, spaced = None, False
        for event in self._until(yaml.SequenceEndEvent):
            items.append(self._value(event, depth))
            if previous and isinstance(items[-1], str) and isinstance(items[-2], str):
                if event.start_mark.index - previous.end_mark.index > 1:
                    spaced |= event.start_mark.line == previous.end_mark.line
                elif items[-2].isdigit() and items[-1].isdigit():
                    joined = event, f"{items[-2]},{items[-1]}"
            previous = event
        if joined and spaced:  # [1,5, 2,5] is four numbers to YAML, and two to its author
            raise self._error(
                joined[0],
                f"{joined[1]} looks like a decimal comma; use a point, or a space after the comma",
            )
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            key = self._value(event, depth)
            if not isinstance(key, str):
                raise self._error(event, "a key must be plain text")
            if key in mapping:
                raise self._error(event, f"duplicate key {brief(key)}; keep one")
            mapping[key] = self._value(next(self._events), depth)
            if key == "<<":
                merged = mapping[key] if isinstance(mapping[key], list) else [mapping[key]]
                if not all(isinstance(source, dict) for source in merged):
                    raise self._error(event, "<< takes a mapping, or a list of them")
                mapping[key] = merged
        for source in mapping.pop("<<", []):
            mapping = source | mapping
        return mapping

    def _until(self, end: type) -> Any:
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

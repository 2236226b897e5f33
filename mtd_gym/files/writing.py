"""Writing files so that each appears whole or not at all, and writing strict JSON."""

import json
import math
import os
from pathlib import Path


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write to a temporary file beside ``path``, and then rename that file to ``path``.

    An interrupted write leaves an older file as it was. Missing folders are created, and text is
    encoded as UTF-8.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def to_json(document: object) -> str:
    """Write plain data as one line of strict JSON.

    JSON has no infinity or NaN, so they become null. Results can hold them: an agent's gap,
    cost / optimum − 1, may be infinite if the optimal cost is zero.
    """
    return json.dumps(_with_finite_numbers(document), allow_nan=False) + "\n"


def write_json(path: Path, document: object) -> None:
    """Write plain data to a file atomically, in the form that `to_json` gives."""
    write_atomically(path, to_json(document))


def _with_finite_numbers(value: object) -> object:
    if isinstance(value, dict):
        return {key: _with_finite_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_finite_numbers(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value

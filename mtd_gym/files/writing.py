"""Writing files so that each appears whole or not at all, and writing strict JSON."""

import errno
import json
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A temporary file's name repeats only so many characters of the real one, to stay below 255 bytes.
_NAME_PREFIX_LENGTH = 48


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write to a temporary file beside ``path``, and then rename that file to ``path``.

    An interrupted write leaves an older file as it was. Missing folders are created, and text is
    encoded as UTF-8.

    Raises:
        OSError: If the write fails. The error names ``path``, and never the temporary file.
    """
    writer = f"{os.getpid()}.{threading.get_native_id()}"
    temporary = path.parent / f".{path.name[:_NAME_PREFIX_LENGTH]}.{writer}.partial"
    with naming_failed_write(path):
        if not path.name:  # such as ".", for which renaming reports only a busy device
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, path)
        finally:
            with suppress(OSError):  # a failure here must not hide that of the write
                temporary.unlink()


@contextmanager
def naming_failed_write(path: Path) -> Iterator[None]:
    """Make any OSError in the block say that ``path``, a file or a folder, cannot be written.

    The system's own error names no file if the disk is full. The new error has the same ``errno``,
    and so the same class, such as PermissionError.
    """
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if isinstance(error, FileExistsError):  # from making a folder
            cause = f"{error.filename} is not a folder"
        raise OSError(error.errno, f"cannot be written ({cause})", str(path)) from None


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

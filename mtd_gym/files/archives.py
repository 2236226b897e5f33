"""NumPy ``.npz`` files with a JSON header, in which agents are saved. Nothing is unpickled."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym.files.text import read_bytes
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, located


def pack(header: Mapping[str, object], arrays: Mapping[str, Any]) -> bytes:
    """Build the content of an archive.

    Args:
        header: Plain data, which is stored as JSON in an array of bytes called ``header``.
        arrays: The other arrays, by name.
    """
    header_bytes = np.frombuffer(json.dumps(header).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, header=header_bytes, **arrays)
    return buffer.getvalue()


@contextmanager
def open_archive(
    path: Path, what: str
) -> Iterator[tuple[dict[str, Any], Mapping[str, np.ndarray]]]:
    """Open an archive that `pack` built, and yield its header and its arrays.

    Any exception in the ``with`` block is blamed on the file: it becomes an `InputError` that
    names the path. So the caller need not check for missing keys or wrong shapes.

    Args:
        path: The file.
        what: What the file should hold, for the error message, such as "a model".
    """
    with located(path):
        data = io.BytesIO(read_bytes(path, limits.MODEL_BYTES))
        try:
            with zipfile.ZipFile(data) as archive:
                unpacked_bytes = sum(member.file_size for member in archive.infolist())
            if unpacked_bytes > limits.MODEL_BYTES:
                raise InputError(f"unpacks past the limit of {limits.MODEL_BYTES // 2**20} MiB")
            data.seek(0)
            with np.load(data, allow_pickle=False) as arrays:
                yield json.loads(arrays["header"].tobytes()), arrays
        except InputError:
            raise
        except Exception as error:  # a damaged archive can fail in any of its layers
            raise InputError(f"not {what} saved by mtd-gym, or a damaged one ({error})") from None

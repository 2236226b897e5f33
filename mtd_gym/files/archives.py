"""NumPy ``.npz`` files with a JSON header. Nothing in them is unpickled."""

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


def pack(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return buffer.getvalue()


@contextmanager
def opened(path: Path, what: str) -> Iterator[tuple[dict[str, Any], Mapping[str, np.ndarray]]]:
    """The header and the arrays. Whatever fails inside is blamed on the file."""
    with located(path):
        data = io.BytesIO(read_bytes(path, limits.MODEL_BYTES))
        try:
            with zipfile.ZipFile(data) as archive:
                if sum(member.file_size for member in archive.infolist()) > limits.MODEL_BYTES:
                    raise InputError(f"unpacks past the limit of {limits.MODEL_BYTES // 2**20} MiB")
            data.seek(0)
            with np.load(data, allow_pickle=False) as arrays:
                yield json.loads(arrays["header"].tobytes()), arrays
        except InputError:
            raise
        except Exception as error:  # a damaged archive can fail in any of its layers
            raise InputError(f"not {what} saved by mtd-gym, or a damaged one ({error})") from None

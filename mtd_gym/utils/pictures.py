"""The Matplotlib style of all our figures, and how they are saved.

Import this module only where a figure is drawn, since Matplotlib is slow to load.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mtd_gym.files.writing import write_atomically
from mtd_gym.utils.errors import InputError

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DOTS_PER_INCH = 150
_STYLE: Any = {  # Matplotlib's type for the keys differs between its versions
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "figure.autolayout": False,  # each figure asks for its own layout
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
}


@contextmanager
def style() -> Iterator[None]:
    """Apply our style, and silence the warnings about characters that the font lacks.

    Both build and save a figure inside the block, since Matplotlib reads settings at both times.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def shorten(name: str, length: int = 28) -> str:
    """A name cut to at most `length` characters, with an ellipsis if it was longer."""
    return name if len(name) <= length else name[: length - 1] + "…"


def to_bytes(figure: Figure, kind: str) -> bytes:
    """Render a figure in the file format `kind`, such as "svg". This freezes its layout."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH)
    figure.set_layout_engine(None)  # laying it out takes most of the time, and once is enough
    return buffer.getvalue()


def require_picture_name(path: Path) -> str:
    """The file format that a path's suffix names. Raises an InputError if we cannot write it."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf, .svg or .jpg")
    return kind


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    write_atomically(path, to_bytes(figure, require_picture_name(path)))

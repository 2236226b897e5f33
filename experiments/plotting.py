"""What all figures share, and the picture of a policy."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.files.writing import write_atomically

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
}
_MOST_LABELS = 16


@contextmanager
def style() -> Iterator[None]:
    """Build and save figures inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def shorten(name: str, length: int = 28) -> str:
    return name if len(name) <= length else name[: length - 1] + "…"


def to_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(f"{path}: a picture's name must end in .png, .pdf, .svg or .jpg")
    write_atomically(path, to_bytes(figure, kind))


def draw_policy(
    moves: Any, stays: Any, scenario: Scenario, transitions: Any, periods: Any, top: float
) -> Any:
    """A heat map of p, and beside each of its rows that state's period. Returns the image."""
    image = moves.imshow(transitions, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    shown: Sequence[int] = range(0, scenario.n, -(-scenario.n // _MOST_LABELS))
    labels = [shorten(scenario.names[j], 18) for j in shown]
    moves.set_xticks(shown, labels, rotation=90)
    moves.set_yticks(shown, labels)
    moves.set(xlabel="to", ylabel="from")
    stays.barh(np.arange(scenario.n), periods, color="#9ecae1")
    stays.set(xlabel="period", ylim=moves.get_ylim(), yticks=[])
    stays.xaxis.set_major_locator(ticker.MaxNLocator(3))
    return image


def save_policy(scenario: Scenario, policy: Policy, title: str, path: Path) -> None:
    with style():
        figure = Figure((7.5, 4.8), layout="constrained")
        moves, stays = figure.subplots(1, 2, width_ratios=[3, 1])
        top = policy.transitions.max()
        image = draw_policy(moves, stays, scenario, policy.transitions, policy.periods, top)
        figure.colorbar(image, ax=stays, label="probability of the move")
        figure.suptitle(title)
        save(figure, path)

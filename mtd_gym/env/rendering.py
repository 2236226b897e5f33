"""The timeline of the paper's figure 1, as text, as an image and in a window."""

import functools
import importlib.util
import math
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mtd_gym.env.timeline import Timeline

_WIDTH, _HEIGHT = 800, 400  # multiples of 16, as video codecs want
_LEFT, _RIGHT, _TOP, _BOTTOM = 130, 780, 66, 360
_MOST_LANES = 16
_PROTECTED, _COMPROMISED, _INK, _RULE = "#3b7dd8", "#d62839", "#222222", "#e3e3e3"


def _heading(timeline: Timeline) -> str:
    periods = timeline.periods
    if not periods:
        return f"starts in {timeline.scenario.names[timeline.start]}"
    return f"time {periods[-1].end:.4g}   running cost {periods[-1].cost_rate:.4g} per unit time"


def _compromised_label(timeline: Timeline) -> str:
    return "compromised" if timeline.rules.sampled else "compromised (expected)"


def as_text(timeline: Timeline) -> str:
    names, attacks = timeline.scenario.names, timeline.scenario.attacks.names
    width = min(max(len("config"), *map(len, names + attacks)), 24)
    lines = [
        f"{timeline.scenario.name}: {_heading(timeline)}",
        f"{'config':{width}}  {'guess':{width}}  {'period':>8}  "
        f"= protected, # {_compromised_label(timeline)}",
    ]
    for period in timeline.periods:
        length = max(1, round(40 * period.tau / timeline.scenario.max_period))
        lost = max(round(length * period.compromised / period.tau), int(period.compromised > 0))
        lines.append(
            f"{names[period.config]:{width}.{width}}  {attacks[period.target]:{width}.{width}}  "
            f"{period.tau:8.3g}  {'=' * (length - lost)}{'#' * lost}"
        )
    return "\n".join(lines) + "\n"


@functools.cache
def _font(size: int) -> Any:
    """Matplotlib's font, which covers many scripts, without the cost of importing Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    path = Path(spec.origin or "" if spec else "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(str(path), size) if path.is_file() else ImageFont.load_default(size)


def _fit(text: str, size: int, room: float) -> str:
    while len(text) > 1 and _font(size).getlength(text) > room:
        text = text[:-2] + "…"
    return text


def _round_times(begin: float, span: float) -> list[float]:
    decade = 10.0 ** math.floor(math.log10(span / 8))
    step = next(m * decade for m in (1, 2, 5, 10, 20) if m * decade >= span / 8)
    return [k * step for k in range(math.ceil(begin / step), int((begin + span) / step) + 1)]


def as_image(timeline: Timeline) -> np.ndarray:
    """One lane for each configuration, and time from left to right."""
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw = ImageDraw.Draw(image)
    scenario, periods = timeline.scenario, timeline.periods

    def write(x: float, y: float, text: str, anchor: str, size: int = 12) -> None:
        draw.text((x, y), text, _INK, _font(size), anchor)

    def cross(x: float, y: float) -> None:
        draw.line([x - 4, y - 4, x + 4, y + 4], _INK, 2)
        draw.line([x - 4, y + 4, x + 4, y - 4], _INK, 2)

    write(16, 20, _fit(scenario.name, 16, 320), "lm", 16)
    write(_RIGHT, 20, _fit(_heading(timeline), 14, 430), "rm", 14)
    legend = [(_PROTECTED, "protected"), (_COMPROMISED, _compromised_label(timeline))]
    for x, (colour, label) in zip((_LEFT, _LEFT + 110), legend, strict=True):
        draw.rectangle([x, 42, x + 14, 54], colour)
        write(x + 20, 48, label, "lm")
    cross(_LEFT + 320, 48)
    write(_LEFT + 332, 48, "attacker's guess", "lm")

    lanes, reach = list(range(scenario.n)), scenario.attacks.reach
    if scenario.n > _MOST_LANES:
        guessed = (int(reach[p.target].argmax()) for p in periods)
        lanes = sorted({*(p.config for p in periods), *guessed} or {timeline.start})
    height = (_BOTTOM - _TOP) / len(lanes)
    middle = {j: _TOP + (k + 0.5) * height for k, j in enumerate(lanes)}
    for j, y in middle.items():
        draw.line([_LEFT, y, _RIGHT, y], _RULE)
        write(_LEFT - 8, y, _fit(scenario.names[j], 12, _LEFT - 16), "rm")

    begin = periods[0].end - periods[0].tau if periods else 0.0
    span = max(periods[-1].end - begin, 6 * periods[0].tau) if periods else scenario.max_period
    scale, half = (_RIGHT - _LEFT) / span, min(0.36 * height, 16)
    for period in periods:
        right = _LEFT + (period.end - begin) * scale
        left, y = right - period.tau * scale, middle[period.config]
        draw.rectangle([left, y - half, right, y + half], _PROTECTED)
        if period.compromised > 0:
            lost = right - period.compromised * scale
            draw.rectangle([lost, y - half, right, y + half], _COMPROMISED)
        draw.line([left, _TOP, left, _BOTTOM], _RULE)  # on top, to part periods in one lane
    for period in periods:
        for j in np.compress(reach[period.target, lanes], lanes):
            cross(_LEFT + (period.end - period.tau / 2 - begin) * scale, middle[j])
    draw.line([_LEFT, _BOTTOM, _RIGHT, _BOTTOM], _INK)
    for time in _round_times(begin, span):
        tick = _LEFT + (time - begin) * scale
        draw.line([tick, _BOTTOM, tick, _BOTTOM + 4], _INK)
        write(tick, _BOTTOM + 14, f"{time:.7g}", "mm")
    write((_LEFT + _RIGHT) / 2, _BOTTOM + 30, "time", "mm")
    return np.array(image)


class Window:
    """A Matplotlib window, or the terminal where no window can open."""

    def __init__(self, fps: float) -> None:
        from matplotlib import pyplot

        self._pause = 1 / fps
        self._figure: Any = pyplot.figure(figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100)
        self._picture: Any = None
        if self._figure.canvas.required_interactive_framework is None:
            self.close()
        else:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(np.zeros((_HEIGHT, _WIDTH, 3), np.uint8))
            self._figure.show()

    def show(self, timeline: Timeline) -> None:
        if self._picture is None:
            print(as_text(timeline))
            return
        self._picture.set_data(as_image(timeline))
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(self._pause)

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)

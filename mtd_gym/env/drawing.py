"""A `Timeline` drawn like the paper's figure 1: as text, as an image, or in a window."""

import functools
import importlib.util
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mtd_gym.env.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.image import AxesImage

_WIDTH, _HEIGHT = 800, 400  # in pixels; multiples of 16, as video codecs want
_LEFT, _RIGHT, _TOP, _BOTTOM = 130, 780, 66, 360  # the edges of the plot inside the image
_MOST_LANES = 16
_PROTECTED, _COMPROMISED, _INK, _GRID = "#3b7dd8", "#d62839", "#222222", "#e3e3e3"
_LONGEST_NAME, _LONGEST_BAR = 24, 40  # in characters


def as_text(timeline: Timeline) -> str:
    """A table with a line for each period, whose bar shows its length and its compromised part."""
    scenario = timeline.scenario
    config_names, attack_names = scenario.names, scenario.attacks.names
    longest_name = max(len(name) for name in ("config", *config_names, *attack_names))
    width = min(longest_name, _LONGEST_NAME)
    lines = [
        f"{scenario.name}: {_heading(timeline)}",
        f"{'config':{width}}  {'guess':{width}}  {'period':>8}  "
        f"= protected, # {_compromised_label(timeline)}",
    ]
    for period in timeline.periods:
        length = max(1, round(_LONGEST_BAR * period.tau / scenario.max_period))
        compromised = round(length * period.compromised / period.tau)
        if period.compromised > 0:
            compromised = max(compromised, 1)
        bar = "=" * (length - compromised) + "#" * compromised
        config, attack = config_names[period.config], attack_names[period.target]
        lines.append(
            f"{config:{width}.{width}}  {attack:{width}.{width}}  {period.tau:8.3g}  {bar}"
        )
    return "\n".join(lines) + "\n"


def as_image(timeline: Timeline) -> np.ndarray:
    """An RGB image, (height, width, 3), with a lane per configuration and time running right."""
    picture = _TimelinePicture(timeline)
    picture.draw_title_and_legend()
    picture.draw_lanes()
    picture.draw_periods()
    picture.draw_attacks()
    picture.draw_time_axis()
    return np.array(picture.image)


class _TimelinePicture:
    """An image of a timeline while it is being drawn, with the position of each lane and time."""

    def __init__(self, timeline: Timeline) -> None:
        self.image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
        self._draw = ImageDraw.Draw(self.image)
        self._timeline = timeline

        self._lanes = _configurations_shown(timeline)
        self._lane_height = (_BOTTOM - _TOP) / len(self._lanes)
        self._lane_y = {
            config: _TOP + (lane + 0.5) * self._lane_height
            for lane, config in enumerate(self._lanes)
        }

        if timeline.periods:
            first, last = timeline.periods[0], timeline.periods[-1]
            self._start_time = first.end - first.tau
            self._duration = max(last.end - self._start_time, 6 * first.tau)
        else:
            self._start_time = 0.0
            self._duration = timeline.scenario.max_period
        self._pixels_per_time = (_RIGHT - _LEFT) / self._duration

    def draw_title_and_legend(self) -> None:
        timeline = self._timeline
        self._write(16, 20, _shortened(timeline.scenario.name, 16, 320), "lm", 16)
        self._write(_RIGHT, 20, _shortened(_heading(timeline), 14, 430), "rm", 14)
        for x, colour, label in (
            (_LEFT, _PROTECTED, "protected"),
            (_LEFT + 110, _COMPROMISED, _compromised_label(timeline)),
        ):
            self._draw.rectangle([x, 42, x + 14, 54], colour)
            self._write(x + 20, 48, label, "lm")
        self._cross(_LEFT + 320, 48)
        self._write(_LEFT + 332, 48, "attacker's guess", "lm")

    def draw_lanes(self) -> None:
        for config, y in self._lane_y.items():
            self._draw.line([_LEFT, y, _RIGHT, y], _GRID)
            name = _shortened(self._timeline.scenario.names[config], 12, _LEFT - 16)
            self._write(_LEFT - 8, y, name, "rm")

    def draw_periods(self) -> None:
        half_height = min(0.36 * self._lane_height, 16)
        for period in self._timeline.periods:
            right = self._x(period.end)
            left = right - period.tau * self._pixels_per_time
            top = self._lane_y[period.config] - half_height
            bottom = self._lane_y[period.config] + half_height
            self._draw.rectangle([left, top, right, bottom], _PROTECTED)
            if period.compromised > 0:
                breach = right - period.compromised * self._pixels_per_time
                self._draw.rectangle([breach, top, right, bottom], _COMPROMISED)
            self._draw.line([left, _TOP, left, _BOTTOM], _GRID)  # a line between periods

    def draw_attacks(self) -> None:
        """A cross in the middle of each period, in every lane that its attack affects."""
        reach = self._timeline.scenario.attacks.reach
        for period in self._timeline.periods:
            for config in self._lanes:
                if reach[period.target, config]:
                    self._cross(self._x(period.end - period.tau / 2), self._lane_y[config])

    def draw_time_axis(self) -> None:
        self._draw.line([_LEFT, _BOTTOM, _RIGHT, _BOTTOM], _INK)
        for time in _tick_times(self._start_time, self._duration):
            x = self._x(time)
            self._draw.line([x, _BOTTOM, x, _BOTTOM + 4], _INK)
            self._write(x, _BOTTOM + 14, f"{time:.7g}", "mm")
        self._write((_LEFT + _RIGHT) / 2, _BOTTOM + 30, "time", "mm")

    def _x(self, time: float) -> float:
        return _LEFT + (time - self._start_time) * self._pixels_per_time

    def _write(self, x: float, y: float, text: str, anchor: str, size: int = 12) -> None:
        """``anchor`` is Pillow's: left, middle or right, and then middle."""
        self._draw.text((x, y), text, _INK, _font(size), anchor)

    def _cross(self, x: float, y: float) -> None:
        self._draw.line([x - 4, y - 4, x + 4, y + 4], _INK, 2)
        self._draw.line([x - 4, y + 4, x + 4, y - 4], _INK, 2)


class Window:
    """A Matplotlib window that shows timelines, or the terminal where no window can open."""

    def __init__(self, fps: float) -> None:
        from matplotlib import pyplot

        self._pause = 1 / fps
        self._figure = pyplot.figure(figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100)
        self._picture: AxesImage | None = None
        if self._figure.canvas.required_interactive_framework is None:
            self.close()
        else:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(np.zeros((_HEIGHT, _WIDTH, 3), np.uint8))
            self._figure.show()

    def show(self, timeline: Timeline) -> None:
        """Show the timeline, and in a window wait for one frame's time."""
        if self._picture is None:
            print(as_text(timeline))
            return
        self._picture.set_data(as_image(timeline))
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(self._pause)

    def close(self) -> None:
        """Close the window."""
        from matplotlib import pyplot

        pyplot.close(self._figure)


def _heading(timeline: Timeline) -> str:
    if not timeline.periods:
        return f"starts in {timeline.scenario.names[timeline.start]}"
    last = timeline.periods[-1]
    return f"time {last.end:.4g}   running cost {last.cost_rate:.4g} per unit time"


def _compromised_label(timeline: Timeline) -> str:
    return "compromised" if timeline.rules.sampled else "compromised (expected)"


def _configurations_shown(timeline: Timeline) -> list[int]:
    """All of them if they fit. Otherwise those that ran, and the first that each attack affects."""
    scenario = timeline.scenario
    if scenario.n <= _MOST_LANES:
        return list(range(scenario.n))
    if not timeline.periods:
        return [timeline.start]
    ran = {period.config for period in timeline.periods}
    attacked = {int(scenario.attacks.reach[period.target].argmax()) for period in timeline.periods}
    return sorted(ran | attacked)


def _tick_times(start: float, duration: float) -> list[float]:
    """Round times, at most about eight of them."""
    least_step = duration / 8
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least_step)
    return [k * step for k in range(math.ceil(start / step), int((start + duration) / step) + 1)]


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font, which covers many scripts, without the cost of importing Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    if spec is not None and spec.origin is not None:
        path = Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        if path.is_file():
            return ImageFont.truetype(str(path), size)
    return ImageFont.load_default(size)


def _shortened(text: str, font_size: int, pixels: float) -> str:
    while len(text) > 1 and _font(font_size).getlength(text) > pixels:
        text = text[:-2] + "…"
    return text

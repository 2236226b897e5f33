"""`Renderer`: a timeline that shows itself in one of Gymnasium's render modes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mtd_gym.env.timeline import Timeline
from mtd_gym.game.outcome import Outcome
from mtd_gym.game.step import Rules
from mtd_gym.scenario import Scenario

if TYPE_CHECKING:
    from mtd_gym.env.drawing import Window

Frame = str | np.ndarray | None  # for the modes "ansi", "rgb_array" and "human"


class Renderer(Timeline):
    """The timeline of one sub-environment. In the mode "human" it shows every change at once."""

    def __init__(self, scenario: Scenario, rules: Rules, mode: str, fps: float) -> None:
        super().__init__(scenario, rules)
        self._mode = mode
        self._fps = fps
        self._window: Window | None = None

    def begin(self, scenario: Scenario, config: int) -> None:
        super().begin(scenario, config)
        if self._mode == "human":
            self.render()

    def record(self, outcome: Outcome, env_index: int) -> None:
        super().record(outcome, env_index)
        if self._mode == "human":
            self.render()

    def render(self) -> Frame:
        """The timeline as text or as an RGB image, or None after showing it in a window."""
        from mtd_gym.env import drawing  # it loads Pillow, which most users never need

        if self._mode == "ansi":
            return drawing.as_text(self)
        if self._mode == "rgb_array":
            return drawing.as_image(self)
        if self._window is None:
            self._window = drawing.Window(self._fps)
        self._window.show(self)
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def to_state(self) -> dict[str, object]:
        return super().to_state() | {"mode": self._mode, "fps": self._fps}

    @classmethod
    def from_state(cls, scenario: Scenario, rules: Rules, state: Mapping[str, Any]) -> "Renderer":
        """The renderer whose `to_state` gave this."""
        renderer = cls(scenario, rules, state["mode"], state["fps"])
        renderer.restore(state)
        return renderer

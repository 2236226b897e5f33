"""A timeline in one of the render modes. Drawing code loads only when it is asked for."""

from collections.abc import Mapping
from typing import Any

from mtd_gym.env.timeline import Timeline
from mtd_gym.game.outcome import Outcome
from mtd_gym.game.step import Rules
from mtd_gym.scenario import Scenario


class Renderer(Timeline):
    def __init__(self, scenario: Scenario, rules: Rules, mode: str, fps: float) -> None:
        super().__init__(scenario, rules)
        self._mode, self._fps = mode, fps
        self._window: Any = None

    def begin(self, scenario: Scenario, config: int) -> None:
        super().begin(scenario, config)
        if self._mode == "human":
            self.render()

    def record(self, outcome: Outcome, game: int) -> None:
        super().record(outcome, game)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        from mtd_gym.env import rendering

        if self._mode == "ansi":
            return rendering.as_text(self)
        if self._mode == "rgb_array":
            return rendering.as_image(self)
        self._window = self._window or rendering.Window(self._fps)
        self._window.show(self)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"mode": self._mode, "fps": self._fps}

    @classmethod
    def from_state(cls, scenario: Scenario, rules: Rules, state: Mapping[str, Any]) -> "Renderer":
        renderer = cls(scenario, rules, state["mode"], state["fps"])
        renderer.restore(state)
        return renderer

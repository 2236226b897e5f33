"""A timeline in one of the render modes. Drawing code loads only when it is asked for."""

from typing import Any

from mtd_gym.env.timeline import Timeline
from mtd_gym.game.dynamics import Dynamics


class Display(Timeline):
    def __init__(self, dynamics: Dynamics, mode: str, fps: float) -> None:
        super().__init__(dynamics)
        self._mode, self._fps = mode, fps
        self._window: Any = None

    def record(self, config: int, target: int, tau: float, cost: float, compromised: float) -> None:
        super().record(config, target, tau, cost, compromised)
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

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

"""The recent past of one game, for rendering. Drawing code loads only when it is asked for."""

from collections import deque
from typing import Any, NamedTuple

from mtd_gym.dynamics import Dynamics

SHOWN = 12


class Period(NamedTuple):
    config: int
    target: int
    tau: float
    compromised: float
    end: float
    cost_rate: float


class Timeline:
    def __init__(self, dynamics: Dynamics, mode: str, fps: float) -> None:
        self.scenario, self.sampled = dynamics.scenario, dynamics.sampled
        self._uniformized = dynamics.uniformized
        self._mode, self._fps = mode, fps
        self._window: Any = None
        self._history: deque[tuple] = deque(maxlen=SHOWN)
        self._time = self._cost = self._weight = 0.0
        self.start = 0

    @property
    def periods(self) -> list[Period]:
        return [Period(*entry) for entry in self._history]

    def record(self, config: int, target: int, tau: float, cost: float, compromised: float) -> None:
        """Add a period. A reset, which takes no time, clears the timeline."""
        if tau == 0:
            self._history.clear()
            self._time = self._cost = self._weight = 0.0
            self.start = config
        else:
            # Uniformized steps already visit each state in proportion to its time.
            share = 1 / tau if self._uniformized else 1.0
            self._time += tau
            self._cost += share * cost
            self._weight += share * tau
            rate = self._cost / self._weight
            self._history.append((config, target, tau, compromised, self._time, rate))
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        from mtd_gym import rendering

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

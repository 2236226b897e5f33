"""The recent past of one game, for rendering."""

from collections import deque
from typing import NamedTuple

from mtd_gym.game.dynamics import Dynamics
from mtd_gym.game.rules import uniformized_share

SHOWN = 12


class Period(NamedTuple):
    config: int
    target: int
    tau: float
    compromised: float
    end: float
    cost_rate: float


class Timeline:
    def __init__(self, dynamics: Dynamics) -> None:
        self.scenario, self.sampled = dynamics.scenario, dynamics.sampled
        self._uniformized = dynamics.uniformized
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
            # With γ as the unit of weight, since stored timelines have their sums in it.
            gamma = self.scenario.min_period
            share = float(uniformized_share(tau, gamma)) / gamma if self._uniformized else 1.0
            self._time += tau
            self._cost += share * cost
            self._weight += share * tau
            rate = self._cost / self._weight
            self._history.append((config, target, tau, compromised, self._time, rate))

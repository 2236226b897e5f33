"""The recent past of one game, for rendering."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from mtd_gym.game.outcome import Outcome
from mtd_gym.game.step import Rules, uniformized_share
from mtd_gym.scenario import Scenario

_SHOWN = 12


class ShownPeriod(NamedTuple):
    config: int
    target: int
    tau: float
    compromised: float
    end: float
    cost_rate: float


class Timeline:
    def __init__(self, scenario: Scenario, rules: Rules) -> None:
        self.scenario, self.rules, self.start = scenario, rules, 0
        self.periods: deque[ShownPeriod] = deque(maxlen=_SHOWN)
        self._time = self._cost = self._weight = 0.0

    def begin(self, scenario: Scenario, config: int) -> None:
        self.scenario, self.start = scenario, config
        self.periods.clear()
        self._time = self._cost = self._weight = 0.0

    def record(self, outcome: Outcome, game: int) -> None:
        keys = "config", "target", "tau", "compromised", "cost"
        config, target, tau, compromised, cost = (outcome[key][game].item() for key in keys)
        # With γ as the unit of weight, since stored timelines have their sums in it.
        gamma = self.scenario.min_period
        share = float(uniformized_share(tau, gamma)) / gamma if self.rules.uniformized else 1.0
        self._time += tau
        self._cost += share * cost
        self._weight += share * tau
        rate = self._cost / self._weight
        self.periods.append(ShownPeriod(config, target, tau, compromised, self._time, rate))

    def to_state(self) -> dict[str, Any]:
        periods = [tuple(period) for period in self.periods]
        sums = self._time, self._cost, self._weight
        return {"start": self.start, "periods": periods, "sums": sums}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.start = state["start"]
        self.periods.extend(ShownPeriod(*period) for period in state["periods"])
        self._time, self._cost, self._weight = state["sums"]

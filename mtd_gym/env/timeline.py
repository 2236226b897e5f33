"""`Timeline`: the last periods of one sub-environment, which rendering shows."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from mtd_gym.game.outcome import Outcome
from mtd_gym.game.step import Rules, uniformized_share
from mtd_gym.scenario import Scenario

_PERIODS_SHOWN = 12


class ShownPeriod(NamedTuple):
    """One period on a timeline. The first four fields are those of the environment's info.

    Attributes:
        end: The time at which it ended, counted from the start of the episode.
        cost_rate: The episode's cost per unit time until then.
    """

    config: int
    target: int
    tau: float
    compromised: float
    end: float
    cost_rate: float


class Timeline:
    """The last periods of an episode, and its running cost.

    Attributes:
        start: The configuration in which the episode began.
        periods: The last ones, the oldest first.
    """

    def __init__(self, scenario: Scenario, rules: Rules) -> None:
        self.scenario = scenario
        self.rules = rules
        self.start = 0
        self.periods: deque[ShownPeriod] = deque(maxlen=_PERIODS_SHOWN)
        self._time = self._weighted_cost = self._weighted_time = 0.0

    def begin(self, scenario: Scenario, config: int) -> None:
        """Start a new episode of ``scenario`` in the configuration ``config``."""
        self.scenario = scenario
        self.start = config
        self.periods.clear()
        self._time = self._weighted_cost = self._weighted_time = 0.0

    def record(self, outcome: Outcome, env_index: int) -> None:
        """Append the period that this sub-environment has in ``outcome``."""
        tau = outcome["tau"][env_index].item()
        weight = 1.0
        if self.rules.uniformized:
            # The step stands for only a share of its period. Dividing by the shortest period γ does
            # not change the rate, but keeps the sums on the scale of those in existing pickles.
            gamma = self.scenario.min_period
            weight = float(uniformized_share(tau, gamma)) / gamma
        self._time += tau
        self._weighted_cost += weight * outcome["cost"][env_index].item()
        self._weighted_time += weight * tau
        period = ShownPeriod(
            config=outcome["config"][env_index].item(),
            target=outcome["target"][env_index].item(),
            tau=tau,
            compromised=outcome["compromised"][env_index].item(),
            end=self._time,
            cost_rate=self._weighted_cost / self._weighted_time,
        )
        self.periods.append(period)

    def to_state(self) -> dict[str, object]:
        """What a pickle stores."""
        return {
            "start": self.start,
            "periods": [tuple(period) for period in self.periods],
            "sums": (self._time, self._weighted_cost, self._weighted_time),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue the timeline whose `to_state` gave this."""
        self.start = state["start"]
        self.periods.extend(ShownPeriod(*period) for period in state["periods"])
        self._time, self._weighted_cost, self._weighted_time = state["sums"]

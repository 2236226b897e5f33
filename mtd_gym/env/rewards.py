"""Rewards that agree with the objective Σc / Στ, from what an agent sees and does.

Each takes the periods of one step, as arrays with an entry for each game. `share` is the part of a
period that the step stands for: 1, less under uniformized dynamics, and 0 if the game only reset.
"""

from typing import Any

import numpy as np


class RunningRate:
    """Pays −(c − ρτ). ρ = Σc / Στ over all games, with steps fading over about `memory`."""

    def __init__(self, memory: int) -> None:
        self._keep = 1 - 1 / memory
        self.clear()

    def clear(self) -> None:
        self._cost = self._time = 0.0

    @property
    def cost_rate(self) -> float:
        return self._cost / self._time if self._time else 0.0

    def pay(self, cost: Any, tau: Any, share: Any) -> Any:
        cost, tau = cost * share, tau * share
        self._cost = self._keep * self._cost + float(np.sum(cost))
        self._time = self._keep * self._time + float(np.sum(tau))
        return self.cost_rate * tau - cost


class EpisodeRate:
    """Pays so that a game's first t rewards add up to −t ρ_t, where ρ_t is their Σc / Στ.

    A return is then a sum of the −ρ_t with weights that are never negative, whatever the discount.
    So waste cannot pay, as it would by raising the ρ in −(c − ρτ) for the rest of an episode.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self, games: Any = True) -> None:
        """`games` is a mask."""
        if games is True:
            self._sums: Any = (0.0, 0.0, 0.0)  # the cost, the time and the steps of each game
        else:
            self._sums = tuple(np.where(games, 0.0, each) for each in self._sums)

    @property
    def cost_rate(self) -> Any:
        cost, time, _ = self._sums
        return cost / np.where(time > 0, time, 1.0)

    def pay(self, cost: Any, tau: Any, share: Any) -> Any:
        paid, spent, steps = self._sums
        before = steps * self.cost_rate
        self._sums = paid + cost * share, spent + tau * share, steps + (tau > 0)
        return before - self._sums[2] * self.cost_rate


class Advantage:
    """Pays −(c − ρτ + p·h − h_i) / c̄, and moves ρ and h towards making that zero on average.

    c̄ is the mean cost of a step, which removes the units. h_i looks back about `memory` visits to
    state i, and ρ and c̄ as far as n states take for those.
    """

    def __init__(self, n: int, memory: int) -> None:
        self._n, self._memory = n, memory
        self.clear()

    def clear(self) -> None:
        self.cost_rate, self.values = 0.0, np.zeros(self._n)
        self._cost = self._time = self._steps = 0.0
        self._visits = np.zeros(self._n)

    def pay(
        self, states: np.ndarray, p: np.ndarray, cost: np.ndarray, tau: np.ndarray, share: Any
    ) -> np.ndarray:
        n, playing = self._n, tau > 0
        share = share * playing
        if not (count := np.count_nonzero(playing)):
            return np.zeros(len(tau))
        keep = n * self._memory / (n * self._memory + count)
        self._cost = keep * self._cost + float(share @ cost)
        self._time = keep * self._time + float(share @ tau)
        self._steps = keep * self._steps + count

        owed = cost + p @ self.values - self.values[states]
        self.cost_rate += float(share @ (owed - self.cost_rate * tau)) / self._time
        excess = share * (owed - self.cost_rate * tau)

        self._visits *= self._memory / (self._memory + np.bincount(states, playing, n))
        self._visits += np.bincount(states, share, n)
        self.values += np.bincount(states, excess, n) / np.where(self._visits, self._visits, 1.0)
        self.values -= self.values.min()
        return -excess / (self._cost / self._steps or 1.0)

"""Rewards that agree with the objective Σc / Στ, from what an agent sees and does.

Each takes the periods of one step, as arrays with an entry for each game. `share` is the part of a
period that the step stands for: 1, less under uniformized dynamics, and 0 if the game only reset.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class RunningRate:
    """Pays −(c − ρτ). ρ = Σc / Στ over all games, and each step keeps this share of the sums."""

    keep: float
    cost: float = 0.0
    time: float = 0.0

    def clear(self) -> None:
        self.cost = self.time = 0.0

    @property
    def cost_rate(self) -> float:
        return self.cost / self.time if self.time else 0.0

    def pay(self, cost: Any, tau: Any, share: Any) -> Any:
        cost, tau = cost * share, tau * share
        self.cost = self.keep * self.cost + float(np.sum(cost))
        self.time = self.keep * self.time + float(np.sum(tau))
        return self.cost_rate * tau - cost


@dataclass
class EpisodeRate:
    """Pays so that a game's first t rewards add up to −t ρ_t, where ρ_t is their Σc / Στ.

    A return is then a sum of the −ρ_t with weights that are never negative, whatever the discount.
    So waste cannot pay, as it would by raising the ρ in −(c − ρτ) for the rest of an episode.
    """

    cost: Any = 0.0
    time: Any = 0.0
    steps: Any = 0

    def clear(self, games: Any = True) -> None:
        """`games` is a mask."""
        sums = self.cost, self.time, self.steps
        self.cost, self.time, self.steps = (np.where(games, 0, each) for each in sums)

    @property
    def cost_rate(self) -> Any:
        return self.cost / np.where(self.time > 0, self.time, 1.0)

    def pay(self, cost: Any, tau: Any, share: Any) -> Any:
        before = self.steps * self.cost_rate
        self.cost, self.time = self.cost + cost * share, self.time + tau * share
        self.steps = self.steps + (tau > 0)
        return before - self.steps * self.cost_rate


@dataclass
class Advantage:
    """Pays −(c − ρτ + p·h − h_i) / c̄, and moves ρ and h towards making that zero on average.

    c̄ is the mean cost of a step, which removes the units. h_i looks back about `memory` visits to
    state i, and ρ and c̄ as far as n states take for those.
    """

    memory: int
    values: np.ndarray  # h
    visits: np.ndarray  # to each state; this and the three sums below fade
    cost: float = 0.0
    time: float = 0.0
    steps: float = 0.0
    cost_rate: float = 0.0  # ρ

    def clear(self) -> None:
        self.values, self.visits = np.zeros((2, len(self.values)))
        self.cost = self.time = self.steps = self.cost_rate = 0.0

    def pay(
        self, states: np.ndarray, p: np.ndarray, cost: np.ndarray, tau: np.ndarray, share: Any
    ) -> np.ndarray:
        n, playing = len(self.values), tau > 0
        share = share * playing
        if not (count := int(np.count_nonzero(playing))):
            return np.zeros(len(tau))
        keep = n * self.memory / (n * self.memory + count)
        self.cost = keep * self.cost + float(share @ cost)
        self.time = keep * self.time + float(share @ tau)
        self.steps = keep * self.steps + count

        owed = cost + p @ self.values - self.values[states]
        self.cost_rate += float(share @ (owed - self.cost_rate * tau)) / self.time
        excess = share * (owed - self.cost_rate * tau)

        self.visits *= self.memory / (self.memory + np.bincount(states, playing, n))
        self.visits += np.bincount(states, share, n)
        self.values += np.bincount(states, excess, n) / np.where(self.visits, self.visits, 1.0)
        self.values -= self.values.min()
        return -excess / (self.cost / self.steps or 1.0)

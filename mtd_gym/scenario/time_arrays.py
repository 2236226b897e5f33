"""The attack times of one game, or of each game in a batch, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime, Parametric
from mtd_gym.scenario.laws import LAWS

_BY_NUMBER = list(LAWS.values())
EXPONENTIAL, OTHER = list(LAWS).index("exponential"), -1


class TimeArrays:
    """Exact overshoots and quantiles, with one call for each parametric law.

    Each array has an entry for each game and attack. With one game, it serves all rows of a batch.
    """

    def __init__(self, games: int, attacks: int) -> None:
        self.laws = np.full((games, attacks), EXPONENTIAL)  # a place in LAWS, or OTHER
        self.parameters = np.ones((2, games, attacks))
        self.others: Any = np.full((games, attacks), None)  # logs and SciPy's laws, as objects
        self._cells: dict[int, tuple[np.ndarray, ...]] | None = None  # where each law stands

    @classmethod
    def of(cls, times: Sequence[AttackTime]) -> "TimeArrays":
        arrays = cls(1, len(times))
        arrays.put(0, times)
        return arrays

    def put(self, game: int, times: Sequence[AttackTime]) -> None:
        """Replace one game's. Any spare room is left exponential."""
        self.laws[game], self.parameters[:, game], self.others[game] = EXPONENTIAL, 1.0, None
        for k, time in enumerate(times):
            if isinstance(time, Parametric):
                self.laws[game, k] = list(LAWS).index(time.law)
                self.parameters[: len(time.parameters), game, k] = time.parameters
            else:
                self.laws[game, k], self.others[game, k] = OTHER, time
        self._cells = None

    def of_games(self, games: np.ndarray) -> "TimeArrays":
        part = TimeArrays(0, 0)
        part.laws, part.others = self.laws[games], self.others[games]
        part.parameters = self.parameters[:, games]
        return part

    def overshoot(self, tau: np.ndarray) -> np.ndarray:
        """E[(τ − a_k)⁺], with a row for each τ."""
        cells, for_all = self._by_law(), len(self.laws) == 1
        if len(cells) == 1 and OTHER not in cells:
            return self._call("overshoot", next(iter(cells)), tau[:, None], self.parameters)
        table = np.empty((len(tau), self.laws.shape[1]))
        rows: Any
        for law, (games, attacks) in cells.items():
            if law == OTHER:
                for game, k in zip(games.tolist(), attacks.tolist(), strict=True):
                    rows = slice(None) if for_all else slice(game, game + 1)
                    table[rows, k] = self.others[game, k].overshoot(tau[rows])
            else:
                parameters = self.parameters[:, games, attacks]
                rows, periods = (slice(None), tau[:, None]) if for_all else (games, tau[games])
                table[rows, attacks] = self._call("overshoot", law, periods, parameters)
        return table

    def quantile(self, rows: np.ndarray, attacks: np.ndarray, u: np.ndarray) -> np.ndarray:
        """For each of these rows, the time of its attack at its u."""
        cells, games = self._by_law(), 0 if len(self.laws) == 1 else rows
        parameters = self.parameters[:, games, attacks]
        if len(cells) == 1 and OTHER not in cells:
            return self._call("quantile", next(iter(cells)), u, parameters)
        laws, others = self.laws[games, attacks], self.others[games, attacks]
        times = np.empty(len(u))
        for law in set(laws.tolist()) - {OTHER}:
            own = laws == law
            times[own] = self._call("quantile", law, u[own], parameters[:, own])
        for time in set(others[laws == OTHER].tolist()):
            own = others == time
            times[own] = time.quantile(u[own])
        return times

    def _by_law(self) -> dict[int, tuple[np.ndarray, ...]]:
        if self._cells is None:
            present = np.flatnonzero(np.bincount(self.laws.ravel() - OTHER)) + OTHER
            self._cells = {law: np.nonzero(self.laws == law) for law in present.tolist()}
        return self._cells

    @staticmethod
    def _call(function: str, number: int, at: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        law = _BY_NUMBER[number]
        return getattr(law, function)(at, *[parameters[k] for k in range(len(law.checks))])

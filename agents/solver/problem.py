"""The link between a scenario and the solver for its inner problems.

A state's inner problem is to find the move probabilities p that minimise the attack loss plus
Σ_j θ_j p_j, for one period. θ_j is the cost of the move to configuration j, with any relative
values included. The period enters only through a row w of exposures. That row has one entry for
each configuration in the paper's game. With shared attacks it has the weight W of each group of
attacks, as bases.py defines it.
"""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solver.minmax import MinMax
from mtd_gym.agents.solver.progress import SolverProgress

if TYPE_CHECKING:
    from mtd_gym.agents.solver.shared import SharedAttacks


class InnerSolver(Protocol):
    """A solver for the inner problems of several states, each of which has its own θ.

    Its values are in money, and are never above the true optimum. A caller may say which values it
    needs exactly. The others may then be mere lower bounds, which saves solving LPs.
    """

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray:
        """The optimum for each of some pairs of a state and a period, with shape (pairs,).

        Args:
            w: One row of exposures for each period, from `SolverProblem.exposure`.
            states: The state of each pair, with shape (pairs,).
            rows: Each pair's row in w, with shape (pairs,).
            ceilings: A number for each pair. A value above its ceiling may be only a bound.
        """

    def table(
        self, w: np.ndarray, periods: np.ndarray, shifts: np.ndarray | None = None
    ) -> np.ndarray:
        """The optimum for every state and every period, with shape (states, periods).

        In state i, the value that makes (value − shifts[i]) / period least is exact. The others
        may be only bounds.

        Args:
            w: One row of exposures for each period.
            periods: Those periods.
            shifts: A number for each state. The default is 0.
        """

    def minimisers(self, w: np.ndarray) -> np.ndarray:
        """The best p of each state, with shape (states, n), given a row of w for each state."""


class SolverProblem:
    """A scenario prepared for the solver: it gives the exposures and the inner solver that fit.

    Attributes:
        scenario: The scenario.
        progress: The status line of the work on it.
        shared: The LP and its stored bases if the scenario has shared attacks or several
            attackers, and otherwise None.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.progress = SolverProgress()
        self.shared: SharedAttacks | None = None
        if not scenario.attacks.is_separate:
            from mtd_gym.agents.solver import shared  # only now, since it loads HiGHS

            self.shared = shared.SharedAttacks(scenario.attacks, scenario.min_probability)

    def exposure(self, periods: np.ndarray) -> np.ndarray:
        """The inner problem's row w for each period, on a new last axis."""
        return self._inner_exposure(self.scenario.attacks.exposure(periods))

    def inner(self, theta: np.ndarray) -> InnerSolver:
        """The inner solver for these costs of the moves, which have shape (states, n)."""
        if self.shared is None:
            return MinMax(theta, self.scenario.min_probability)
        from mtd_gym.agents.solver.shared import LazyLP

        return LazyLP(self.shared, theta, self.progress.tick)

    def optima(self, inner: InnerSolver, periods: np.ndarray) -> np.ndarray:
        """The exact inner optimum at each of `periods`, which has a row for each state."""
        state_count, periods_per_state = periods.shape
        distinct_periods, rows = np.unique(periods.ravel(), return_inverse=True)
        states = np.arange(state_count).repeat(periods_per_state)
        return inner.values(self.exposure(distinct_periods), states, rows).reshape(periods.shape)

    def best_move(self, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The best move probabilities for one inner problem, with shape (n,).

        No stored basis is used, so earlier calls do not affect the result, even in a tie.

        Args:
            theta: The cost of each move, with shape (n,).
            w: The exposure of each of the scenario's attacks, with shape (attacks,).
        """
        if self.shared is not None:
            return self.shared.best_move(theta, self._inner_exposure(w))
        return self.inner(theta[None]).minimisers(self._inner_exposure(w[None]))[0]

    def _inner_exposure(self, attack_exposure: np.ndarray) -> np.ndarray:
        """Convert the last axis from attacks to configurations, or to groups of attacks."""
        if self.shared is not None:
            return self.shared.group_weights(attack_exposure)
        return self.scenario.attacks.exposure_if_known(attack_exposure)

"""A scenario as the solver sees it: the w of its inner problems, and the method for them."""

from typing import Any, Protocol

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.solver.minmax import MinMax
from mtd_gym.agents.solver.progress import Progress


class Inner(Protocol):
    """The inner problems of several states. MinMax describes the methods."""

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray: ...

    def table(
        self, w: np.ndarray, periods: np.ndarray, shifts: np.ndarray | None = None
    ) -> np.ndarray: ...

    def minimisers(self, w: np.ndarray) -> np.ndarray: ...


class Problem:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.progress = scenario, Progress()
        self.shared: Any = None
        attacks = scenario.attacks
        if not attacks.is_separate:
            from mtd_gym.agents.solver.shared import SharedAttacks  # loads HiGHS

            self.shared = SharedAttacks(attacks, scenario.min_probability)

    def exposure(self, periods: np.ndarray) -> np.ndarray:
        return self.weights(self.scenario.attacks.exposure(periods))

    def weights(self, w: np.ndarray) -> np.ndarray:
        """From each attack's w to what the inner problem takes."""
        return self.shared.weights(w) if self.shared else self.scenario.attacks.if_known(w)

    def optima(self, inner: Inner, periods: np.ndarray) -> np.ndarray:
        """The inner optimum of each state, for each of the periods in its row."""
        distinct, rows = np.unique(periods.ravel(), return_inverse=True)
        states = np.arange(len(periods)).repeat(periods.shape[1])
        return inner.values(self.exposure(distinct), states, rows).reshape(periods.shape)

    def best_move(self, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The best p for one θ and each attack's w. No earlier call bears on it, even in a tie."""
        if self.shared:
            return self.shared.best_move(theta, self.weights(w))
        return self.inner(theta[None]).minimisers(self.weights(w[None]))[0]

    def inner(self, theta: np.ndarray) -> Inner:
        if self.shared is None:
            return MinMax(theta, self.scenario.min_probability)
        from mtd_gym.agents.solver.shared import LazyLP

        return LazyLP(self.shared, theta, self.progress.tick)

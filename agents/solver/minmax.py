"""The paper's inner problem, solved exactly for every feasible α:

    min over p ≥ α with Σp = 1   of   max_j w_j p_j + Σ_j θ_j p_j.

Fix the level z = max_j w_j p_j, which is at least α max w. The best p then fills configurations up
to z / w_j, cheapest θ first. The objective is convex in z, with slope 1 − Σ_j (θ_k − θ_j) / w_j
over the filled j while k is being filled. So we lower z, bringing in one configuration after
another, until that slope stops being positive or z reaches its floor.
"""

import numpy as np

from mtd_gym.utils.jit import jit

_NEGLIGIBLE = 1e-200  # a smaller w counts as zero, since θ / w could overflow


@jit
def _level(
    w: np.ndarray, floor: float, theta: np.ndarray, order: np.ndarray, alpha: float
) -> tuple[float, int, float]:
    """The best z, the rank of the last configuration used, and the objective less αΣθ."""
    n = len(w)
    mass = max(1.0 - n * alpha, 0.0)  # the probability that ranks 0 to k share
    capacity = weighted = filled = pressure = 0.0  # Σ 1/w, Σ θ/w, Σ θ and Σ (θ_k − θ)/w so far
    for k in range(n):
        j = order[k]
        mass += alpha
        inverse = 1.0 / w[j]
        if w[j] < _NEGLIGIBLE or mass <= floor * (capacity + inverse):
            z = floor
            break
        if k + 1 < n:
            pressure += (theta[order[k + 1]] - theta[j]) * (capacity + inverse)
        if k + 1 == n or pressure >= 1.0:
            z = mass / (capacity + inverse)
            break
        capacity += inverse
        weighted += theta[j] * inverse
        filled += theta[j]
    return z, k, z + z * weighted - alpha * filled + theta[j] * (mass - alpha - z * capacity)


@jit
def _values(
    w: np.ndarray,
    floors: np.ndarray,
    theta: np.ndarray,
    order: np.ndarray,
    alpha: float,
    states: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    values = np.empty(len(states))
    for pair in range(len(states)):
        i, row = states[pair], rows[pair]
        values[pair] = _level(w[row], floors[row], theta[i], order[i], alpha)[2]
    return values


@jit
def _minimisers(
    w: np.ndarray, floors: np.ndarray, theta: np.ndarray, order: np.ndarray, alpha: float
) -> np.ndarray:
    count, n = w.shape
    p = np.empty((count, n))
    for i in range(count):
        z, last, _ = _level(w[i], floors[i], theta[i], order[i], alpha)
        spare = max(1.0 - n * alpha, 0.0)
        for j in range(n):
            p[i, j] = alpha
        for k in range(last):
            j = order[i, k]
            p[i, j] = max(z / w[i, j], alpha)
            spare -= p[i, j] - alpha
        # Capped, so that rounding in `spare` cannot lift a large w above the level.
        j = order[i, last]
        p[i, j] += max(spare, 0.0)
        if w[i, j] >= _NEGLIGIBLE and p[i, j] * w[i, j] > z > 0:
            p[i, j] = max(z / w[i, j], alpha)
    return p


class MinMax:
    """The inner problems of several states, one row of θ each. One sort serves every w."""

    def __init__(self, theta: np.ndarray, alpha: float) -> None:
        self._theta, self._alpha = theta, alpha
        self._order = np.argsort(theta, axis=1)
        self._at_floor = alpha * theta.sum(axis=1)

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray:
        """The optimum for each pair of a state and a row of w. Ceilings save nothing here."""
        floors = self._alpha * w.max(axis=1)
        rest = _values(w, floors, self._theta, self._order, self._alpha, states, rows)
        return rest + self._at_floor[states]

    def table(self, w: np.ndarray, periods: object = None, shifts: object = None) -> np.ndarray:
        """The optimum for every state (axis 0) and every row of w (axis 1), wanted or not."""
        states, rows = np.divmod(np.arange(len(self._theta) * len(w)), len(w))
        return self.values(w, states, rows).reshape(-1, len(w))

    def minimisers(self, w: np.ndarray) -> np.ndarray:
        """The best p of each state, given one row of w for each state."""
        return _minimisers(w, self._alpha * w.max(axis=1), self._theta, self._order, self._alpha)

"""The inner problem of the paper's game, solved exactly for every feasible α:

    min over p ≥ α with Σp = 1   of   max_j w_j p_j + Σ_j θ_j p_j.

Here p_j is the probability of moving to configuration j, α is the floor on it, w_j is that
configuration's exposure, and θ_j is the cost of the move, with any relative values included.

The method is water filling. Fix the level z = max_j w_j p_j, which is at least α max w. The best p
then fills configurations up to z / w_j, cheapest θ first. The objective is convex in z, with slope
1 − Σ_j (θ_k − θ_j) / w_j over the filled j while k is being filled. So we lower z, bringing in one
configuration after another, until that slope stops being positive or z reaches its least value.
"""

import numpy as np

from mtd_gym.utils.jit import jit

_NEGLIGIBLE_EXPOSURE = 1e-200  # a smaller w counts as zero, since θ / w could overflow


@jit
def _best_level(
    w: np.ndarray, min_level: float, theta: np.ndarray, order: np.ndarray, alpha: float
) -> tuple[float, int, float]:
    """Solve one inner problem for its level z.

    Args:
        w: The exposures, with shape (n,).
        min_level: The least feasible z, which is α max w.
        theta: The costs of the moves, with shape (n,).
        order: The configurations, sorted by θ. A configuration's rank is its place in this order.
        alpha: The floor on every probability.

    Returns:
        The best z, the rank of the last configuration that is used, and the objective less αΣθ.
    """
    n = len(w)
    mass = max(1.0 - n * alpha, 0.0)  # the probability that the ranks up to `rank` share
    # Sums over the configurations that are filled up to the level:
    capacity = 0.0  # Σ 1/w, the probability that they hold for each unit of z
    capacity_cost = 0.0  # Σ θ/w, the cost of that probability
    filled_theta = 0.0  # Σ θ
    overflow_cost = 0.0  # Σ (θ_next − θ)/w, the cost of passing it on; the slope is 1 minus this
    for rank in range(n):
        j = order[rank]
        mass += alpha
        inverse_w = 1.0 / w[j]
        if w[j] < _NEGLIGIBLE_EXPOSURE or mass <= min_level * (capacity + inverse_w):
            z = min_level  # even at the least level, j can hold all that is left
            break
        if rank + 1 < n:
            overflow_cost += (theta[order[rank + 1]] - theta[j]) * (capacity + inverse_w)
        if rank + 1 == n or overflow_cost >= 1.0:
            z = mass / (capacity + inverse_w)  # no further configuration would pay
            break
        capacity += inverse_w
        capacity_cost += theta[j] * inverse_w
        filled_theta += theta[j]
    last_above_floor = mass - alpha - z * capacity  # p_j − α of the last configuration
    return z, rank, z + z * capacity_cost - alpha * filled_theta + theta[j] * last_above_floor


@jit
def _values(
    w: np.ndarray,
    min_levels: np.ndarray,
    theta: np.ndarray,
    order: np.ndarray,
    alpha: float,
    states: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """The optimum less αΣθ, for each pair of a state's θ and a row of w."""
    values = np.empty(len(states))
    for pair in range(len(states)):
        state = states[pair]
        row = rows[pair]
        _, _, value = _best_level(w[row], min_levels[row], theta[state], order[state], alpha)
        values[pair] = value
    return values


@jit
def _minimisers(
    w: np.ndarray, min_levels: np.ndarray, theta: np.ndarray, order: np.ndarray, alpha: float
) -> np.ndarray:
    """The best p for each state i, whose exposures are row i of w."""
    state_count, n = w.shape
    p = np.empty((state_count, n))
    for i in range(state_count):
        z, last_rank, _ = _best_level(w[i], min_levels[i], theta[i], order[i], alpha)
        spare = max(1.0 - n * alpha, 0.0)  # the probability above the floor that is left to place
        for j in range(n):
            p[i, j] = alpha
        for rank in range(last_rank):
            j = order[i, rank]
            p[i, j] = max(z / w[i, j], alpha)
            spare -= p[i, j] - alpha

        # The last configuration takes the rest. Rounding in `spare` could lift one with a large w
        # above the level, so it is capped.
        j = order[i, last_rank]
        p[i, j] += max(spare, 0.0)
        if w[i, j] >= _NEGLIGIBLE_EXPOSURE and z > 0 and p[i, j] * w[i, j] > z:
            p[i, j] = max(z / w[i, j], alpha)
    return p


class MinMax:
    """The `InnerSolver` for the paper's game. That protocol gives the shapes of the arrays.

    It sorts each state's θ once, and that order serves for every w. All its values are exact, so
    it ignores the arguments that say where a bound would be enough.

    Args:
        theta: The cost of each move in each state, with shape (states, n).
        alpha: The floor on every probability.
    """

    def __init__(self, theta: np.ndarray, alpha: float) -> None:
        self._theta = theta
        self._alpha = alpha
        self._order = np.argsort(theta, axis=1)
        self._floor_costs = alpha * theta.sum(axis=1)

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray:
        """The optimum for each pair of a state and a row of w."""
        min_levels = self._alpha * w.max(axis=1)
        above_floor = _values(w, min_levels, self._theta, self._order, self._alpha, states, rows)
        return above_floor + self._floor_costs[states]

    def table(
        self, w: np.ndarray, periods: np.ndarray | None = None, shifts: np.ndarray | None = None
    ) -> np.ndarray:
        """The optimum for every state (axis 0) and every row of w (axis 1)."""
        states, rows = all_pairs(len(self._theta), len(w))
        return self.values(w, states, rows).reshape(-1, len(w))

    def minimisers(self, w: np.ndarray) -> np.ndarray:
        """The best p of each state, given one row of w for each state."""
        min_levels = self._alpha * w.max(axis=1)
        return _minimisers(w, min_levels, self._theta, self._order, self._alpha)


def all_pairs(state_count: int, row_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The state and the row of every cell in a table of states by rows, in row-major order."""
    return np.divmod(np.arange(state_count * row_count), row_count)

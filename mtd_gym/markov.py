"""Long-run behaviour of a Markov chain whose transitions are all positive."""

import numpy as np

from mtd_gym.jit import jit


@jit
def _state_reduction(chain: np.ndarray) -> np.ndarray:
    """The method of Grassmann, Taksar and Heyman. Overwrites `chain`."""
    n = len(chain)
    for k in range(n - 1, 0, -1):
        leaving = 0.0
        for j in range(k):
            leaving += chain[k, j]
        for i in range(k):
            chain[i, k] /= leaving
            through = chain[i, k]
            for j in range(k):
                chain[i, j] += through * chain[k, j]
    weights = np.zeros(n)
    weights[0] = 1.0
    for i in range(n):
        for k in range(i + 1, n):
            weights[k] += weights[i] * chain[i, k]
    return weights


def stationary(transitions: np.ndarray) -> np.ndarray:
    """π with πP = π. Nothing is subtracted, so nearly decomposable chains stay accurate."""
    weights = _state_reduction(transitions.copy())
    return weights / weights.sum()


def relative_values(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    """g and h with h = c − gτ + Ph and min h = 0."""
    # The extra 1e-14 keeps the system regular when α is below rounding error.
    system = -transitions
    system.flat[:: len(system) + 1] += 1 + 1e-14
    unit = periods.max()
    system[:, 0] = periods / unit  # h[0] = 0 frees this column for g
    values = np.linalg.solve(system, costs)
    gain, values[0] = values[0] / unit, 0.0
    return float(gain), values - values.min()

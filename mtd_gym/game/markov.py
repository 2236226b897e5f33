"""Long-run behaviour of a Markov chain whose transitions are all positive."""

import numpy as np

from mtd_gym.utils.jit import jit

_RARE = 1e-6  # LU factors lose about as many digits as the rarest transition has zeros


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
    method = _by_reduction if transitions.min() < _RARE else _by_factoring
    gain, values = method(transitions, costs, periods)
    return float(gain), values - values.min()


def _by_factoring(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    system = -transitions
    system.flat[:: len(system) + 1] += 1
    unit = periods.max()
    system[:, 0] = periods / unit  # h[0] = 0 frees this column for g
    values = np.linalg.solve(system, costs)
    gain, values[0] = values[0] / unit, 0.0
    return gain, values


def _by_reduction(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    """Slower, but accurate for any α. Eliminates the least visited state first."""
    visits = stationary(transitions)
    gain = visits @ costs / (visits @ periods)
    order = np.argsort(-visits, kind="stable")
    chain, excess = transitions[np.ix_(order, order)], (costs - gain * periods)[order]
    _state_reduction(chain)
    for k in range(len(chain) - 1, 0, -1):
        excess[:k] += chain[:k, k] * excess[k]
    values = np.zeros(len(chain))
    for k in range(1, len(chain)):
        values[k] = (excess[k] + chain[k, :k] @ values[:k]) / chain[k, :k].sum()
    return gain, values[np.argsort(order)]

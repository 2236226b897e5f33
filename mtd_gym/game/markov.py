"""The long-run behaviour of a Markov chain in which every transition has a positive probability.

``transitions`` is the n × n matrix P, whose row i has the probabilities of moving from state i.
"""

import numpy as np

from mtd_gym.utils.jit import jit

# An LU factorisation loses about as many digits as the rarest transition has leading zeros.
_RAREST_FOR_LU = 1e-6


def stationary(transitions: np.ndarray) -> np.ndarray:
    """The stationary distribution π, with πP = π: the share of all steps that start in each state.

    Nothing is subtracted on the way, so it stays accurate even if some transitions are very rare.
    """
    weights = _state_reduction(transitions.copy())
    return weights / weights.sum()


def relative_values(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    """A policy's long-run cost per unit time ρ, and the relative value h of each state.

    They solve h = c − ρτ + Ph, with min h = 0. So h_i is what starting in state i adds to the total
    cost, compared with starting in the best state.

    Args:
        transitions: P.
        costs: The expected cost c of the period that follows each state, with shape (n,).
        periods: The length τ of that period, with shape (n,).
    """
    if transitions.min() < _RAREST_FOR_LU:
        cost_rate, values = _values_by_state_reduction(transitions, costs, periods)
    else:
        cost_rate, values = _values_by_lu(transitions, costs, periods)
    return float(cost_rate), values - values.min()


@jit
def _state_reduction(chain: np.ndarray) -> np.ndarray:
    """Weights in proportion to π, by the method of Grassmann, Taksar and Heyman.

    It removes the states from the last to the second, and leaves the reduced chains in ``chain``.
    """
    n = len(chain)
    for k in range(n - 1, 0, -1):
        leaving = 0.0
        for j in range(k):
            leaving += chain[k, j]
        for i in range(k):
            chain[i, k] /= leaving
            through_k = chain[i, k]
            for j in range(k):
                chain[i, j] += through_k * chain[k, j]
    weights = np.zeros(n)
    weights[0] = 1.0
    for i in range(n):
        for k in range(i + 1, n):
            weights[k] += weights[i] * chain[i, k]
    return weights


def _values_by_lu(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    """Solve (I − P)h + ρτ = c as one linear system."""
    system = -transitions
    system.flat[:: len(system) + 1] += 1  # the diagonal
    # Fixing h[0] = 0 frees the first column for ρ. It is scaled to the size of the other columns.
    longest = periods.max()
    system[:, 0] = periods / longest
    values = np.linalg.solve(system, costs)
    cost_rate = values[0] / longest
    values[0] = 0.0
    return cost_rate, values


def _values_by_state_reduction(
    transitions: np.ndarray, costs: np.ndarray, periods: np.ndarray
) -> tuple[float, np.ndarray]:
    """Slower, but accurate however rare a transition is. Removes the least visited state first."""
    visits = stationary(transitions)
    cost_rate = visits @ costs / (visits @ periods)
    order = np.argsort(-visits, kind="stable")
    chain = transitions[np.ix_(order, order)]
    excess_costs = (costs - cost_rate * periods)[order]
    _state_reduction(chain)
    for k in range(len(chain) - 1, 0, -1):
        excess_costs[:k] += chain[:k, k] * excess_costs[k]
    values = np.zeros(len(chain))
    for k in range(1, len(chain)):
        values[k] = (excess_costs[k] + chain[k, :k] @ values[:k]) / chain[k, :k].sum()
    return cost_rate, values[np.argsort(order)]

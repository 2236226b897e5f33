"""The inner LP at a known basis, in our own arithmetic.

With x = p − α ≥ 0, attack g of attacker y, and its weight W_g = s_y w_g:

    min Σ_y z_y + θ·p   subject to   W_g Σ_j A_gj p_j ≤ z_y,   Σp = 1.

A basis names the columns (x_j, then z_y) and the rows (each g, then the sum) of a square system.
Its solution, made feasible, gives an upper bound. Its dual, made a mixed attack q, gives the lower
bound min over feasible p of Σ_j p_j (θ_j + Σ_g q_g A_gj W_g). Both hold for any basis, and they
meet if it is optimal. So a basis found for one period or round settles most others.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym.utils.jit import jit

_MET = 1e-12


class Shape(NamedTuple):
    """Attack g affects members[offsets[g]:offsets[g + 1]]."""

    reach: np.ndarray
    owners: np.ndarray
    offsets: np.ndarray
    members: np.ndarray
    attackers: int
    alpha: float


class Bases(NamedTuple):
    """For each state, the bases found so far. `recent` ranks them, the last useful one first."""

    columns: np.ndarray
    rows: np.ndarray
    sizes: np.ndarray
    recent: np.ndarray

    @classmethod
    def empty(cls, states: int, slots: int, largest: int) -> "Bases":
        columns, rows = (np.zeros((states, slots, largest), np.int16) for _ in range(2))
        recent = np.tile(np.arange(slots), (states, 1))
        return cls(columns, rows, np.zeros((states, slots), np.int64), recent)

    def add(self, state: int, columns: np.ndarray, rows: np.ndarray) -> None:
        slot, size = self.recent[state, -1], len(rows)
        self.columns[state, slot, :size], self.rows[state, slot, :size] = columns, rows
        self.sizes[state, slot] = size
        _promote(self.recent[state], self.recent.shape[1] - 1)


@jit
def _promote(recent: np.ndarray, rank: int) -> None:
    for k in range(rank, 0, -1):
        recent[k], recent[k - 1] = recent[k - 1], recent[k]


@jit
def _solve_both(matrix: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> bool:
    """Solve M primal = primal and Mᵀ dual = dual in place, by one LU. False if M is singular."""
    size = len(primal)
    swaps = np.empty(size, np.int64)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if matrix[pivot, k] == 0:
            return False
        swaps[k] = pivot
        primal[k], primal[pivot] = primal[pivot], primal[k]
        for j in range(size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                factor = matrix[i, k] = matrix[i, k] / matrix[k, k]
                primal[i] -= factor * primal[k]
                for j in range(k + 1, size):
                    matrix[i, j] -= factor * matrix[k, j]
    for k in range(size):
        for i in range(k):
            dual[k] -= matrix[i, k] * dual[i]
        dual[k] /= matrix[k, k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            primal[k] -= matrix[k, j] * primal[j]
            dual[k] -= matrix[j, k] * dual[j]
        primal[k] /= matrix[k, k]
    for k in range(size - 1, -1, -1):
        dual[k], dual[swaps[k]] = dual[swaps[k]], dual[k]
    return bool(np.isfinite(primal.sum() + dual.sum()))


@jit
def _at_basis(
    shape: Shape,
    w: np.ndarray,
    theta: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    x: np.ndarray,
    q: np.ndarray,
) -> bool:
    """Fill in x and q, which need not be feasible."""
    n, size, alpha = len(theta), len(rows), shape.alpha
    matrix, primal, dual = np.zeros((size, size)), np.empty(size), np.empty(size)
    unit = w.max() or 1.0  # so that the pivots do not depend on the unit of money
    for a in range(size):
        g = rows[a]
        dual[a] = theta[columns[a]] / unit if columns[a] < n else 1.0
        if g == len(w):
            primal[a] = max(1 - n * alpha, 0.0)
            for b in range(size):
                matrix[a, b] = columns[b] < n
            continue
        primal[a] = -alpha * (shape.offsets[g + 1] - shape.offsets[g]) * w[g] / unit
        for b in range(size):
            if columns[b] < n:
                matrix[a, b] = shape.reach[g, columns[b]] * w[g] / unit
            elif columns[b] - n == shape.owners[g]:
                matrix[a, b] = -1.0
    if not _solve_both(matrix, primal, dual):
        return False
    x[:], q[:] = 0.0, 0.0
    for a in range(size):
        if columns[a] < n:
            x[columns[a]] = primal[a]
        if rows[a] < len(w):
            q[rows[a]] = -dual[a]
    return True


@jit
def lower_bound(shape: Shape, w: np.ndarray, theta: np.ndarray, q: np.ndarray) -> float:
    totals, prices = np.zeros(shape.attackers), theta.copy()
    for g in range(len(w)):
        totals[shape.owners[g]] += max(q[g], 0.0)
    for g in range(len(w)):
        if q[g] > 0:
            price = q[g] / totals[shape.owners[g]] * w[g]
            for place in range(shape.offsets[g], shape.offsets[g + 1]):
                prices[shape.members[place]] += price
    return shape.alpha * prices.sum() + max(1 - len(theta) * shape.alpha, 0.0) * prices.min()


@jit
def upper_bound(
    shape: Shape, w: np.ndarray, theta: np.ndarray, x: np.ndarray
) -> tuple[float, float]:
    """Turns x into a feasible p. Returns its objective, and the size of the terms in that."""
    n, total, value, magnitude = len(theta), 0.0, 0.0, 0.0
    for j in range(n):
        x[j] = max(x[j], 0.0)
        total += x[j]
    for j in range(n):
        x[j] = shape.alpha + max(1 - n * shape.alpha, 0.0) * (x[j] / total if total else 1 / n)
        value += x[j] * theta[j]
        magnitude += x[j] * abs(theta[j])
    worst = np.zeros(shape.attackers)
    for g in range(len(w)):
        hit = 0.0
        for place in range(shape.offsets[g], shape.offsets[g + 1]):
            hit += x[shape.members[place]]
        worst[shape.owners[g]] = max(worst[shape.owners[g]], hit * w[g])
    return value + worst.sum(), magnitude + worst.sum()


class Pairs(NamedTuple):
    """Inner problems, each of a state and a row of W, and what is known of their optima."""

    states: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    solved: np.ndarray
    p: np.ndarray  # behind each upper bound; it has no rows if they are not wanted


@jit
def tighten(
    shape: Shape,
    bases: Bases,
    w: np.ndarray,
    theta: np.ndarray,
    pairs: Pairs,
    chosen: np.ndarray,
    ceilings: np.ndarray,
    depth: int,
) -> None:
    """Try up to `depth` bases on each chosen pair, until it is solved or above its ceiling."""
    x, q = np.empty(theta.shape[1]), np.empty(w.shape[1])
    for pair in chosen:
        i, weights = pairs.states[pair], w[pairs.rows[pair]]
        for rank in range(depth):
            slot = bases.recent[i, rank]
            size = bases.sizes[i, slot]
            if size == 0:
                break
            columns, rows = bases.columns[i, slot, :size], bases.rows[i, slot, :size]
            if not _at_basis(shape, weights, theta[i], columns, rows, x, q):
                continue
            pairs.lower[pair] = max(pairs.lower[pair], lower_bound(shape, weights, theta[i], q))
            if pairs.lower[pair] <= ceilings[pair]:
                upper, magnitude = upper_bound(shape, weights, theta[i], x)
                if upper < pairs.upper[pair]:
                    pairs.upper[pair] = upper
                    if len(pairs.p):
                        pairs.p[pair] = x
                pairs.solved[pair] |= upper - pairs.lower[pair] <= _MET * magnitude
            if pairs.solved[pair] or pairs.lower[pair] > ceilings[pair]:
                _promote(bases.recent[i], rank)
                break

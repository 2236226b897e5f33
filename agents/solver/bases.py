"""Bounds on the inner LP of shared attacks from a known basis, computed without an LP solver.

The LP chooses the move probabilities p, and the loss z_y to each attacker y:

    minimise     Σ_y z_y + Σ_j θ_j p_j
    subject to   W_g Σ_j A_gj p_j ≤ z_y   for each group g of attacks, where y is its attacker,
                 Σ_j p_j = 1,   p_j ≥ α.

θ_j is the cost of the move to configuration j, and α is the floor. A_gj is 1 if group g affects j.
The weight W_g = s_y w_g is the group's exposure w_g times the probability s_y that its attacker
comes. In the code, W is `w`. The LP's variables are x_j = p_j − α ≥ 0, and the z_y.

A *basis* names the columns and the rows of a square system of equations. Column j < n is x_j, and
column n + y is z_y. Row g is the constraint of group g, and the row after the last group is Σp = 1.

- The system's solution, made feasible, gives an upper bound.
- Its dual solution, made into each attacker's probabilities q_g over its groups, gives the lower
  bound: the least Σ_j p_j (θ_j + Σ_g q_g A_gj W_g) over all feasible p.

Both bounds hold for any basis, and they meet if the basis is optimal. So a basis that was found for
one period or round settles most others.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym.utils.jit import jit

_BOUNDS_MET = 1e-12  # their greatest difference, relative to the size of the objective's terms


class LPStructure(NamedTuple):
    """The parts of the inner LP that are the same for all states and periods.

    Attributes:
        reach: A_gj, as booleans with shape (groups, n).
        owners: The attacker of each group, in ascending order, with shape (groups,).
        offsets: With `members`, the sparse form of `reach`. It has shape (groups + 1,).
        members: Group g affects the configurations ``members[offsets[g]:offsets[g + 1]]``.
        attacker_count: The number of attackers.
        alpha: The floor on every move probability.
    """

    reach: np.ndarray
    owners: np.ndarray
    offsets: np.ndarray
    members: np.ndarray
    attacker_count: int
    alpha: float


class BasisCache(NamedTuple):
    """The bases found so far, in a fixed number of slots for each state.

    Attributes:
        columns: The columns of each basis, with shape (states, slots, greatest size).
        rows: The rows of each basis, with the same shape.
        sizes: How many columns and rows each basis has, with shape (states, slots). It is 0 for an
            empty slot.
        recent: Each state's slots, the one that was last useful first, with shape (states, slots).
    """

    columns: np.ndarray
    rows: np.ndarray
    sizes: np.ndarray
    recent: np.ndarray

    @classmethod
    def empty(cls, states: int, slots: int, max_size: int) -> "BasisCache":
        """A cache with room for `slots` bases in each state, of up to `max_size` rows each."""
        return cls(
            columns=np.zeros((states, slots, max_size), np.int16),
            rows=np.zeros((states, slots, max_size), np.int16),
            sizes=np.zeros((states, slots), np.int64),
            recent=np.tile(np.arange(slots), (states, 1)),
        )

    def add(self, state: int, columns: np.ndarray, rows: np.ndarray) -> None:
        """Store a basis as the state's most recent, in place of its least recent."""
        last_rank = self.recent.shape[1] - 1
        slot = self.recent[state, last_rank]
        size = len(rows)
        self.columns[state, slot, :size] = columns
        self.rows[state, slot, :size] = rows
        self.sizes[state, slot] = size
        _move_to_front(self.recent[state], last_rank)


class InnerProblems(NamedTuple):
    """A batch of inner problems, with what is known so far of their optima.

    Each problem is a pair of a state and a row of W. Every array has one entry for each pair.

    Attributes:
        states: The state, which selects θ.
        rows: The row of W, which stands for a period. It is not a row of the LP.
        lower: The best lower bound on the optimum.
        upper: The best upper bound.
        solved: Whether `lower` counts as the optimum.
        p: The move probabilities behind `upper`, with shape (pairs, n). It has no rows if they are
            not wanted.
    """

    states: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    solved: np.ndarray
    p: np.ndarray


@jit
def _move_to_front(recent: np.ndarray, rank: int) -> None:
    for k in range(rank, 0, -1):
        recent[k], recent[k - 1] = recent[k - 1], recent[k]


@jit
def _solve_primal_and_dual(matrix: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> bool:
    """Solve M u = primal and Mᵀ v = dual, by one LU factorisation with partial pivoting.

    The factors overwrite the matrix M, and u and v overwrite `primal` and `dual`.

    Returns:
        False if M is singular, or a solution is not finite.
    """
    size = len(primal)

    # Factorise, and apply the same row swaps and eliminations to `primal`.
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
                factor = matrix[i, k] / matrix[k, k]
                matrix[i, k] = factor
                primal[i] -= factor * primal[k]
                for j in range(k + 1, size):
                    matrix[i, j] -= factor * matrix[k, j]

    # Substitute forwards with Uᵀ, for the dual.
    for k in range(size):
        for i in range(k):
            dual[k] -= matrix[i, k] * dual[i]
        dual[k] /= matrix[k, k]

    # Substitute backwards: with U for the primal, and with Lᵀ for the dual.
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            primal[k] -= matrix[k, j] * primal[j]
            dual[k] -= matrix[j, k] * dual[j]
        primal[k] /= matrix[k, k]

    # The dual has an entry for each row, so undo the swaps.
    for k in range(size - 1, -1, -1):
        dual[k], dual[swaps[k]] = dual[swaps[k]], dual[k]
    return bool(np.isfinite(primal.sum() + dual.sum()))


@jit
def _solve_at_basis(
    lp: LPStructure,
    w: np.ndarray,
    theta: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    x: np.ndarray,
    q: np.ndarray,
) -> bool:
    """Write a basis's solution into x and its dual solution into q. Neither need be feasible.

    Returns:
        False if the basis has no solution for this w. Then x and q are unchanged.
    """
    n = len(theta)
    sum_row = len(w)
    size = len(rows)
    unit = w.max()  # divides W and θ, so that the pivots do not depend on the unit of money
    if unit == 0:
        unit = 1.0

    matrix = np.zeros((size, size))
    primal = np.empty(size)  # the right-hand sides of the rows, and then the solution
    dual = np.empty(size)  # the costs of the columns, and then the dual solution
    for a in range(size):
        g = rows[a]
        dual[a] = theta[columns[a]] / unit if columns[a] < n else 1.0
        if g == sum_row:
            primal[a] = max(1 - n * lp.alpha, 0.0)
            for b in range(size):
                matrix[a, b] = 1.0 if columns[b] < n else 0.0
            continue
        member_count = lp.offsets[g + 1] - lp.offsets[g]
        primal[a] = -lp.alpha * member_count * w[g] / unit
        for b in range(size):
            if columns[b] < n:
                matrix[a, b] = lp.reach[g, columns[b]] * w[g] / unit
            elif columns[b] - n == lp.owners[g]:
                matrix[a, b] = -1.0
    if not _solve_primal_and_dual(matrix, primal, dual):
        return False

    x[:] = 0.0
    q[:] = 0.0
    for a in range(size):
        if columns[a] < n:
            x[columns[a]] = primal[a]
        if rows[a] < sum_row:
            q[rows[a]] = -dual[a]
    return True


@jit
def lower_bound(lp: LPStructure, w: np.ndarray, theta: np.ndarray, q: np.ndarray) -> float:
    """A lower bound on the LP's optimum: the cost of the best reply to a mixed attack.

    Args:
        lp: The LP's structure.
        w: The weight W of each group, with shape (groups,).
        theta: The cost of each move, with shape (n,).
        q: Any number for each group. Negative ones count as 0, and each attacker's are scaled to a
            sum of 1.
    """
    totals = np.zeros(lp.attacker_count)
    for g in range(len(w)):
        totals[lp.owners[g]] += max(q[g], 0.0)

    prices = theta.copy()  # of each move, with the expected attack loss added
    for g in range(len(w)):
        if q[g] > 0:
            loss = q[g] / totals[lp.owners[g]] * w[g]
            for index in range(lp.offsets[g], lp.offsets[g + 1]):
                prices[lp.members[index]] += loss

    # The best reply gives every move the floor, and the cheapest move all the rest.
    spare = max(1 - len(theta) * lp.alpha, 0.0)
    return lp.alpha * prices.sum() + spare * prices.min()


@jit
def upper_bound(
    lp: LPStructure, w: np.ndarray, theta: np.ndarray, x: np.ndarray
) -> tuple[float, float]:
    """Overwrite x with feasible move probabilities p, whose objective bounds the LP's optimum.

    Args:
        lp: The LP's structure.
        w: The weight W of each group, with shape (groups,).
        theta: The cost of each move, with shape (n,).
        x: An estimate of p − α, with shape (n,). It need not be feasible.

    Returns:
        The objective at p, and the sum of its terms' absolute values, which sets the scale of its
        rounding error.
    """
    n = len(theta)
    total = 0.0
    for j in range(n):
        x[j] = max(x[j], 0.0)
        total += x[j]

    spare = max(1 - n * lp.alpha, 0.0)
    move_cost = 0.0
    move_magnitude = 0.0
    for j in range(n):
        share = x[j] / total if total else 1 / n
        x[j] = lp.alpha + spare * share
        move_cost += x[j] * theta[j]
        move_magnitude += x[j] * abs(theta[j])

    losses = np.zeros(lp.attacker_count)  # z
    for g in range(len(w)):
        hit_probability = 0.0
        for index in range(lp.offsets[g], lp.offsets[g + 1]):
            hit_probability += x[lp.members[index]]
        losses[lp.owners[g]] = max(losses[lp.owners[g]], hit_probability * w[g])
    attack_loss = losses.sum()
    return move_cost + attack_loss, move_magnitude + attack_loss


@jit
def tighten_bounds(
    lp: LPStructure,
    bases: BasisCache,
    w: np.ndarray,
    theta: np.ndarray,
    problems: InnerProblems,
    pending: np.ndarray,
    ceilings: np.ndarray,
    max_bases: int,
) -> None:
    """Improve the bounds of some inner problems in place, by trying their states' stored bases.

    A problem is settled once it is solved, or its lower bound is above its ceiling. The basis that
    settles it becomes its state's most recent.

    Args:
        lp: The LP's structure.
        bases: The stored bases.
        w: The rows of W, with shape (rows, groups).
        theta: The cost of each move in each state, with shape (states, n).
        problems: The batch of problems.
        pending: The indices of the problems to work on.
        ceilings: For each problem in the batch, the value above which a bound is enough.
        max_bases: How many bases to try on each problem, the most recent first.
    """
    x = np.empty(theta.shape[1])
    q = np.empty(w.shape[1])
    for pair in pending:
        state = problems.states[pair]
        weights = w[problems.rows[pair]]
        for rank in range(max_bases):
            slot = bases.recent[state, rank]
            size = bases.sizes[state, slot]
            if size == 0:  # the state has no more bases
                break
            columns = bases.columns[state, slot, :size]
            rows = bases.rows[state, slot, :size]
            if not _solve_at_basis(lp, weights, theta[state], columns, rows, x, q):
                continue

            lower = max(problems.lower[pair], lower_bound(lp, weights, theta[state], q))
            problems.lower[pair] = lower
            if lower <= ceilings[pair]:
                upper, magnitude = upper_bound(lp, weights, theta[state], x)
                if upper < problems.upper[pair]:
                    problems.upper[pair] = upper
                    if len(problems.p):
                        problems.p[pair] = x
                if upper - lower <= _BOUNDS_MET * magnitude:
                    problems.solved[pair] = True
            if problems.solved[pair] or lower > ceilings[pair]:
                _move_to_front(bases.recent[state], rank)
                break

"""Calls of the HiGHS simplex solver on the inner LP, which bases.py states with its symbols.

Nothing that HiGHS returns is taken on trust. Bounds are computed from its answer in our own
arithmetic, so the solver's proof does not rest on HiGHS's tolerances.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from mtd_gym.agents.solver.bases import LPStructure

_OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_MAGNIFICATION = 2.0**23  # of the errors in refinement; a power of two adds no rounding


class Vertex(NamedTuple):
    """HiGHS's solution of one inner LP.

    Attributes:
        x: The move probabilities less the floor α, with shape (n,).
        q: The dual value of each group's constraint, with shape (groups,). Among one attacker's
            groups, it is proportional to the optimal mixed attack.
        columns: The columns of the optimal basis, numbered as in bases.py.
        rows: The rows of that basis: the constraints that are tight.
    """

    x: np.ndarray
    q: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


class _SparseLP(NamedTuple):
    """The LP: minimise costs·v, subject to v ≥ column_lower and row_lower ≤ M v ≤ row_upper.

    The matrix M is in compressed sparse rows. Row r has the `entries` from ``row_starts[r]`` up to
    the next row's start, in the columns that `column_indices` gives.
    """

    costs: np.ndarray
    column_lower: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    row_starts: np.ndarray
    column_indices: np.ndarray
    entries: np.ndarray


class InnerLP:
    """A HiGHS instance for one scenario's inner LPs, which all have the same sparsity pattern."""

    def __init__(self, structure: LPStructure) -> None:
        self._structure = structure
        self._highs: Any = highspy.Highs()  # its type stubs lack a method that we use
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)

        group_count, n = structure.reach.shape
        attackers = np.arange(structure.attacker_count)
        self._member_counts = np.diff(structure.offsets)
        self._first_groups = np.searchsorted(structure.owners, attackers)  # of each attacker
        self._column_lower = np.concatenate([np.zeros(n), np.full(len(attackers), -np.inf)])

        # Row g holds the x of its members and then its attacker's z. The last row holds every x.
        group_ends = structure.offsets[1:]
        self._z_entries = group_ends + np.arange(group_count)
        self._row_starts = np.append(0, self._z_entries + 1).astype(np.int32)
        group_columns = np.insert(structure.members, group_ends, n + structure.owners)
        self._column_indices = np.append(group_columns, np.arange(n)).astype(np.int32)

    def solve(self, w: np.ndarray, theta: np.ndarray, refine: bool = False) -> Vertex:
        """Solve one inner LP.

        Args:
            w: The weight W of each group, with shape (groups,).
            theta: The cost of each move, with shape (n,).
            refine: Make x and q accurate to rounding, and not just to HiGHS's tolerances. That
                takes a second LP.
        """
        group_count, n = self._structure.reach.shape
        lp = self._scaled_lp(w, theta)
        primal, dual = self._run(lp)

        # HiGHS lists a basic column as its index, and a row r that is not tight as −1 − r.
        _, basic = self._highs.getBasicVariables()
        is_tight = np.ones(group_count + 1, bool)
        is_tight[-1 - basic[basic < 0]] = False
        if refine:
            primal, dual = self._refined(lp, primal, dual)
        return Vertex(
            x=primal[:n].copy(),
            q=-dual[:group_count],
            columns=basic[basic >= 0],
            rows=np.flatnonzero(is_tight),
        )

    def _scaled_lp(self, w: np.ndarray, theta: np.ndarray) -> _SparseLP:
        """The inner LP, with each attacker's rows and the costs scaled to about 1."""
        structure = self._structure
        group_count, n = structure.reach.shape
        largest_w = np.maximum.reduceat(w, self._first_groups)  # the unit of each attacker's z
        scaled_w = w / np.where(largest_w > 0, largest_w, 1.0)[structure.owners]

        cost_unit = largest_w.sum()
        if cost_unit == 0:
            cost_unit = np.ptp(theta)
        if cost_unit == 0:
            cost_unit = 1.0
        # No attack loss that a move avoids can pay for a cost above this cap.
        move_costs = np.minimum(theta - theta.min(), 2 * cost_unit)

        entries = np.concatenate([np.repeat(scaled_w, self._member_counts + 1), np.ones(n)])
        entries[self._z_entries] = -1.0
        spare = max(1 - n * structure.alpha, 0.0)  # Σx
        return _SparseLP(
            costs=np.concatenate([move_costs, largest_w]) / cost_unit,
            column_lower=self._column_lower,
            row_lower=np.append(np.full(group_count, -np.inf), spare),
            row_upper=np.append(-structure.alpha * self._member_counts * scaled_w, spare),
            row_starts=self._row_starts,
            column_indices=self._column_indices,
            entries=entries,
        )

    def _refined(
        self, lp: _SparseLP, primal: np.ndarray, dual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One step of iterative refinement: the solution's errors, magnified, solve a similar LP.

        In that LP each group's row gets a slack column, so that all rows are equations. The primal
        that is returned has those slacks at its end.
        """
        from scipy import sparse

        group_count = len(lp.row_upper) - 1
        row_pointers = np.append(lp.row_starts, len(lp.entries))
        matrix = sparse.csr_matrix((lp.entries, lp.column_indices, row_pointers))
        slacks = (lp.row_upper - matrix @ primal)[:group_count]

        primal = np.append(primal, slacks)
        matrix = sparse.hstack([matrix, sparse.eye(group_count + 1, group_count)], "csr")
        costs = np.append(lp.costs, np.zeros(group_count))
        column_lower = np.append(lp.column_lower, np.zeros(group_count))

        residuals = _MAGNIFICATION * (lp.row_upper - matrix @ primal)
        error_lp = _SparseLP(
            costs=_MAGNIFICATION * (costs - matrix.T @ dual),
            column_lower=_MAGNIFICATION * (column_lower - primal),
            row_lower=residuals,
            row_upper=residuals,
            row_starts=matrix.indptr[:-1],
            column_indices=matrix.indices,
            entries=matrix.data,
        )
        primal_error, dual_error = self._run(error_lp)
        return primal + primal_error / _MAGNIFICATION, dual + dual_error / _MAGNIFICATION

    def _run(self, lp: _SparseLP) -> tuple[np.ndarray, np.ndarray]:
        """Have HiGHS solve an LP. Returns the value of each column, and the dual of each row."""
        column_count = len(lp.costs)
        self._highs.passModel(
            column_count,
            len(lp.row_lower),
            len(lp.entries),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # the objective's constant term
            lp.costs,
            lp.column_lower,
            np.full(column_count, np.inf),  # the columns' upper limits
            lp.row_lower,
            lp.row_upper,
            lp.row_starts,
            lp.column_indices,
            lp.entries,
            np.zeros(column_count, np.int32),  # no column is an integer
        )
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

"""HiGHS on the inner LP of bases.py. Nothing that it returns is taken on trust."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from mtd_gym.agents.solver.bases import Shape

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_ZOOM = 2.0**23


class Vertex(NamedTuple):
    x: np.ndarray
    q: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


class InnerLP:
    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._highs: Any = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        count, n = shape.reach.shape
        self._sizes = np.diff(shape.offsets)
        self._firsts = np.searchsorted(shape.owners, np.arange(shape.attackers))
        # Row g holds its members and then its z; the last row holds every x.
        self._ends = shape.offsets[1:] + np.arange(count)
        self._starts = np.r_[0, self._ends + 1].astype(np.int32)
        indices = np.insert(shape.members, shape.offsets[1:], n + shape.owners)
        self._indices = np.r_[indices, :n].astype(np.int32)
        self._floors = np.r_[np.zeros(n), np.full(shape.attackers, -np.inf)]

    def solve(self, w: np.ndarray, theta: np.ndarray, refine: bool = False) -> Vertex:
        """Each attacker's rows, and the costs, are scaled to about 1.

        With `refine`, x and q are accurate to rounding, and not just to HiGHS's tolerances.
        """
        shape, (count, n) = self._shape, self._shape.reach.shape
        largest = np.maximum.reduceat(w, self._firsts)
        relative = w / np.where(largest > 0, largest, 1.0)[shape.owners]
        unit = largest.sum() or np.ptp(theta) or 1.0
        # No attack loss that it avoids can pay for a move that costs more than this.
        costs = np.r_[np.minimum(theta - theta.min(), 2 * unit), largest] / unit
        entries = np.r_[np.repeat(relative, self._sizes + 1), np.ones(n)]
        entries[self._ends] = -1.0
        spare = max(1 - n * shape.alpha, 0.0)
        limits = np.append(-shape.alpha * self._sizes * relative, spare)
        least = np.append(np.full(count, -np.inf), spare)
        x, y = self._run(costs, self._floors, least, limits, self._starts, self._indices, entries)
        _, basic = self._highs.getBasicVariables()
        tight = np.ones(count + 1, bool)
        tight[-1 - basic[basic < 0]] = False
        if refine:
            x, y = self._refined(costs, limits, entries, x, y)
        return Vertex(x[:n].copy(), -y[:count], basic[basic >= 0], np.flatnonzero(tight))

    def _refined(
        self,
        costs: np.ndarray,
        limits: np.ndarray,
        entries: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Iterative refinement: the errors in x and y, magnified, solve an LP of the same shape.

        Each row but the last gets a slack column, so that all are equations.
        """
        from scipy import sparse

        count = len(limits) - 1
        rows = sparse.csr_matrix((entries, self._indices, np.append(self._starts, len(entries))))
        x = np.append(x, (limits - rows @ x)[:count])
        rows = sparse.hstack([rows, sparse.eye(count + 1, count)], "csr")
        costs, floors = (np.append(each, np.zeros(count)) for each in (costs, self._floors))
        residual = _ZOOM * (limits - rows @ x)
        dx, dy = self._run(
            *(_ZOOM * (costs - rows.T @ y), _ZOOM * (floors - x), residual, residual),
            *(rows.indptr[:-1], rows.indices, rows.data),
        )
        return x + dx / _ZOOM, y + dy / _ZOOM

    def _run(self, costs: np.ndarray, floors: np.ndarray, *rows: np.ndarray) -> Any:
        """`rows` are their lower and upper limits, then their starts, indices and entries."""
        self._highs.passModel(
            *(len(costs), len(rows[0]), len(rows[-1])),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(costs, floors, np.full(len(costs), np.inf), *rows, np.zeros(len(costs), np.int32)),
        )
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

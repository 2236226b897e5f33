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

    def solve(self, w: np.ndarray, theta: np.ndarray) -> Vertex:
        """Each attacker's rows, and the costs, are scaled to about 1."""
        shape, (count, n) = self._shape, self._shape.reach.shape
        largest = np.maximum.reduceat(w, self._firsts)
        relative = w / np.where(largest > 0, largest, 1.0)[shape.owners]
        unit = largest.sum() or np.ptp(theta) or 1.0
        # No attack loss that it avoids can pay for a move that costs more than this.
        costs = np.r_[np.minimum(theta - theta.min(), 2 * unit), largest] / unit
        entries = np.r_[np.repeat(relative, self._sizes + 1), np.ones(n)]
        entries[self._ends] = -1.0
        spare = max(1 - n * shape.alpha, 0.0)
        self._highs.passModel(
            *(len(costs), count + 1, len(entries)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(costs, self._floors, np.full(len(costs), np.inf)),
            np.append(np.full(count, -np.inf), spare),
            np.append(-shape.alpha * self._sizes * relative, spare),
            *(self._starts, self._indices, entries, np.zeros(len(costs), np.int32)),
        )
        self._highs.run()
        solution, (_, basic) = self._highs.getSolution(), self._highs.getBasicVariables()
        tight = np.ones(count + 1, bool)
        tight[-1 - basic[basic < 0]] = False
        x, q = np.array(solution.col_value[:n]), -np.array(solution.row_dual[:count])
        return Vertex(x, q, basic[basic >= 0], np.flatnonzero(tight))

"""The inner solver for scenarios with shared attacks, or with several attackers.

The inner problem is then the LP that bases.py states, with its symbols. A solve needs its optimum
for many pairs of a state and a period, and HiGHS is too slow to solve them all. So `LazyLP` first
bounds each pair with the bases that `SharedAttacks` has stored, and calls HiGHS only for the rest.
"""

from collections.abc import Callable

import numpy as np

from mtd_gym.agents.solver.bases import (
    BasisCache,
    InnerProblems,
    LPStructure,
    lower_bound,
    tighten_bounds,
    upper_bound,
)
from mtd_gym.agents.solver.highs import InnerLP
from mtd_gym.agents.solver.minmax import all_pairs
from mtd_gym.scenario.attacks import Attacks, sparse_rows

_BASES_PER_STATE = 24
_REFINEMENT_TOLERANCE = 1e-7  # as a share of what the floor on p can cost


class SharedAttacks:
    """A scenario's inner LP, and the bases that are kept from one round to the next.

    One attacker's attacks that affect the same configurations form a *group*. The attacker only
    ever uses the one with the greatest exposure, so the LP needs just one constraint for a group.

    Args:
        attacks: The scenario's attacks.
        alpha: The floor on every move probability.

    Attributes:
        structure: The LP's structure.
        highs: The LP solver.
        bases: The optimal bases that have been found.
    """

    def __init__(self, attacks: Attacks, alpha: float) -> None:
        keys = np.column_stack([attacks.owners, np.packbits(attacks.reach, axis=1)])
        _, first_attacks, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        groups = groups.ravel()  # the group of each attack
        reach = attacks.reach[first_attacks]
        owners = attacks.owners[first_attacks]
        group_count, n = reach.shape
        attacker_count = len(attacks.shares)

        self._attacks_by_group = np.argsort(groups, kind="stable")
        self._group_starts = np.searchsorted(groups[self._attacks_by_group], np.arange(group_count))
        self._group_shares = attacks.shares[owners]

        offsets, members = sparse_rows(reach)
        self.structure = LPStructure(reach, owners, offsets, members, attacker_count, alpha)
        self.highs = InnerLP(self.structure)
        max_basis_size = min(group_count + 1, n + attacker_count)  # the LP's rows, or its columns
        self.bases = BasisCache.empty(n, _BASES_PER_STATE, max_basis_size)

    def group_weights(self, w: np.ndarray) -> np.ndarray:
        """Convert each attack's exposure, on the last axis of w, to each group's weight W."""
        greatest = np.maximum.reduceat(w[..., self._attacks_by_group], self._group_starts, axis=-1)
        return np.ascontiguousarray(greatest * self._group_shares)

    def best_move(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The best move probabilities, given each move's cost θ and each group's weight W."""
        p = self.highs.solve(weights, theta).x
        upper_bound(self.structure, weights, theta, p)  # turns x into a feasible p, in place
        return p

    def mixed_attack(self, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The attackers' optimal mixed strategies, which are the LP's dual solution.

        Args:
            theta: The cost of each move, with shape (n,).
            w: The exposure of each attack, with shape (attacks,).

        Returns:
            The odds of each attack, with shape (attacks,). Divide one attacker's by their sum to
            get probabilities. All of a group's odds go to its attack with the greatest exposure.
        """
        group_odds = self.highs.solve(self.group_weights(w), theta).q
        groups = np.split(self._attacks_by_group, self._group_starts[1:])
        strongest_attacks = [group[w[group].argmax()] for group in groups]
        odds = np.zeros(len(w))
        odds[strongest_attacks] = np.maximum(group_odds, 0.0)
        return odds


class LazyLP:
    """The `InnerSolver` for shared attacks. That protocol gives the shapes of the arrays.

    Every value is a proven lower bound, and is the optimum wherever the caller needs that. HiGHS
    is called only where no stored basis settles a problem.

    Args:
        shared: The scenario's LP. New bases are added to its cache.
        theta: The cost of each move in each state, with shape (states, n).
        on_lp_solved: Is called after each problem that HiGHS solves.
    """

    def __init__(
        self, shared: SharedAttacks, theta: np.ndarray, on_lp_solved: Callable[[], None]
    ) -> None:
        self._shared = shared
        self._theta = theta
        self._on_lp_solved = on_lp_solved

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray:
        """The optimum for each pair of a state and a row of w, or a bound above its ceiling."""
        fixed_ceilings = np.full(len(states), np.inf) if ceilings is None else ceilings
        problems = self._new_problems(states, rows)
        self._settle(w, problems, lambda: fixed_ceilings)
        return problems.lower

    def table(
        self, w: np.ndarray, periods: np.ndarray, shifts: np.ndarray | None = None
    ) -> np.ndarray:
        """A bound for every state and period, exact where (value − shift) / period is least."""
        state_count = len(self._theta)
        shift = np.zeros((state_count, 1)) if shifts is None else shifts[:, None]
        states, rows = all_pairs(state_count, len(w))
        problems = self._new_problems(states, rows)

        def current_ceilings() -> np.ndarray:
            """The value at which each period would tie with its state's best period so far."""
            attained = np.where(problems.solved, problems.lower, problems.upper)
            ratios = (attained.reshape(state_count, -1) - shift) / periods
            return (ratios.min(axis=1, keepdims=True) * periods + shift).ravel()

        self._settle(w, problems, current_ceilings)
        return problems.lower.reshape(state_count, -1)

    def minimisers(self, w: np.ndarray) -> np.ndarray:
        """The best p of each state, given one row of w for each state."""
        states = np.arange(len(w))
        problems = self._new_problems(states, states, keep_p=True)
        no_ceilings = np.full(len(w), np.inf)
        self._settle(w, problems, lambda: no_ceilings)
        return problems.p

    def _new_problems(
        self, states: np.ndarray, rows: np.ndarray, keep_p: bool = False
    ) -> InnerProblems:
        """A batch of problems of which nothing is known yet."""
        count = len(states)
        n = self._theta.shape[1]
        return InnerProblems(
            states=states.copy(),
            rows=rows.copy(),
            lower=np.full(count, -np.inf),
            upper=np.full(count, np.inf),
            solved=np.zeros(count, bool),
            p=np.empty((count if keep_p else 0, n)),
        )

    def _settle(
        self, w: np.ndarray, problems: InnerProblems, current_ceilings: Callable[[], np.ndarray]
    ) -> None:
        """Work on the problems in place, until each is solved or bounded above its ceiling.

        The ceilings are asked for anew after each pass, since they may fall as bounds improve.
        """
        structure = self._shared.structure
        bases = self._shared.bases
        ceilings = current_ceilings()
        pending = np.arange(len(problems.states))
        for max_bases in (1, _BASES_PER_STATE):  # the first pass is quick, and lowers the ceilings
            tighten_bounds(structure, bases, w, self._theta, problems, pending, ceilings, max_bases)
            ceilings = current_ceilings()
            pending = _unsettled(problems, ceilings)
        while len(pending):
            for pair in _middle_of_each_state(problems, pending):
                self._solve_with_highs(w[problems.rows[pair]], problems, pair)
            # Each state has one new basis to try.
            tighten_bounds(structure, bases, w, self._theta, problems, pending, ceilings, 1)
            ceilings = current_ceilings()
            pending = _unsettled(problems, ceilings)

    def _solve_with_highs(self, w: np.ndarray, problems: InnerProblems, pair: int) -> None:
        """Solve the problem with index `pair` and weights w, and store its optimal basis."""
        structure = self._shared.structure
        state = problems.states[pair]
        theta = self._theta[state]
        # The whole optimum can be as small as what the floor on p costs.
        tolerance = _REFINEMENT_TOLERANCE * structure.alpha * (np.ptp(theta) + w.max())
        for refine in (False, True):
            x, q, columns, rows = self._shared.highs.solve(w, theta, refine)
            problems.lower[pair] = max(problems.lower[pair], lower_bound(structure, w, theta, q))
            upper, _ = upper_bound(structure, w, theta, x)
            if not refine or upper < problems.upper[pair]:
                problems.upper[pair] = upper
                if len(problems.p):
                    problems.p[pair] = x
            if upper - problems.lower[pair] <= tolerance:
                break
        problems.solved[pair] = True
        if len(columns) == len(rows):
            self._shared.bases.add(state, columns, rows)
        self._on_lp_solved()


def _unsettled(problems: InnerProblems, ceilings: np.ndarray) -> np.ndarray:
    """The indices of the problems that are neither solved nor known to be above their ceilings."""
    return np.flatnonzero(~problems.solved & (problems.lower <= ceilings))


def _middle_of_each_state(problems: InnerProblems, pending: np.ndarray) -> np.ndarray:
    """The index of each state's middle pending problem, whose basis may settle those around it."""
    by_state = pending[np.argsort(problems.states[pending], kind="stable")]
    _, firsts, counts = np.unique(problems.states[by_state], return_index=True, return_counts=True)
    return by_state[firsts + counts // 2]

"""The inner problem where attacks hit several configurations, or there are several attackers."""

from collections.abc import Callable

import numpy as np

from mtd_gym.agents.solver.bases import Bases, Pairs, Shape, lower_bound, tighten, upper_bound
from mtd_gym.agents.solver.highs import InnerLP
from mtd_gym.scenario.attacks import Attacks, sparse_rows

_SLOTS = 24


class SharedAttacks:
    """What lasts from round to round. An attacker's attacks with one reach form one group."""

    def __init__(self, attacks: Attacks, alpha: float) -> None:
        keys = np.column_stack([attacks.owners, np.packbits(attacks.reach, axis=1)])
        _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._order = np.argsort(groups.ravel(), kind="stable")
        self._starts = np.searchsorted(groups.ravel()[self._order], np.arange(len(firsts)))
        reach, owners = attacks.reach[firsts], attacks.owners[firsts]
        shares, (offsets, members) = attacks.shares, sparse_rows(reach)
        self._shares = shares[owners]
        self.shape = Shape(reach, owners, offsets, members, len(shares), alpha)
        self.lp = InnerLP(self.shape)
        count, n = reach.shape
        self.bases = Bases.empty(n, _SLOTS, min(count + 1, n + self.shape.attackers))

    def weights(self, w: np.ndarray) -> np.ndarray:
        """From each attack's w_k on the last axis to each group's W_g."""
        worst = np.maximum.reduceat(w[..., self._order], self._starts, axis=-1)
        return np.ascontiguousarray(worst * self._shares)

    def best_move(self, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
        p = self.lp.solve(w, theta).x
        upper_bound(self.shape, w, theta, p)
        return p

    def mixed_attack(self, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The optimal odds of each attack, given each attack's w. A group's worst stands for it."""
        odds, groups = np.zeros(len(w)), np.split(self._order, self._starts[1:])
        q = self.lp.solve(self.weights(w), theta).q
        odds[[group[w[group].argmax()] for group in groups]] = np.maximum(q, 0.0)
        return odds


class LazyLP:
    """The inner problems of several states, as MinMax offers them.

    Every value is a proven lower bound, and is the optimum wherever that could matter. HiGHS is
    asked only where no stored basis settles the question.
    """

    def __init__(self, shared: SharedAttacks, theta: np.ndarray, tick: Callable[[], None]) -> None:
        self._shared, self._theta, self._tick = shared, theta, tick

    def values(
        self,
        w: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
        ceilings: np.ndarray | None = None,
    ) -> np.ndarray:
        """A value above its ceiling may be only a bound."""
        limits = np.full(len(states), np.inf) if ceilings is None else ceilings
        return self._settle(w, self._pairs(states, rows), lambda _: limits).lower

    def table(
        self, w: np.ndarray, periods: np.ndarray, shifts: np.ndarray | None = None
    ) -> np.ndarray:
        """Exact where it makes (value − shifts[i]) / periods least in its state."""
        n = len(self._theta)
        shift = np.zeros((n, 1)) if shifts is None else shifts[:, None]

        def ceilings(pairs: Pairs) -> np.ndarray:
            known = np.where(pairs.solved, pairs.lower, pairs.upper).reshape(n, -1)
            least = ((known - shift) / periods).min(axis=1, keepdims=True)
            return (least * periods + shift).ravel()

        pairs = self._pairs(*np.divmod(np.arange(n * len(w)), len(w)))
        return self._settle(w, pairs, ceilings).lower.reshape(n, -1)

    def minimisers(self, w: np.ndarray) -> np.ndarray:
        states = np.arange(len(w))
        pairs = self._pairs(states, states)._replace(p=np.empty(self._theta.shape))
        return self._settle(w, pairs, lambda _: np.full(len(w), np.inf)).p

    def _pairs(self, states: np.ndarray, rows: np.ndarray) -> Pairs:
        unknown, none = np.full(len(states), np.inf), np.empty((0, self._theta.shape[1]))
        solved = np.zeros(len(states), bool)
        return Pairs(states.copy(), rows.copy(), -unknown, unknown, solved, none)

    def _settle(
        self, w: np.ndarray, pairs: Pairs, ceilings: Callable[[Pairs], np.ndarray]
    ) -> Pairs:
        shared, limits = self._shared, ceilings(pairs)
        chosen = np.arange(len(pairs.states))
        for depth in (1, _SLOTS):  # the first pass is quick, and lowers the ceilings
            tighten(shared.shape, shared.bases, w, self._theta, pairs, chosen, limits, depth)
            limits = ceilings(pairs)
            chosen = np.flatnonzero(~pairs.solved & (pairs.lower <= limits))
        while len(chosen):
            # Each state's middle open question: its basis is likely to answer those around it.
            by_state = chosen[np.argsort(pairs.states[chosen], kind="stable")]
            _, firsts, counts = np.unique(pairs.states[by_state], True, return_counts=True)
            for pair in by_state[firsts + counts // 2]:
                self._solve(w[pairs.rows[pair]], pairs, pair)
            tighten(shared.shape, shared.bases, w, self._theta, pairs, chosen, limits, 1)
            limits = ceilings(pairs)
            chosen = np.flatnonzero(~pairs.solved & (pairs.lower <= limits))
        return pairs

    def _solve(self, w: np.ndarray, pairs: Pairs, pair: int) -> None:
        shared, state = self._shared, pairs.states[pair]
        theta = self._theta[state]
        # The whole optimum can be as small as what the floor on p costs.
        negligible = 1e-7 * shared.shape.alpha * (np.ptp(theta) + w.max())
        for refine in (False, True):
            x, q, columns, rows = shared.lp.solve(w, theta, refine)
            pairs.lower[pair] = max(pairs.lower[pair], lower_bound(shared.shape, w, theta, q))
            upper, _ = upper_bound(shared.shape, w, theta, x)
            if not refine or upper < pairs.upper[pair]:
                pairs.upper[pair] = upper
                if len(pairs.p):
                    pairs.p[pair] = x
            if upper - pairs.lower[pair] <= negligible:
                break
        pairs.solved[pair] = True
        if len(columns) == len(rows):
            shared.bases.add(state, columns, rows)
        self._tick()

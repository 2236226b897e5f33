"""Holds a score against what the agent really played towards the end of its training."""

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.agents.gaps.regret import RegretMeter
from mtd_gym.env.batch import Decisions
from mtd_gym.experiments.formatting import percent

_KEPT = 8000
_FEWEST = 200
_IN_A_STATE = 10
_SAME = 0.02  # in total variation of p, and in log τ
_MATERIAL = 0.01  # of the optimum


class Play:
    """An evenly spread sample of decisions, in their order."""

    def __init__(self, n: int) -> None:
        self._rows, self._count = np.empty((_KEPT, n + 2)), 0
        self._stride, self._skip = 1, 0

    @classmethod
    def of(cls, policy: Policy) -> "Play":
        play = cls(len(policy.periods))
        play.add(np.arange(len(policy.periods)), policy.transitions, policy.periods)
        return play

    def __call__(self, decisions: Decisions) -> None:
        self.add(decisions.states, decisions.p, decisions.tau)

    def add(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        while self._skip < len(tau):
            if self._count == _KEPT:
                self._count, self._stride = _KEPT // 2, 2 * self._stride
                self._rows[: self._count] = self._rows[::2]
            row, k = self._rows[self._count], self._skip
            row[0], row[1:-1], row[-1] = states[k], p[k], tau[k]
            self._count, self._skip = self._count + 1, k + self._stride
        self._skip -= len(tau)

    def last(self, share: float, least: int = 0) -> np.ndarray:
        """Rows of the state, p and τ."""
        count = max(round(share * self._count), least // self._stride)
        return self._rows[max(self._count - count, 0) : self._count]


def disagreement(scenario: Scenario, played: Play, scored: Play, gap: float) -> str | None:
    """A note, if exploration cannot explain how far the two are apart.

    Exploration costs, so a score that is worse than the play needs little more evidence. One that
    is better must lie well outside all that was played in the second half.
    """
    late = played.last(0.1, _FEWEST)
    if len(late) < _FEWEST // 2:
        return None
    meter = RegretMeter().add(
        scenario, late[:, 0].astype(np.int64), late[:, 1:-1].copy(), late[:, -1].copy()
    )
    if not abs(gap - meter.regret) > _MATERIAL + 0.1 * min(gap, meter.regret):
        return None
    if gap > meter.regret:
        differs = _differs(late, scored.last(1), quantile=0.5, spreads=1)
    else:
        differs = _differs(played.last(0.5, 5 * _FEWEST), scored.last(1), quantile=0.9, spreads=2)
    if not differs:
        return None
    return (
        f"the scored policy (gap {percent(gap)}) is not what it played late in training (regret "
        f"{percent(meter.regret)}), so the score may be wrong; if it acts through wrappers, "
        "return (agent, wrapped_env)"
    )


def _differs(played: np.ndarray, scored: np.ndarray, quantile: float, spreads: float) -> bool:
    """Whether they are apart, in p or in τ, in states that make up a fifth of the play."""
    apart = 0
    for state in np.unique(played[:, 0]):
        both = [rows[rows[:, 0] == state, 1:] for rows in (played, scored)]
        if len(both[0]) < min(_IN_A_STATE, len(played) / played.shape[1] / 2) or not len(both[1]):
            continue
        centres = [np.median(rows, axis=0) for rows in both]
        spread = sum(
            np.quantile(_distances(rows, centre), quantile, axis=1)
            for rows, centre in zip(both, centres, strict=True)
        )
        apart += len(both[0]) * (_distances(*centres) > spreads * spread + _SAME).any()
    return bool(apart >= len(played) / 5)


def _distances(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    moves = abs(rows[..., :-1] - centre[:-1]).sum(axis=-1) / 2
    return np.array([moves, abs(np.log(rows[..., -1] / centre[-1]))])

"""Two searches for the moment at which an attack became faster or slower."""

from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.agents.advice.survival.hazards import Hazards

_ROUNDING = 1e-4  # τ may have passed through a float32 action
_AGAINST = 2  # a choice that speaks against a shift outweighs this many for it
_CALM = 100  # choices before a shift that must have been right


class Shift(NamedTuple):
    strength: float
    start: int  # the first observation after it
    faster: bool


NO_SHIFT = Shift(0.0, 0, False)


def in_times(
    hazards: Hazards, tau: np.ndarray, compromised: np.ndarray, start: int | None = None
) -> Shift:
    """Of one attack, from the periods in which it met the system. `start` fixes the moment.

    The strength is a log likelihood ratio. As in a log-rank test, each observation is held against
    the others that were still running, so neither the law nor a change of periods can fake a shift.
    """
    if len(tau) < 2 or start in (0, len(tau)):
        return NO_SHIFT
    ends = hazards.edges[1:] * hazards.unit
    watched = np.searchsorted(ends, tau * (1 + _ROUNDING))  # whole cells only
    until_done = np.searchsorted(ends, (tau - compromised) * (1 - _ROUNDING)) + 1
    finished = (compromised > 0) & (until_done <= watched)
    cells = np.where(finished, until_done, watched)
    at_risk = np.bincount(cells)[::-1].cumsum()[::-1]
    expected = (np.bincount(cells, finished) / at_risk).cumsum()[cells]

    done, due = finished.cumsum()[:-1], expected.cumsum()[:-1]
    done_later, due_later = finished.sum() - done, np.maximum(expected.sum() - due, 1e-9)
    ratios = special.kl_div(done, due + 1e-9) + special.kl_div(done_later, due_later)
    last = int(ratios.argmax()) if start is None else start - 1
    return Shift(float(ratios[last]), last + 1, bool(done_later[last] > due_later[last]))


def in_choices(leads: np.ndarray, chosen: np.ndarray, margin: float) -> tuple[int, Shift]:
    """The attack that best explains the latest wrong choices. The strength is about their number.

    `leads` has the log of each attack's believed gain over the chosen one's, for each period, and
    is −inf for one that was no rival. A choice is wrong if a rival led by over `margin`.
    """
    better = leads > margin
    if not (count := better.sum(axis=1, keepdims=True)).any():
        return 0, NO_SHIFT
    is_chosen = chosen[:, None] == np.arange(leads.shape[1])
    is_wrong, was_passed_over = count > 0, (leads > -margin) & ~is_chosen
    won_narrowly = is_chosen & was_passed_over.any(axis=1, keepdims=True)
    if_slower = np.where(better & (count == 1), 1, -_AGAINST * (is_wrong | won_narrowly))
    if_faster = np.where(is_chosen & is_wrong, 1, -_AGAINST * (is_wrong | was_passed_over))
    totals = np.stack([if_slower, if_faster], axis=1)[::-1].cumsum(axis=0)[::-1]
    start, faster, attack = np.unravel_index(totals.argmax(), totals.shape)
    # A model that never fitted these choices says nothing of a change.
    before = is_wrong[: start + is_wrong[start:].argmax(), 0][-_CALM:]
    if len(before) < _CALM or before.sum() > _AGAINST:
        return 0, NO_SHIFT
    return int(attack), Shift(float(totals.max()), int(start), bool(faster))

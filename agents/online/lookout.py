"""Where and when the defender searches its history for a change."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import estimation, shifts
from mtd_gym.agents.online.history import History, rows
from mtd_gym.agents.online.relevance import Relevance

GLANCE = 20  # periods between two quick searches
LATELY = 128  # periods that a fit needs to settle
_RECENT_TIMES, _RECENT_CHOICES = 2000, 512  # how many periods the quick searches look back
_WRONG_CHOICES = 8  # so many make a suspect, if one shift explains them
_ODD_TIMES = 5  # in log likelihood
_PLAINLY_WRONG = 3.5  # in log gain, times the sharpness


class Lookout(NamedTuple):
    """What it finds in the times, it enters in `relevance`."""

    frame: Scenario
    hazards: Hazards
    history: History
    relevance: Relevance

    def glance(self, w: np.ndarray, last_fit: int) -> bool:
        """Whether the latest periods look so odd that the next fit cannot wait."""
        latest = rows(self.history.columns, slice(-GLANCE, None))
        finished = sorted(set(latest.target[latest.compromised > 0].tolist()))
        if finished and self.check_times(finished, max(self.history.steps - _RECENT_TIMES, 0)):
            return True
        return self.suspect(w, first=last_fit - LATELY) is not None

    def check_times(self, attacks: Iterable[int], first: int = 0) -> bool:
        """Returns whether those from the period `first` on prove that one of these has changed."""
        seen = self.history.columns
        hits = first + np.flatnonzero(estimation.met(self.frame, rows(seen, slice(first, None))))
        check, targets = self.relevance.check_times, seen.target[hits]
        return sum(check(k, self.hazards, seen, hits[targets == k]) for k in attacks) > 0

    def suspect(self, w: np.ndarray, first: int = 0) -> tuple[int, int] | None:
        """An attack, and a moment since which it is plainly chosen too often or too seldom."""
        now, since = self.history.steps, max(*self.relevance.since, self.relevance.choices_since)
        first = max(first, now - _RECENT_CHOICES, since + LATELY)
        if not self.relevance.trusts or first >= now:
            return None
        margin = _PLAINLY_WRONG / estimation.sharpness(now - since)
        attack, shift = shifts.in_choices(*self.choices(w, first), margin)
        return (attack, first + shift.start) if shift.strength >= _WRONG_CHOICES else None

    def suspect_by_times(self) -> tuple[int, int] | None:
        """An attack whose latest times are odd, though not odd enough for a proof; and now."""
        seen, now = self.history.columns, self.history.steps
        met = estimation.met(self.frame, seen)
        for attack, since in enumerate(self.relevance.since):
            hits = since + np.flatnonzero((met & (seen.target == attack))[since:])
            shift = shifts.in_times(self.hazards, seen.tau[hits], seen.compromised[hits])
            if shift.strength >= _ODD_TIMES and hits[shift.start] >= now - 2 * LATELY:
                return attack, now
        return None

    def choices(self, w: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The leads by this w, as `shifts.in_choices` takes them, and the chosen attacks."""
        seen, attacks = rows(self.history.columns, slice(first, None)), self.frame.attacks
        log_w, (below, share) = np.log(w + 1e-300), self.hazards.place(seen.tau)
        exposures = (1 - share) * log_w[:, below] + share * log_w[:, below + (share > 0)]
        gains = exposures.T + np.log(seen.p @ attacks.reach.T)
        leads = gains - np.take_along_axis(gains, seen.target[:, None], 1)
        is_rival = attacks.owners == attacks.owners[seen.target, None]
        return np.where(is_rival, leads, -np.inf), seen.target

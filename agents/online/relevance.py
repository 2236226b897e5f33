"""Which observations still describe the system, and whether the attacker's choices are evidence.

Odd choices may come from a changed system or from an attacker who errs. So they only make an attack
a suspect, which is learned anew at once. Only the attack's times can prove that it has changed.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import shifts
from mtd_gym.agents.online.history import ObservedPeriod

_PROOF = 11.5  # in log likelihood, for a shift at any moment of any attack
_PROOF_OF_A_SUSPECT = 5  # its moment and its attack are known beforehand
_MOST_SUSPECTS, _LATELY = 2, 500  # more within so many periods are the attacker's errors
_SHORTEST_TRIAL = 400  # periods from which choices can win back trust


class Change(NamedTuple):
    """A change that a :class:`ModelBased` has noticed.

    Attributes:
        attack: The index of the attack.
        faster: Whether it became faster, as by a new exploit, or slower, as by a patch.
        since: About how many periods had been observed when it changed.
        noticed: How many had been when that was proved.
    """

    attack: int
    faster: bool
    since: int
    noticed: int

    def __str__(self) -> str:
        return (
            f"attack {self.attack} has become {'faster' if self.faster else 'slower'} since about "
            f"period {self.since:,}"
        )


@dataclass
class Relevance:
    """Moments are numbers of periods, and the lists have one for each attack."""

    since: list[int]  # its earlier periods are left out
    proved_since: list[int]  # the same, but for a suspicion
    trusts: bool
    choices_since: int = 0  # earlier choices have failed their test
    next_trial: int = 0  # of the choices, while they have lost its trust
    attacker_errs: bool = False  # then tempting it tests nothing
    changes: list[Change] = field(default_factory=list)

    @classmethod
    def stored(cls, kept: dict[str, Any]) -> "Relevance":
        return cls(**kept | {"changes": [Change(*each) for each in kept["changes"]]})

    def forget(self, attack: int, moment: int) -> None:
        self.since[attack] = self.proved_since[attack] = moment
        if self.next_trial:  # this change may be why the choices failed
            self.choices_since = max(self.choices_since, moment)
            self.next_trial = self.choices_since + _SHORTEST_TRIAL

    def suspect(self, attack: int, moment: int) -> bool:
        """Returns whether a changed system is still a fair explanation."""
        self.since[attack] = max(self.since[attack], moment)
        pairs = zip(self.since, self.proved_since, strict=True)
        return (
            sum(since > max(proved, moment - _LATELY) for since, proved in pairs) <= _MOST_SUSPECTS
        )

    def distrust(self, now: int, attacker_errs: bool) -> None:
        """Suspicions rest on choices, so they lapse."""
        self.trusts, self.since, self.choices_since = False, list(self.proved_since), now
        self.next_trial = now + max(_SHORTEST_TRIAL, (now - max(self.since)) // 2)
        self.attacker_errs = attacker_errs

    def has_failed_lately(self, now: int) -> bool:
        return self.choices_since > 0 and now - self.choices_since < 2 * _SHORTEST_TRIAL

    def trust(self) -> None:
        self.trusts, self.next_trial, self.attacker_errs = True, 0, False

    def check_times(
        self, attack: int, hazards: Hazards, seen: ObservedPeriod, hits: np.ndarray
    ) -> bool:
        """Returns whether they prove a change. `hits` are periods in which it met the system."""
        hits = hits[hits >= self.proved_since[attack]]
        times = hazards, seen.tau[hits], seen.compromised[hits]
        moment = kept_from = self.since[attack]
        shift = shifts.in_times(*times, start=int(np.searchsorted(hits, moment)))
        if shift.strength < _PROOF_OF_A_SUSPECT:
            if (shift := shifts.in_times(*times)).strength < _PROOF:
                return False
            moment = int(hits[shift.start])
            # That moment is rough, and a few choices from before the change would pin the fit.
            kept_from = len(seen.tau) if self.trusts else moment
        self.forget(attack, kept_from)
        self.changes.append(Change(attack, shift.faster, moment, len(seen.tau)))
        return True

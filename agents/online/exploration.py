"""How far the defender strays from its best guess, in order to learn."""

from typing import Any, NamedTuple

import numpy as np

from mtd_gym.agents.online.history import ObservedPeriod
from mtd_gym.scenario.attacks import Attacks

_TIMID_STEPS = 3000
_UNREMARKABLE, _PATIENCE = 5, 100  # absences, in periods for each attack that there is
_CLOSE = 0.95  # a rival with this share of the gain
_TRIED_ENOUGH = 0.8  # at this discount even a choice with no close rival counts as a test
_MOST_DISCOUNT = 1.0  # in log w, for an attack that is passed over
_TESTED_SHARE, _TESTED_SPREAD = 0.02, 0.3  # of the periods, and of their logarithm


class Timidity(NamedTuple):
    """Exploration is timid at first, since a real defender lives through it."""

    untried: float  # an untried move counts as costing this share of the usual; it falls to 0
    doubt: float  # w is drawn with this share of its spread; it rises to 1

    def after(self, steps: int) -> "Timidity":
        left = max(1 - steps / _TIMID_STEPS, 0.0)
        return Timidity(self.untried * left, 1 - left * (1 - self.doubt))


for_a_move = Timidity(untried=0.35, doubt=0.3).after
for_a_plan = Timidity(untried=0.45, doubt=0.7).after


def optimism(absence: Any, attacks: int) -> Any:
    """A factor on the w of an attack that has not been put to the test for so many periods.

    It seems ever weaker, until a move tempts the attacker to it. The dearer that test, the longer
    the wait for it, so all of them add about 1 / _PATIENCE to the attack loss.
    """
    return _PATIENCE / np.maximum(absence / attacks + (_PATIENCE - _UNREMARKABLE), _PATIENCE)


def is_a_test(attacks: Attacks, w: np.ndarray, period: ObservedPeriod, absence: int) -> bool:
    """Whether this choice ends the chosen attack's absence, given the believed w at its τ.

    An attack that had no close rival would have been chosen after a patch too.
    """
    if absence < len(w) * _UNREMARKABLE / 2:
        return False  # a later one will do, and this saves time
    gains, discount = w * (attacks.reach @ period.p), optimism(absence, len(w))
    own = gains[attacks.owners == attacks.owners[period.target]]
    rivals = np.count_nonzero(own >= gains[period.target] * discount * _CLOSE) - 1
    return bool(rivals > 0 or len(own) == 1 or discount < _TRIED_ENOUGH)


def passed_over(leads: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A factor on the w of each attack that was not chosen lately, although it seemed the best.

    It may be harmless at these periods, which its times cannot show while it is never chosen.
    """
    factors = np.exp(-np.clip(np.sort(leads, axis=0)[-len(leads) // 10], 0, _MOST_DISCOUNT))
    factors[chosen] = 1.0
    return factors


def tested_period(planned: int, periods: np.ndarray, rng: np.random.Generator) -> int:
    """The index of the planned period, or now and then of one near it."""
    if rng.random() >= _TESTED_SHARE:
        return planned
    wanted = periods[planned] * np.exp(rng.normal(0, _TESTED_SPREAD))
    return int(abs(np.log(periods / wanted)).argmin())

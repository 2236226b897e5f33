"""How the defender departs from its best estimate in order to learn.

It uses Thompson sampling for the hazards, optimism for untried moves and neglected attacks, and a
little noise on the period. To *probe* an attack is to make a move that tempts the attacker to it,
so that the attacker's choice shows whether the attack is still as strong as believed.

The optimism about unseen attacks is not here: it is part of the belief, in `estimation.fit_belief`.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym.agents.online.history import ObservedPeriod
from mtd_gym.scenario.attacks import Attacks

_WARM_UP_STEPS = 3000

# For `optimism`. Multiplied by the number of attacks, each is a number of steps without a probe.
_GRACE = 5  # until an attack begins to seem weaker
_PATIENCE = 100  # from then until its exposure seems halved

_CLOSE_RIVAL = 0.95  # a rival is close if it has this share of the chosen attack's gain
_DEEP_OPTIMISM = 0.8  # below this factor, even a choice with no close rival counts as a probe
_MAX_LOG_DISCOUNT = 1.0  # on the exposure of an attack that is passed over
_PERIOD_NOISE_RATE = 0.02  # the share of decisions whose period gets noise
_PERIOD_NOISE_STD = 0.3  # of log τ


class ExplorationLevel(NamedTuple):
    """How boldly the defender explores. It starts gently, since a real system bears the cost.

    Attributes:
        untried_share: An untried move is taken to cost this share of what tried moves cost on
            average. `History.migration_costs` has the formula.
        noise_scale: The factor on a posterior draw's deviation from the mode.
    """

    untried_share: float
    noise_scale: float

    def after(self, steps: int) -> "ExplorationLevel":
        """The level after so many steps. It moves linearly to full exploration, which is (0, 1)."""
        remaining = max(1 - steps / _WARM_UP_STEPS, 0.0)
        return ExplorationLevel(
            untried_share=self.untried_share * remaining,
            noise_scale=1 - remaining * (1 - self.noise_scale),
        )


# The levels at step 0: for the move probabilities of each decision, and for the plan of each fit.
MOVE_LEVEL = ExplorationLevel(untried_share=0.35, noise_scale=0.3)
PLAN_LEVEL = ExplorationLevel(untried_share=0.45, noise_scale=0.7)


def optimism(steps_unprobed: int | np.ndarray, num_attacks: int) -> np.ndarray:
    """The factor on the exposure of an attack that has not been probed for so many steps.

    With t = steps_unprobed / num_attacks, it is PATIENCE / (PATIENCE + (t − GRACE)⁺). So the attack
    seems ever weaker, until a move tempts the attacker to it. The dearer that probe, the longer the
    wait for it, so all probes together add about 1 / PATIENCE to the attack loss.
    """
    return _PATIENCE / np.maximum(steps_unprobed / num_attacks + (_PATIENCE - _GRACE), _PATIENCE)


def is_probe(attacks: Attacks, w: np.ndarray, period: ObservedPeriod, steps_unprobed: int) -> bool:
    """Whether the attacker's choice in `period` counts as a probe of the chosen attack.

    It takes a close rival, since an attack without one would have been chosen after a patch too.
    `w` is the believed exposure of each attack at the period's τ, with shape (attacks,).
    """
    num_attacks = len(w)
    if steps_unprobed < num_attacks * _GRACE / 2:
        return False  # a later one will do, and this saves time
    gains = w * (attacks.reach @ period.p)
    factor = optimism(steps_unprobed, num_attacks)
    options = gains[attacks.owners == attacks.owners[period.target]]
    is_close = options >= gains[period.target] * factor * _CLOSE_RIVAL
    has_close_rival = np.count_nonzero(is_close) > 1  # the chosen attack is close to itself
    return bool(has_close_rival or len(options) == 1 or factor < _DEEP_OPTIMISM)


def passed_over_discount(leads: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The factor on the exposure of each attack that seemed the best lately, but was never chosen.

    Such an attack may be harmless at these periods, which its times cannot show while it is never
    chosen. The factor cancels the 90th percentile of its lead, up to a limit, and is 1 for the
    other attacks. The arguments are the result of `ChangeDetector.choice_leads`.
    """
    high_lead = np.sort(leads, axis=0)[-len(leads) // 10]  # each attack's 90th percentile
    factors = np.exp(-np.clip(high_lead, 0, _MAX_LOG_DISCOUNT))
    factors[chosen] = 1.0
    return factors


def noisy_period_index(planned: int, periods: np.ndarray, rng: np.random.Generator) -> int:
    """The index into `periods` to play: `planned`, or now and then a random one near it."""
    if rng.random() >= _PERIOD_NOISE_RATE:
        return planned
    wanted = periods[planned] * np.exp(rng.normal(0, _PERIOD_NOISE_STD))
    return int(abs(np.log(periods / wanted)).argmin())

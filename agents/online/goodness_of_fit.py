"""Tests of the hypothesis that the attacker's choices are best responses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.agents.online.choice_model import CLEARLY_BETTER, ChoicePosterior

# Levels of `shapes.smoothness`, the probability that our smooth hazards suit the attack times.
_SMOOTH = 0.1
_ROUGH = 0.003

_SIGNIFICANCE = 0.002  # low, since the test is repeated at every fit
_SIGNIFICANCE_ON_TRIAL = 0.1
_MIN_EXPECTED_COUNT = 3  # an attack that was expected to finish less often is left out of χ²


class ChoiceRejection(NamedTuple):
    """Why the attacker's choices cannot be taken as best responses.

    Attributes:
        reason: The end of the warning's sentence "... since they".
        blames_attacker: Whether the attacker seems to err. Otherwise our model may be at fault.
    """

    reason: str
    blames_attacker: bool


class _CriticalValues(NamedTuple):
    """The values above which a test statistic rejects best responses."""

    on_trial: float  # for choices that have failed before
    smooth: float  # if smooth hazards suit the times
    doubtful: float  # if it is unclear whether they do


_LIKELIHOOD_RATIO = _CriticalValues(on_trial=0, smooth=CLEARLY_BETTER, doubtful=np.inf)
# The p-value is negated so that, as with the ratio, a greater statistic is stronger evidence.
_MINUS_P_VALUE = _CriticalValues(
    on_trial=-_SIGNIFICANCE_ON_TRIAL, smooth=-_SIGNIFICANCE, doubtful=-(_SIGNIFICANCE**5)
)


def check_best_responses(
    posterior: ChoicePosterior, mode: np.ndarray, smoothness: Callable[[], float], on_trial: bool
) -> ChoiceRejection | None:
    """Returns why the choices are clearly not best responses, or None if they may be.

    They fail if a more erratic attacker explains them better: one with half the sharpness β, or one
    who guesses. They also fail if the fit that they force contradicts how often attacks finished.

    Args:
        posterior: Holds the choices and the times.
        mode: The fitted log hazards θ.
        smoothness: Computes `shapes.smoothness`, which takes a fit of its own and is seldom needed.
            A hazard that is not smooth fits badly against any attacker, so it takes stronger
            evidence to reject the choices then.
        on_trial: Whether the choices have failed before, so that weak evidence is enough.
    """

    def rejects(statistic: float, critical: _CriticalValues) -> bool:
        threshold = critical.on_trial if on_trial else critical.smooth
        if statistic <= threshold:
            return False
        if smoothness() < _ROUGH:
            return False  # our smooth hazards cannot fit these times, whatever the attacker does
        return on_trial or smoothness() > _SMOOTH or statistic > critical.doubtful

    sharp_loss = posterior.choice_loss(mode, posterior.sharpness)
    soft_loss = posterior.choice_loss(mode, posterior.sharpness / 2)
    if posterior.is_worse_than_guessing(mode) or rejects(sharp_loss - soft_loss, _LIKELIHOOD_RATIO):
        reason = "are too erratic to be best responses"
    elif rejects(-_p_value_of_counts(posterior, mode), _MINUS_P_VALUE):
        reason = "contradict the times that the attacks took"
    else:
        return None
    return ChoiceRejection(reason, blames_attacker=smoothness() > _SMOOTH)


def _p_value_of_counts(posterior: ChoicePosterior, mode: np.ndarray) -> float:
    """A χ² test of how often each attack finished (O_k) against the fit's expectation (E_k).

    The statistic is the Poisson deviance 2 Σ_k (O_k log(O_k / E_k) − O_k + E_k). Under best
    responses, the choices fix the ratios of the hazards and leave one common factor to fit. So
    there is one degree of freedom fewer than there are attacks.
    """
    expected = (posterior.counts.at_risk * posterior.hazards.rates(mode)).sum(axis=1)
    finished = posterior.counts.finished.sum(axis=1)
    included = expected >= _MIN_EXPECTED_COUNT
    degrees_of_freedom = included.sum() - 1
    if degrees_of_freedom < 1:
        return 1.0
    deviance = 2 * special.kl_div(finished[included], expected[included]).sum()
    return special.chdtrc(degrees_of_freedom, deviance)

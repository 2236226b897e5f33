"""What the attacker's choices say about the hazards, beside the attack times.

An attacker who chose k shows that w_k(τ) Σ_j A_kj p_j was the greatest of its own. That is softened
to a softmax, which allows for a few choices that make no sense.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.agents.advice.survival.hazards import Counts, Hazards
from mtd_gym.agents.advice.survival.posterior import Posterior
from mtd_gym.utils.jit import jit

_ERRATIC = 0.002  # the share of choices that need no explanation
_PLAINLY = 10  # in log likelihood
_UNLIKELY = 0.002  # the test is repeated at every fit
_ON_TRIAL = 0.1
_SMOOTH, _ROUGH = 0.1, 0.003  # of `shapes.smoothness`


class Distrust(NamedTuple):
    """What speaks against the attacker's choices."""

    reason: str
    blames_attacker: bool  # otherwise our smooth hazards may be at fault


class Choices(NamedTuple):
    """For each period. Attacks are in order of attacker, and the rivals include the chosen one."""

    chosen: np.ndarray
    first_rival: np.ndarray
    last_rival: np.ndarray
    log_stakes: np.ndarray  # log L_k Σ_j A_kj p_j, for each attack
    below: np.ndarray  # τ, between two planning periods
    share: np.ndarray
    log_default: np.ndarray  # the first rival is chosen unless another gains more than this
    firmness: np.ndarray  # the share of the sharpness that it gets


@jit
def _choice_terms(
    choices: Choices, log_overshoot: np.ndarray, sharpness: float, curvature: np.ndarray
) -> tuple[float, np.ndarray]:
    """Minus the log likelihood, and its gradient by `log_overshoot`. Adds to `curvature`."""
    total, gradient = 0.0, np.zeros_like(log_overshoot)
    odds, close = np.empty(len(log_overshoot)), np.empty(len(log_overshoot), np.int64)
    for t in range(len(choices.chosen)):
        chosen, first, last = choices.chosen[t], choices.first_rival[t], choices.last_rival[t]
        below, share = choices.below[t], choices.share[t]
        above, beta = below + (share > 0), sharpness * choices.firmness[t]
        best, by_default = -np.inf, False
        for k in range(first, last + 1):
            between = (1 - share) * log_overshoot[k, below] + share * log_overshoot[k, above]
            odds[k] = beta * (choices.log_stakes[t, k] + between)
            if k == first and odds[k] < beta * choices.log_default[t]:
                odds[k], by_default = beta * choices.log_default[t], True
            best = max(best, odds[k])
        count, norm = 0, 0.0
        for k in range(first, last + 1):
            if odds[k] > best - 20 or k == chosen:
                odds[k] = np.exp(odds[k] - best)
                norm += odds[k]
                close[count] = k
                count += 1
        explained = (1 - _ERRATIC) * odds[chosen] / norm
        likelihood = explained + _ERRATIC / (last + 1 - first)
        total -= np.log(likelihood)
        weight, nearest = beta * explained / likelihood, below + (share > 0.5)
        moving = close[int(by_default and close[0] == first) : count]
        for k in moving:
            pull = weight * (odds[k] / norm - (k == chosen))
            gradient[k, below] += (1 - share) * pull
            gradient[k, above] += share * pull
            if len(curvature):
                scale = weight * beta * odds[k] / norm
                curvature[nearest, k, k] += scale
                for other in moving:
                    curvature[nearest, k, other] -= scale * odds[other] / norm
    return total, gradient


class WithChoices(Posterior):
    def __init__(self, hazards: Hazards, counts: Counts, choices: Choices, beta: float) -> None:
        super().__init__(hazards, counts)
        self._choices, self._beta = choices, beta
        self._surprises: dict[tuple[bytes, float], float] = {}  # each is a pass over all choices

    def fit(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`mode`. Far from it every choice looks erratic and pulls nowhere, so start softly."""
        found = self.mode(theta)
        if self._is_lost(found[0]):
            theta, sharpness = np.full_like(theta, self.hazards.prior_mean), 1.0
            while sharpness < self._beta:
                theta, _ = WithChoices(self.hazards, self.counts, self._choices, sharpness).mode(
                    theta
                )
                sharpness *= 3
            found = min(found, self.mode(theta), key=lambda each: self.value(each[0]))
        return found

    def doubt(
        self, theta: np.ndarray, smoothness: Callable[[], float], on_trial: bool
    ) -> Distrust | None:
        """How the choices fail to be best responses, if they plainly do. `theta` is the mode.

        A hazard that is not smooth fits badly against any attacker, so it takes stronger signs.
        For choices that have failed before, and are `on_trial`, weak signs are enough.
        """

        def fails(sign: float, weak: float, plain: float, overwhelming: float = np.inf) -> bool:
            if sign <= (weak if on_trial else plain) or smoothness() < _ROUGH:
                return False
            return on_trial or smoothness() > _SMOOTH or sign > overwhelming

        sharp, soft = (self._surprise(theta, beta) for beta in (self._beta, self._beta / 2))
        if self._is_lost(theta) or fails(sharp - soft, 0, _PLAINLY):
            return Distrust("are too erratic to be best responses", smoothness() > _SMOOTH)
        # A χ² test of how often each attack finished. Under best responses, the choices fix the
        # ratios of the hazards and leave one common factor to fit.
        expected = (self.counts.at_risk * self.hazards.rates(theta)).sum(axis=1)
        finished, enough = self.counts.finished.sum(axis=1), expected >= 3
        misfit = 2 * special.kl_div(finished[enough], expected[enough]).sum()
        chance = special.chdtrc(enough.sum() - 1, misfit) if enough.sum() > 1 else 1.0
        if fails(-chance, -_ON_TRIAL, -_UNLIKELY, -(_UNLIKELY**5)):
            return Distrust("contradict the times that the attacks took", smoothness() > _SMOOTH)
        return None

    def _is_lost(self, theta: np.ndarray) -> bool:
        """Whether blind guessing would explain the choices clearly better."""
        rivals = self._choices.last_rival + 1 - self._choices.first_rival
        return bool(self._surprise(theta, self._beta) > 1.5 * np.log(rivals).sum() + _PLAINLY)

    def _surprise(self, theta: np.ndarray, beta: float) -> float:
        key = theta.tobytes(), beta
        if key not in self._surprises:
            log_overshoot, unused = self.hazards.log_overshoot(theta), np.empty((0, 0, 0))
            self._surprises[key] = _choice_terms(self._choices, log_overshoot, beta, unused)[0]
        return self._surprises[key]

    def value(self, theta: np.ndarray) -> float:
        return super().value(theta) + self._surprise(theta, self._beta)

    def expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, curvature = super().expansion(theta)
        count, size = theta.shape
        by_pair = np.zeros((len(self.hazards.periods), count, count))
        surprise, by_period = _choice_terms(
            self._choices, self.hazards.log_overshoot(theta), self._beta, by_pair
        )
        slopes = self.hazards.slopes(theta)
        gradient += np.einsum("kg,kgb->kb", by_period, slopes)

        blocks, played = curvature.reshape(count, size, -1), by_pair.any(axis=(1, 2))
        slopes, by_pair = slopes[:, played].transpose(1, 0, 2), by_pair[played]
        for k in range(count):
            coupled = (by_pair[:, k, :, None] * slopes).reshape(len(slopes), count * size)
            blocks[k] += slopes[:, k].T @ coupled
        return value + surprise, gradient, curvature

"""What the attacker's choices say about the hazards, beside the attack times.

An attacker who chose k shows that w_k(τ) Σ_j A_kj p_j was the greatest of its own. That is softened
to a softmax, which allows for a few choices that make no sense.
"""

from typing import NamedTuple

import numpy as np

from mtd_gym.agents.survival.hazards import Counts, Hazards
from mtd_gym.agents.survival.posterior import Posterior
from mtd_gym.jit import jit

_ERRATIC = 0.002  # the share of choices that need no explanation


class Choices(NamedTuple):
    """For each period. Attacks are in order of attacker, and the rivals include the chosen one."""

    chosen: np.ndarray
    first_rival: np.ndarray
    last_rival: np.ndarray
    log_stakes: np.ndarray  # log L_k Σ_j A_kj p_j, for each attack
    below: np.ndarray  # τ, between two planning periods
    share: np.ndarray
    log_default: np.ndarray  # the first rival is chosen unless another gains more than this


@jit
def _choice_terms(
    choices: Choices, log_overshoot: np.ndarray, beta: float, curvature: np.ndarray
) -> tuple[float, np.ndarray]:
    """Minus the log likelihood, and its gradient by `log_overshoot`. Adds to `curvature`."""
    total, gradient = 0.0, np.zeros_like(log_overshoot)
    odds, close = np.empty(len(log_overshoot)), np.empty(len(log_overshoot), np.int64)
    for t in range(len(choices.chosen)):
        chosen, first, last = choices.chosen[t], choices.first_rival[t], choices.last_rival[t]
        below, share = choices.below[t], choices.share[t]
        above = below + (share > 0)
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

    def choices_make_sense(self, theta: np.ndarray) -> bool:
        """Whether they are clearly likelier than if every one were erratic."""
        surprise, _ = self._terms(theta, np.empty((0, 0, 0)))
        rivals = self._choices.last_rival + 1 - self._choices.first_rival
        return bool(surprise <= 0.5 * np.log(rivals / _ERRATIC)[rivals > 1].sum() + 100)

    def value(self, theta: np.ndarray) -> float:
        return super().value(theta) + self._terms(theta, np.empty((0, 0, 0)))[0]

    def expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, curvature = super().expansion(theta)
        count, size = theta.shape
        by_pair = np.zeros((len(self.hazards.periods), count, count))
        surprise, by_period = self._terms(theta, by_pair)
        slopes = self.hazards.slopes(theta)
        gradient += np.einsum("kg,kgb->kb", by_period, slopes)

        blocks, played = curvature.reshape(count, size, -1), by_pair.any(axis=(1, 2))
        slopes, by_pair = slopes[:, played].transpose(1, 0, 2), by_pair[played]
        for k in range(count):
            coupled = (by_pair[:, k, :, None] * slopes).reshape(len(slopes), count * size)
            blocks[k] += slopes[:, k].T @ coupled
        return value + surprise, gradient, curvature

    def _terms(self, theta: np.ndarray, by_pair: np.ndarray) -> tuple[float, np.ndarray]:
        return _choice_terms(self._choices, self.hazards.log_overshoot(theta), self._beta, by_pair)

"""The hazards that best explain a history, and how sure that is.

There are two sources. An attack that met the running configuration shows its time, or that it had
not finished by τ. And an attacker who chose k shows that w_k(τ) Σ_j A_kj p_j was the greatest of
its own; that is softened to a softmax, which allows for a few choices that make no sense.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mtd_gym.agents.online.hazards import Hazards
from mtd_gym.jit import jit

_ERRATIC = 0.002  # the share of choices that need no explanation
_NEWTON_STEPS = 8
_CLOSE = 0.05  # in log likelihood


class Times(NamedTuple):
    """For each attack and cell."""

    finished: np.ndarray
    at_risk: np.ndarray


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


class Posterior:
    def __init__(self, hazards: Hazards, times: Times, choices: Choices, beta: float) -> None:
        self._hazards, self._times, self._choices, self._beta = hazards, times, choices, beta
        self._prior = hazards.prior_precision(len(times.finished))

    def mode(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Gauss–Newton from `theta`. Also returns the Cholesky factor of the curvature."""
        for _ in range(_NEWTON_STEPS):
            value, gradient, curvature = self._expansion(theta)
            factor = linalg.cholesky(curvature, check_finite=False)
            step = -linalg.cho_solve((factor, False), gradient.ravel()).reshape(theta.shape)
            gain = -(gradient * step).sum()
            step /= max(1.0, abs(step).max() / 2)
            for _ in range(12):
                if self.value(theta + step) < value:
                    theta = theta + step
                    break
                step /= 3
            else:
                break
            if gain < _CLOSE:
                break
        return theta, factor

    def choices_make_sense(self, theta: np.ndarray) -> bool:
        """Whether they are clearly likelier than if every one were erratic."""
        choices, unwanted = self._choices, np.empty((0, 0, 0))
        surprise, _ = _choice_terms(
            choices, self._hazards.log_overshoot(theta), self._beta, unwanted
        )
        rivals = choices.last_rival + 1 - choices.first_rival
        return bool(surprise <= 0.5 * np.log(rivals / _ERRATIC)[rivals > 1].sum() + 100)

    def value(self, theta: np.ndarray) -> float:
        return self._terms(theta, np.empty((0, 0, 0)))[0]

    def _terms(
        self, theta: np.ndarray, by_pair: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log posterior, the pull of the prior, and that of the choices."""
        hazards, (finished, at_risk) = self._hazards, self._times
        rates, offset = hazards.rates(theta), (theta - hazards.prior_mean).ravel()
        pull = self._prior @ offset
        value, by_period = _choice_terms(
            self._choices, hazards.log_overshoot(theta), self._beta, by_pair
        )
        value += (at_risk * rates - finished * np.log(rates)).sum() + offset @ pull / 2
        return value, pull.reshape(theta.shape), by_period

    def _expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        hazards, (finished, at_risk), (count, size) = self._hazards, self._times, theta.shape
        by_pair = np.zeros((len(hazards.periods), count, count))
        value, gradient, by_period = self._terms(theta, by_pair)
        expected, slopes = at_risk * hazards.rates(theta), hazards.slopes(theta)
        gradient += (expected - finished) @ hazards.basis + np.einsum(
            "kg,kgb->kb", by_period, slopes
        )

        curvature = self._prior.copy()
        blocks, played = curvature.reshape(count, size, -1), by_pair.any(axis=(1, 2))
        slopes, by_pair = slopes[:, played].transpose(1, 0, 2), by_pair[played]
        for k in range(count):
            coupled = (by_pair[:, k, :, None] * slopes).reshape(len(slopes), count * size)
            blocks[k] += slopes[:, k].T @ coupled
            blocks[k, :, k * size : (k + 1) * size] += hazards.basis.T * expected[k] @ hazards.basis
        return value, gradient, curvature

"""The smooth hazards that best explain some attack times, and how sure that is."""

import numpy as np
from scipy import linalg, special

from mtd_gym.agents.advice.survival.hazards import Counts, Hazards

_NEWTON_STEPS = 8
_CLOSE = 0.05  # in log likelihood
_CANDIDATES = 6
_WIDER = 1.35  # makes up for that test, and for taking the prior as known


class Posterior:
    """`value` is minus its logarithm. A subclass may add evidence to it and to `expansion`."""

    def __init__(self, hazards: Hazards, counts: Counts) -> None:
        self.hazards, self.counts = hazards, counts
        self._prior = hazards.prior_precision(len(counts.finished))

    def mode(self, theta: np.ndarray, steps: int = _NEWTON_STEPS) -> tuple[np.ndarray, np.ndarray]:
        """By Gauss–Newton from `theta`. Also returns the Cholesky factor of the curvature."""
        for _ in range(steps):
            value, gradient, curvature = self.expansion(theta)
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

    def sample(
        self, mode: np.ndarray, factor: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of θ, on a new first axis.

        Where nothing finished, the Gaussian approximation allows hazards that the data exclude.
        So each attack takes the first of several candidates that passes a rejection test.
        """
        shifts = _WIDER * deviations(factor, mode.shape[1], _CANDIDATES * draws, rng)
        x = np.minimum(shifts @ self.hazards.basis.T, 50)
        expected = self.counts.at_risk * self.hazards.rates(mode)
        overlooked = (expected * (np.expm1(x) - x - x**2 / 2)).sum(axis=-1)
        passes = overlooked < rng.standard_exponential(overlooked.shape)
        passes = passes.reshape(_CANDIDATES, draws, -1, 1)
        candidates = shifts.reshape(_CANDIDATES, draws, *mode.shape) * passes
        return mode + np.take_along_axis(candidates, passes.argmax(axis=0)[None], 0)[0]

    def log_evidence(self, theta: np.ndarray, factor: np.ndarray) -> float:
        """How well this prior explains the data, by Laplace's method at the mode."""
        narrowing = np.log(factor.diagonal()).sum() - np.linalg.slogdet(self._prior)[1] / 2
        return float(-self.value(theta) - narrowing)

    def value(self, theta: np.ndarray) -> float:
        rates, offset = self.hazards.rates(theta), (theta - self.hazards.prior_mean).ravel()
        misfit = self.counts.at_risk * rates - special.xlogy(self.counts.finished, rates)
        return float(misfit.sum() + offset @ self._prior @ offset / 2)

    def expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, its gradient and its curvature."""
        basis, (count, size) = self.hazards.basis, theta.shape
        expected = self.counts.at_risk * self.hazards.rates(theta)
        pull = self._prior @ (theta - self.hazards.prior_mean).ravel()
        gradient = pull.reshape(theta.shape) + (expected - self.counts.finished) @ basis
        curvature, own = self._prior.copy(), np.arange(count)
        curvature.reshape(count, size, count, size)[own, :, own] += (
            basis.T * expected[:, None] @ basis
        )
        return Posterior.value(self, theta), gradient, curvature


def deviations(factor: np.ndarray, size: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of θ less its mode, on a new first axis."""
    noise = rng.standard_normal((len(factor), draws))
    return linalg.solve_triangular(factor, noise, check_finite=False).T.reshape(draws, -1, size)

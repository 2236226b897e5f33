"""The posterior of the smooth hazards θ: its mode, and a Gaussian approximation around the mode.

hazards.py defines θ, which has the shape (attacks, knots). With a hazard λ that is constant in each
cell, the log likelihood is the sum over attacks and cells of finished · log λ − at_risk · λ.

The *curvature* is the Hessian of the negative log posterior by ``θ.ravel()``. At the mode it is the
precision of the Gaussian approximation (Laplace's method). It is passed around as its upper
Cholesky factor.
"""

import numpy as np
from scipy import linalg, special

from mtd_gym.agents.advice.survival.hazards import Counts, Hazards

# For the search for the mode.
_NEWTON_STEPS = 8
_MAX_STEP = 2  # in any entry of θ
_MAX_BACKTRACKS = 12
_SMALL_GAIN = 0.05  # in log posterior; a step that promises less is the last

# For sampling.
_CANDIDATES = 6  # for each draw
# A factor on the Gaussian's standard deviations. Without it the draws would lie too close together,
# since the rejection test drops wide ones, and the prior is taken as known.
_WIDENING = 1.35
_MAX_LOG_RATE_SHIFT = 50  # keeps its exponential finite


class Posterior:
    """The posterior distribution of θ, given the counts of observed attacks.

    A subclass may add other evidence, by extending both `value` and `expansion`.

    Args:
        hazards: The model and its prior.
        counts: The observations, as ``hazards.count`` gives them.
    """

    def __init__(self, hazards: Hazards, counts: Counts) -> None:
        self.hazards = hazards
        self.counts = counts
        self._prior_precision = hazards.prior_precision(len(counts.finished))

    def mode(self, theta: np.ndarray, steps: int = _NEWTON_STEPS) -> tuple[np.ndarray, np.ndarray]:
        """Search for the most probable θ, by at most `steps` Gauss–Newton steps from `theta`.

        Returns:
            The best θ that was found, and the Cholesky factor of the curvature where the last step
            began.
        """
        for _ in range(steps):
            value, gradient, curvature = self.expansion(theta)
            cholesky = linalg.cholesky(curvature, check_finite=False)
            step = -linalg.cho_solve((cholesky, False), gradient.ravel()).reshape(theta.shape)
            promised_gain = -(gradient * step).sum()
            step /= max(1.0, abs(step).max() / _MAX_STEP)
            improved = self._backtrack(theta, step, value)
            if improved is None:
                break
            theta = improved
            if promised_gain < _SMALL_GAIN:
                break
        return theta, cholesky

    def sample(
        self, mode: np.ndarray, cholesky: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw θ around its mode, with shape (draws, attacks, knots).

        `mode` and `cholesky` are the two results of `Posterior.mode`.

        Where no attack finished, the Gaussian approximation allows hazards that the data exclude.
        So each attack takes the first of several candidates that passes a rejection test, or stays
        at the mode if none does.
        """
        shifts = _WIDENING * deviations(cholesky, mode.shape[1], _CANDIDATES * draws, rng)

        # Shifting a cell's log hazard by x multiplies its expected count by e^x. The approximation
        # has only the terms of that up to x², and the rest is the log likelihood that it overlooks.
        x = np.minimum(shifts @ self.hazards.basis.T, _MAX_LOG_RATE_SHIFT)
        expected = self.counts.at_risk * self.hazards.rates(mode)
        overlooked = (expected * (np.expm1(x) - x - x**2 / 2)).sum(axis=-1)
        passes = overlooked < rng.standard_exponential(overlooked.shape)

        passes = passes.reshape(_CANDIDATES, draws, -1, 1)
        candidates = shifts.reshape(_CANDIDATES, draws, *mode.shape) * passes  # 0 if rejected
        first_passing = passes.argmax(axis=0)
        return mode + np.take_along_axis(candidates, first_passing[None], 0)[0]

    def log_evidence(self, mode: np.ndarray, cholesky: np.ndarray) -> float:
        """The log marginal likelihood by Laplace's method: how well this prior explains the data.

        The arguments are the two results of `Posterior.mode`.
        """
        _, prior_log_determinant = np.linalg.slogdet(self._prior_precision)
        narrowing = np.log(cholesky.diagonal()).sum() - prior_log_determinant / 2
        return float(-self.value(mode) - narrowing)

    def value(self, theta: np.ndarray) -> float:
        """The negative log posterior at θ, up to a constant."""
        rates = self.hazards.rates(theta)
        misfit = self.counts.at_risk * rates - special.xlogy(self.counts.finished, rates)
        offset = (theta - self.hazards.prior_mean).ravel()
        return float(misfit.sum() + offset @ self._prior_precision @ offset / 2)

    def expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The second-order expansion of `value` at θ.

        Returns:
            The value; its gradient, with the shape of θ; and its curvature, a square matrix with a
            row for each entry of θ.
        """
        basis = self.hazards.basis
        attack_count, knot_count = theta.shape
        expected = self.counts.at_risk * self.hazards.rates(theta)

        prior_gradient = self._prior_precision @ (theta - self.hazards.prior_mean).ravel()
        gradient = prior_gradient.reshape(theta.shape) + (expected - self.counts.finished) @ basis

        # An attack's counts add only to its own block on the diagonal.
        curvature = self._prior_precision.copy()
        blocks = curvature.reshape(attack_count, knot_count, attack_count, knot_count)
        attacks = np.arange(attack_count)
        blocks[attacks, :, attacks] += (basis.T * expected[:, None]) @ basis

        value = Posterior.value(self, theta)  # a subclass adds its own term to all three
        return value, gradient, curvature

    def _backtrack(self, theta: np.ndarray, step: np.ndarray, value: float) -> np.ndarray | None:
        """θ plus the step, shortened until it gets below `value`. None if it never does."""
        for _ in range(_MAX_BACKTRACKS):
            candidate = theta + step
            if self.value(candidate) < value:
                return candidate
            step = step / 3
        return None


def deviations(
    cholesky: np.ndarray, knot_count: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw θ minus its mode from the Gaussian approximation, with shape (draws, attacks, knots).

    `cholesky` is the factor that `Posterior.mode` returns.
    """
    noise = rng.standard_normal((len(cholesky), draws))
    flat = linalg.solve_triangular(cholesky, noise, check_finite=False)
    return flat.T.reshape(draws, -1, knot_count)

"""The parametric distributions of an attack time a, with the closed forms that the game needs.

Each has its overshoot E[max(τ − a, 0)], the expected compromised time in a period τ ≥ 0, and its
quantile at a probability u in [0, 1). Arguments broadcast, so that one call serves many periods
and many attacks.

Several overshoots are computed as τ F(τ) − ∫₀^τ t dF(t), where F is the CDF and the integral is
called the partial mean. Rounding can make that difference negative, so it is clipped at 0.

To add a distribution:

1. Add an entry to `DISTRIBUTIONS`, with one or two parameters. Documents can then name it.
2. Put any further check of the parameters, such as low ≤ high, in `time_fields._read_parametric`.
3. Add its quantile to `_QUANTILES` in env/jax/rules.py, and SciPy's form of it to `ATTACK_TIMES`
   in tests/oracles.py. The tests compare them.
4. To let `fit` name it, add it to `attack_times.FITTABLE` and `estimated_times._COUNTERPARTS`.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit

# Taylor coefficients of (x − 1 + e^−x) / x², highest power first.
_SERIES = tuple((-1.0) ** k / math.factorial(k + 2) for k in reversed(range(10)))
_SERIES_LIMIT = 0.125  # up to this x the series is used, since the closed form loses digits


@jit
def _to_compromised_fraction(x: np.ndarray, decayed: np.ndarray) -> None:
    """Replace each x = τ / mean by (x − 1 + e^−x) / x, the exponential's overshoot divided by τ.

    ``decayed`` is e^−x. It comes from NumPy, whose SIMD exponential is quicker than Numba's.
    """
    for k in range(len(x)):
        series = 0.0
        for coefficient in _SERIES:
            series = series * x[k] + coefficient
        x[k] = (x[k] - 1.0 + decayed[k]) / x[k] if x[k] > _SERIES_LIMIT else x[k] * series


def _exponential_overshoot(tau: np.ndarray, mean: np.ndarray) -> np.ndarray:
    table = np.divide(tau, mean, order="C")  # contiguous, so that `ravel` gives a view
    x = table.ravel()
    _to_compromised_fraction(x, np.exp(-x))  # overwrites `table`
    table *= tau
    return table


def _gamma_overshoot(tau: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    x = tau / scale
    partial_mean = shape * scale * special.gammainc(shape + 1, x)
    return np.maximum(tau * special.gammainc(shape, x) - partial_mean, 0.0)


def _weibull_overshoot(tau: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        x = (tau / scale) ** shape
    partial_mean = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 + 1 / shape, x)
    return np.maximum(-tau * np.expm1(-x) - partial_mean, 0.0)


def _lognormal_overshoot(tau: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        z = (np.log(tau) - mu) / sigma
    partial_mean = np.exp(mu + sigma**2 / 2 + special.log_ndtr(z - sigma))
    return np.maximum(tau * special.ndtr(z) - partial_mean, 0.0)


def _uniform_overshoot(tau: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    inside = np.clip(tau, low, high) - low
    width = np.where(high > low, high - low, 1.0)  # with no width, `inside` is 0 anyway
    return inside**2 / (2 * width) + np.maximum(tau - high, 0.0)


class ClosedForms(NamedTuple):
    """The parameters and the formulas of one parametric distribution.

    Attributes:
        parameter_checks: For the name of each parameter, the function that checks its value in a
            document. The formulas take the parameters in this order.
        overshoot: E[(τ − a)⁺], as a function of τ and the parameters.
        quantile: The inverse of the CDF, as a function of u and the parameters.
        has_kinks: Whether the parameters are times, between and beyond which the overshoot is
            exactly a quadratic. It is False for any other curve, even one with a kink.
    """

    parameter_checks: Mapping[str, Callable[[object, str], float]]
    overshoot: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]
    has_kinks: bool = False


# The distributions by their names in a document. `TimeArrays` and env/jax/ number them in this
# order.
DISTRIBUTIONS = {
    "exponential": ClosedForms(
        parameter_checks={"mean": fields.positive},
        overshoot=_exponential_overshoot,
        quantile=lambda u, mean: -mean * np.log1p(-u),
    ),
    "gamma": ClosedForms(
        parameter_checks={"shape": fields.positive, "scale": fields.positive},
        overshoot=_gamma_overshoot,
        quantile=lambda u, shape, scale: scale * special.gammaincinv(shape, u),
    ),
    "weibull": ClosedForms(
        parameter_checks={"shape": fields.positive, "scale": fields.positive},
        overshoot=_weibull_overshoot,
        quantile=lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    ),
    "lognormal": ClosedForms(
        parameter_checks={"mu": fields.number, "sigma": fields.positive},
        overshoot=_lognormal_overshoot,
        quantile=lambda u, mu, sigma: np.exp(mu + sigma * special.ndtri(u)),
    ),
    "uniform": ClosedForms(
        parameter_checks={"low": fields.non_negative, "high": fields.non_negative},
        overshoot=_uniform_overshoot,
        quantile=lambda u, low, high: low + u * (high - low),
        has_kinks=True,
    ),
    "deterministic": ClosedForms(
        parameter_checks={"value": fields.non_negative},
        overshoot=lambda tau, value: np.maximum(tau - value, 0.0),
        quantile=lambda u, value: np.zeros_like(u) + value,
        has_kinks=True,
    ),
}

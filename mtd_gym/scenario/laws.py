"""The parametric laws of an attack time a: the overshoot E[(τ − a)⁺] and the quantile of each.

Their arguments broadcast, so that one call serves many periods and many attacks.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit

# Taylor coefficients of (x − 1 + e^−x) / x², highest power first.
_SERIES = tuple((-1.0) ** k / math.factorial(k + 2) for k in reversed(range(10)))


@jit
def _share_overshot(x: np.ndarray) -> None:
    """Replaces each x = τ / mean by (x − 1 + e^−x) / x. Only the first loop is not vectorised."""
    decayed = np.empty(len(x))
    for k in range(len(x)):
        decayed[k] = math.exp(-x[k])
    for k in range(len(x)):
        series = 0.0  # for small x, where the closed form cancels
        for coefficient in _SERIES:
            series = series * x[k] + coefficient
        x[k] = (x[k] - 1.0 + decayed[k]) / x[k] if x[k] > 0.125 else x[k] * series


def _exponential(tau: np.ndarray, mean: np.ndarray) -> np.ndarray:
    table = np.divide(tau, mean, order="C")
    _share_overshot(table.ravel())
    table *= tau
    return table


def _gamma(tau: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    x = tau / scale
    partial_mean = shape * scale * special.gammainc(shape + 1, x)
    return np.maximum(tau * special.gammainc(shape, x) - partial_mean, 0.0)


def _weibull(tau: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        x = (tau / scale) ** shape
    partial_mean = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 + 1 / shape, x)
    return np.maximum(-tau * np.expm1(-x) - partial_mean, 0.0)


def _lognormal(tau: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        d = (np.log(tau) - mu) / sigma
    partial_mean = np.exp(mu + sigma**2 / 2 + special.log_ndtr(d - sigma))
    return np.maximum(tau * special.ndtr(d) - partial_mean, 0.0)


def _uniform(tau: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    inside = np.clip(tau, low, high) - low
    return inside**2 / (2 * np.where(high > low, high - low, 1.0)) + np.maximum(tau - high, 0.0)


class Law(NamedTuple):
    checks: Mapping[str, Callable[[Any, str], float]]
    overshoot: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]
    has_kinks: bool = False  # at its parameters, between which the overshoot is a quadratic


LAWS = {
    "exponential": Law(
        {"mean": fields.positive}, _exponential, lambda u, mean: -mean * np.log1p(-u)
    ),
    "gamma": Law(
        {"shape": fields.positive, "scale": fields.positive},
        _gamma,
        lambda u, shape, scale: scale * special.gammaincinv(shape, u),
    ),
    "weibull": Law(
        {"shape": fields.positive, "scale": fields.positive},
        _weibull,
        lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    ),
    "lognormal": Law(
        {"mu": fields.number, "sigma": fields.positive},
        _lognormal,
        lambda u, mu, sigma: np.exp(mu + sigma * special.ndtri(u)),
    ),
    "uniform": Law(
        {"low": fields.non_negative, "high": fields.non_negative},
        _uniform,
        lambda u, low, high: low + u * (high - low),
        has_kinks=True,
    ),
    "deterministic": Law(
        {"value": fields.non_negative},
        lambda tau, value: np.maximum(tau - value, 0.0),
        lambda u, value: np.zeros_like(u) + value,
        has_kinks=True,
    ),
}

"""Attack-time distributions: the overshoot E[(τ − a)⁺] and the quantile of each.

A parametric family takes K periods and parameter arrays of length m, and returns a K × m table.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtd_gym import fields
from mtd_gym.files.durations import Times
from mtd_gym.jit import jit

# Taylor coefficients of (x − 1 + e^−x) / x², highest power first.
_SERIES = tuple((-1.0) ** k / math.factorial(k + 2) for k in reversed(range(10)))


@jit
def _exponential(periods: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """One short loop for each operation, so that all but the exponential are vectorised."""
    table = np.empty((len(periods), len(mean)))
    x, column = np.empty(len(periods)), np.empty(len(periods))
    for j, scale in enumerate(mean):
        for k in range(len(periods)):
            x[k] = periods[k] / scale
        for k in range(len(periods)):
            column[k] = math.exp(-x[k])
        for k in range(len(periods)):
            series = 0.0  # for small x, where the closed form cancels
            for coefficient in _SERIES:
                series = series * x[k] + coefficient
            far, near = scale * (x[k] - 1.0 + column[k]), periods[k] * x[k] * series
            column[k] = far if x[k] > 0.125 else near
        for k in range(len(periods)):
            table[k, j] = column[k]
    return table


def _gamma(periods: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    tau = periods[:, None]
    x = tau / scale
    partial_mean = shape * scale * special.gammainc(shape + 1, x)
    return np.maximum(tau * special.gammainc(shape, x) - partial_mean, 0.0)


def _weibull(periods: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    tau = periods[:, None]
    with np.errstate(over="ignore"):
        x = (tau / scale) ** shape
    partial_mean = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 + 1 / shape, x)
    return np.maximum(-tau * np.expm1(-x) - partial_mean, 0.0)


def _lognormal(periods: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    tau = periods[:, None]
    with np.errstate(divide="ignore"):
        d = (np.log(tau) - mu) / sigma
    partial_mean = np.exp(mu + sigma**2 / 2 + special.log_ndtr(d - sigma))
    return np.maximum(tau * special.ndtr(d) - partial_mean, 0.0)


def _uniform(periods: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    tau = periods[:, None]
    inside = np.clip(tau, low, high) - low
    return inside**2 / (2 * np.where(high > low, high - low, 1.0)) + np.maximum(tau - high, 0.0)


class Family(NamedTuple):
    checks: Mapping[str, Callable[[Any, str], float]]
    overshoot: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]


FAMILIES = {
    "exponential": Family(
        {"mean": fields.positive}, _exponential, lambda u, mean: -mean * np.log1p(-u)
    ),
    "gamma": Family(
        {"shape": fields.positive, "scale": fields.positive},
        _gamma,
        lambda u, shape, scale: scale * special.gammaincinv(shape, u),
    ),
    "weibull": Family(
        {"shape": fields.positive, "scale": fields.positive},
        _weibull,
        lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    ),
    "lognormal": Family(
        {"mu": fields.number, "sigma": fields.positive},
        _lognormal,
        lambda u, mu, sigma: np.exp(mu + sigma * special.ndtri(u)),
    ),
    "uniform": Family(
        {"low": fields.non_negative, "high": fields.non_negative},
        _uniform,
        lambda u, low, high: low + u * (high - low),
    ),
    "deterministic": Family(
        {"value": fields.non_negative},
        lambda periods, value: np.maximum(periods[:, None] - value, 0.0),
        lambda u, value: np.zeros_like(u) + value,
    ),
}


FITS = ("exponential", "weibull", "lognormal", "gamma")


class AttackTime(ABC):
    """How long one attack takes."""

    measured: Times | None = None  # the log behind it, unless it was typed
    unseen: float = 0.0  # the probability that it assumes beyond the log's last observation
    is_estimated = False  # from a log with unfinished attacks, or by a fit

    @abstractmethod
    def overshoot(self, periods: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, u: np.ndarray) -> np.ndarray: ...

    def to_field(self) -> Any:
        raise TypeError("this attack time was computed, and has no form in a file")

    @property
    def label(self) -> str:
        """What `mtd-gym check` calls it."""
        return type(self).__name__.lower()

    @property
    def median(self) -> str:
        return f"{self.quantile(np.array([0.5 - 1e-12]))[0]:.6g}"


@dataclass(frozen=True)
class Parametric(AttackTime):
    family: str
    parameters: tuple[float, ...]

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        return FAMILIES[self.family].overshoot(periods, *np.array(self.parameters)[:, None])[:, 0]

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return FAMILIES[self.family].quantile(u, *self.parameters)

    def to_field(self) -> dict[str, Any]:
        named = zip(FAMILIES[self.family].checks, self.parameters, strict=True)
        return {"distribution": self.family, **dict(named)}

    @property
    def label(self) -> str:
        parameters = ", ".join(f"{value:.4g}" for value in self.parameters)
        return f"{'fitted ' * self.is_estimated}{self.family}({parameters})"


class Steps(AttackTime):
    """A distribution whose CDF steps up to `levels` at the sorted `atoms`."""

    def __init__(self, atoms: np.ndarray, levels: np.ndarray) -> None:
        self._knots = np.concatenate([[0.0], atoms])
        self._slopes = np.concatenate([[0.0], levels])
        # Summing areas under the CDF adds only positive terms, so nothing cancels.
        self._areas = np.concatenate([[0.0], np.cumsum(self._slopes[:-1] * np.diff(self._knots))])

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        k = np.searchsorted(self._knots, periods, side="right") - 1
        return self._areas[k] + self._slopes[k] * (periods - self._knots[k])

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self._knots[np.searchsorted(self._slopes[:-1], u, side="right")]


class Empirical(Steps):
    """Measured attack times, each equally likely."""

    measured: Times

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__(np.sort(samples), np.arange(1, len(samples) + 1) / len(samples))
        self.measured = Times(samples, np.zeros(len(samples), bool))

    def __len__(self) -> int:
        return len(self.measured.values)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self._knots[1 + (u * len(self)).astype(int)]

    def to_field(self) -> dict[str, Any]:
        return {"distribution": "empirical", "samples": self.measured.values.tolist()}

    @property
    def median(self) -> str:
        return f"{np.median(self.measured.values):.6g}"


class TimeTable:
    """Many attack times at once, with one call for each parametric family."""

    def __init__(self, attack_times: Sequence[AttackTime]) -> None:
        self._n = len(attack_times)
        self._others: dict[int, AttackTime] = {}
        members: dict[str, dict[int, tuple[float, ...]]] = {}
        for j, attack_time in enumerate(attack_times):
            if isinstance(attack_time, Parametric):
                members.setdefault(attack_time.family, {})[j] = attack_time.parameters
            else:
                self._others[j] = attack_time
        self._groups = [
            (family, list(group), tuple(np.array(list(group.values())).T.copy()))
            for family, group in members.items()
        ]
        self._group_of, self._place = np.full(self._n, -1), np.zeros(self._n, int)
        for number, (_, columns, _) in enumerate(self._groups):
            self._group_of[columns], self._place[columns] = number, range(len(columns))

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        """E[(τ − a_k)⁺], one row for each period."""
        if len(self._groups) == 1 and not self._others:
            family, _, parameters = self._groups[0]
            return FAMILIES[family].overshoot(periods, *parameters)
        table = np.empty((len(periods), self._n))
        for family, columns, parameters in self._groups:
            table[:, columns] = FAMILIES[family].overshoot(periods, *parameters)
        for j, attack_time in self._others.items():
            table[:, j] = attack_time.overshoot(periods)
        return table

    def quantile(self, attacks: np.ndarray, u: np.ndarray) -> np.ndarray:
        """For each of these attacks, its quantile at the matching u."""
        if len(self._groups) == 1 and not self._others:
            family, _, parameters = self._groups[0]
            return FAMILIES[family].quantile(u, *[each[attacks] for each in parameters])
        times, groups = np.empty(len(u)), self._group_of[attacks]
        for number, (family, _, parameters) in enumerate(self._groups):
            if (own := groups == number).any():
                places = self._place[attacks[own]]
                times[own] = FAMILIES[family].quantile(u[own], *[p[places] for p in parameters])
        for k in set(attacks[groups < 0].tolist()):
            times[attacks == k] = self._others[k].quantile(u[attacks == k])
        return times

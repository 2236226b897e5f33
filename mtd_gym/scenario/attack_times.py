"""How long one attack takes: by a parametric law, or by steps such as those of a log."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtd_gym.files.durations import Times
from mtd_gym.scenario.laws import LAWS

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

    @property
    def kinks(self) -> np.ndarray | None:
        """The times between which the overshoot is a quadratic. None if it is not of that kind."""
        return None

    @property
    def steps(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If it takes only some values: the CDF just before each, and those values."""
        return None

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
    law: str
    parameters: tuple[float, ...]

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        return LAWS[self.law].overshoot(periods, *self.parameters)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return LAWS[self.law].quantile(u, *self.parameters)

    @property
    def kinks(self) -> np.ndarray | None:
        return np.array(self.parameters) if LAWS[self.law].has_kinks else None

    def to_field(self) -> dict[str, Any]:
        named = zip(LAWS[self.law].checks, self.parameters, strict=True)
        return {"distribution": self.law, **dict(named)}

    @property
    def label(self) -> str:
        parameters = ", ".join(f"{value:.4g}" for value in self.parameters)
        label = f"{self.law}({parameters})"
        return f"fitted {label}" if self.is_estimated else label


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

    @property
    def kinks(self) -> np.ndarray:
        return self._knots

    @property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        return self._slopes[:-1], self._knots[1:]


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

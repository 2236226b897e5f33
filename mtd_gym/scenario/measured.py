"""Attack times from measurements of which some had not finished, or to which a family is fitted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from mtd_gym.files.durations import Times
from mtd_gym.scenario.attack_times import Parametric, Steps
from mtd_gym.utils.errors import InputError

_FITS: dict[str, tuple[Any, Any]] = {
    "exponential": (stats.expon, lambda scale: (scale,)),
    "weibull": (stats.weibull_min, lambda shape, scale: (shape, scale)),
    "lognormal": (stats.lognorm, lambda sigma, scale: (math.log(scale), sigma)),
    "gamma": (stats.gamma, lambda shape, scale: (shape, scale)),
}


def _censored(times: Times, unit: float = 1.0) -> Any:
    if times.unfinished.all():
        longest = times.values.max()
        raise InputError(
            f"no attack finished, so the log shows only that attacks can take over {longest:g}; "
            "add one that did, or assume that all finish just then, with "
            f"{{distribution: deterministic, value: {longest:g}}}"
        )
    return stats.CensoredData.right_censored(times.values / unit, times.unfinished)


def _field(times: Times) -> dict[str, Any]:
    pairs = zip(times.values.tolist(), times.unfinished.tolist(), strict=True)
    samples = [f"{value!r}+" if unfinished else value for value, unfinished in pairs]
    return {"distribution": "empirical", "samples": samples}


class KaplanMeier(Steps):
    """What survives the last observation is taken to finish right then, which is cautious."""

    measured: Times
    is_estimated, label = True, "Kaplan-Meier"

    def __init__(self, times: Times) -> None:
        cdf = stats.ecdf(_censored(times)).cdf
        super().__init__(cdf.quantiles, np.append(cdf.probabilities[:-1], 1.0))
        self.measured, self.unseen = times, 1 - float(cdf.probabilities[-1])

    def to_field(self) -> dict[str, Any]:
        return _field(self.measured)

    @property
    def median(self) -> str:
        return "over " * (self.unseen > 0.5) + super().median


@dataclass(frozen=True, eq=False)
class Fitted(Parametric):
    measured: Times
    unseen: float
    is_estimated = True

    @classmethod
    def to(cls, times: Times, family: str) -> "Fitted":
        """By maximum likelihood, in units of the mean, where the optimiser's start is good."""
        law, convert = _FITS[family]
        unit = float(times.values.mean()) or 1.0
        data, finished = _censored(times, unit), times.values[~times.unfinished]
        if times.values.max() == 0 or (family != "exponential" and finished.min() == 0):
            raise InputError(f"fit is {family}, which cannot have a time of 0; leave fit out")
        if family != "exponential" and finished.min() == times.values.max():
            raise InputError(
                f"fit is {family}, which needs attacks of different lengths; "
                "use fit: exponential, or leave fit out"
            )
        with np.errstate(all="ignore"):
            *shapes, _, scale = map(float, law.fit(data, floc=0, optimizer=_minimise))
            unseen = float(law.sf(times.values.max() / unit, *shapes, scale=scale))
        return cls(family, convert(*shapes, scale * unit), times, unseen)

    def to_field(self) -> dict[str, Any]:
        return _field(self.measured) | {"fit": self.law}


def _minimise(function: Any, start: Any, args: tuple = (), disp: int = 0) -> np.ndarray:
    """SciPy's default stops at four digits, and says nothing if it fails."""
    result = optimize.minimize(
        lambda logs: function(np.exp(logs), *args),
        np.zeros(len(start)),
        method="Nelder-Mead",
        options={
            "initial_simplex": np.eye(len(start) + 1, len(start), -1),
            "xatol": 1e-8,
            "fatol": np.inf,
            "maxiter": 2000,
        },
    )
    if not result.success or abs(result.x).max() > 25:
        raise InputError(
            "fit finds no best parameters for these times; try another, or leave it out"
        )
    return np.exp(result.x)

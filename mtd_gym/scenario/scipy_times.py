"""A frozen ``scipy.stats`` distribution as an attack time, by quadrature or by summing atoms."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from mtd_gym.scenario.attack_times import AttackTime, Steps
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, located

_KINDS = (stats.rv_continuous, stats.rv_discrete)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MAX_KNOTS = 200_000


class Frozen(AttackTime):
    """E[(τ − a)⁺] = ∫₀^τ F(t) dt, tabulated at knots between which F is smooth.

    A discrete law is read from its atoms, since SciPy's `cdf` need not be flat between them.
    """

    label = "scipy"

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._generator = getattr(distribution, "dist", distribution)
        if not isinstance(self._generator, _KINDS) or (
            self._generator is distribution and distribution.numargs
        ):
            raise InputError(
                f"{brief(distribution)} is not a frozen distribution; "
                "call it with its parameters, as in scipy.stats.gamma(2, scale=3)"
            )
        low, high = distribution.support()
        if np.ndim(low) or np.isnan(low):
            raise InputError("the distribution's parameters are invalid; give valid scalars")
        if low < 0:
            raise InputError(
                f"the distribution starts at {low:g}, but attack times cannot be negative; "
                "shift or truncate it (scipy.stats.truncnorm, for a normal one)"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # far tails overflow harmlessly in some families
            self._steps = None
            if isinstance(self._generator, stats.rv_discrete):
                self._steps = self._atoms(low, high)
            else:
                self._knots = np.union1d([0.0], self._smooth_pieces(low, high))
                areas = self._integral(self._knots[:-1], self._knots[1:])
                self._areas = np.concatenate([[0.0], np.cumsum(areas)])

    @classmethod
    def from_field(cls, field: Mapping) -> "Frozen":
        fields.mapping(field, ["distribution", "name"], ["parameters"])
        known = [key for key, value in vars(stats).items() if isinstance(value, _KINDS)]
        generator = getattr(stats, fields.choice(field["name"], "name", known))
        with located("parameters"):
            given = fields.mapping(field.get("parameters", {}), *_parameter_names(generator))
            return cls(generator(**{key: fields.number(v, key) for key, v in given.items()}))

    def to_field(self) -> Any:
        """Plain data for SciPy's own families. Any other distribution stays an object."""
        name = str(self._generator.name)
        if type(getattr(stats, name, None)) is not type(self._generator):
            return self._distribution
        given = self._given()
        if any(np.ndim(value) for value in given.values()):
            return self._distribution
        parameters = {key: float(value) for key, value in given.items()}
        return {"distribution": "scipy", "name": name, "parameters": parameters}

    def _given(self) -> dict[str, Any]:
        shapes, placement = _parameter_names(self._generator)
        given = dict(zip(shapes + placement, getattr(self._distribution, "args", ()), strict=False))
        return given | getattr(self._distribution, "kwds", {})

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        if self._steps is not None:
            return self._steps.overshoot(periods)
        k = np.searchsorted(self._knots, periods, side="right") - 1
        return self._finite(self._areas[k] + self._integral(self._knots[k], periods), "cdf")

    def quantile(self, u: np.ndarray) -> np.ndarray:
        if self._steps is not None:
            return self._steps.quantile(u)
        return self._finite(self._distribution.ppf(u), "ppf")

    @property
    def kinks(self) -> np.ndarray | None:
        return None if self._steps is None else self._steps.kinks

    @property
    def steps(self) -> tuple[np.ndarray, np.ndarray] | None:
        return None if self._steps is None else self._steps.steps

    def _finite(self, values: np.ndarray, method: str) -> np.ndarray:
        if not np.isfinite(values).all():
            raise InputError(
                f"the {method} of the attack time {self._generator.name!r} is not finite "
                "everywhere; check its parameters, or give samples"
            )
        return values

    def _integral(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        half = (end - start) / 2
        with np.errstate(all="ignore"):
            values = self._distribution.cdf(start[:, None] + half[:, None] * (1 + _NODES))
        return half * (values @ _WEIGHTS)

    def _atoms(self, low: float, high: float) -> Steps:
        if hasattr(self._generator, "xk"):
            atoms = self._generator.xk - self._generator.xk[0] + low
            return Steps(atoms, np.cumsum(self._generator.pk))
        given = self._given()
        shift = given.pop("loc", 0)  # the pmf is exact only at whole numbers
        count = 64
        while True:
            atoms = round(low - shift) + np.arange(min(count, _MAX_KNOTS, high - low + 1))
            levels = self._finite(np.cumsum(self._generator.pmf(atoms, **given)), "pmf")
            if levels[-1] > 1 - 1e-14 or len(atoms) < count:
                break
            count *= 8
        if levels[-1] < 1 - 1e-9:
            raise InputError(
                f"the discrete distribution has over {_MAX_KNOTS:,} likely values; "
                "use a continuous one, or give samples"
            )
        return Steps(atoms + shift, np.minimum(levels, 1.0))

    def _smooth_pieces(self, low: float, high: float) -> np.ndarray:
        """Start from quantiles and a geometric ladder; halve pieces until the rule settles."""
        quantiles = self._distribution.ppf(np.linspace(0, 1, 65)[1:-1])
        ladder = low + (np.median(quantiles) - low) * 2.0 ** np.arange(-80, 81)
        knots = np.concatenate([[low, high], quantiles, ladder])
        knots = np.unique(knots[knots <= min(high, limits.MAGNITUDE)])
        start, end = knots[:-1], knots[1:]
        for _ in range(30):
            middle = (start + end) / 2
            halves = self._integral(start, middle) + self._integral(middle, end)
            rough = np.abs(self._integral(start, end) - halves) > 1e-12 * halves + 1e-18 * end
            if not rough.any() or len(knots) > _MAX_KNOTS // 10:
                break
            knots = np.union1d(knots, middle[rough])
            start, end = np.r_[start[rough], middle[rough]], np.r_[middle[rough], end[rough]]
        return knots


def _parameter_names(generator: Any) -> tuple[list[str], list[str]]:
    shapes = (generator.shapes or "").replace(",", " ").split()
    return shapes, ["loc", "scale"] if isinstance(generator, stats.rv_continuous) else ["loc"]

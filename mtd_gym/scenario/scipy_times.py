"""A frozen ``scipy.stats`` distribution as an attack time.

SciPy's words are used here. A *generator*, such as ``stats.gamma``, is called with its parameters
to give a *frozen* distribution, such as ``stats.gamma(2)``.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from mtd_gym.scenario.attack_times import AttackTime, DiscreteTime
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, located

_GENERATOR_TYPES = (stats.rv_continuous, stats.rv_discrete)

# For continuous distributions.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)  # of Gauss-Legendre quadrature on [−1, 1]
_MAX_HALVINGS = 30
_ENOUGH_KNOTS = 20_000  # with more than these, no piece is halved again

# For discrete distributions.
_MAX_ATOMS = 200_000
_NEGLIGIBLE_TAIL = 1e-14  # atoms are added until no more probability than this is left
_TOLERATED_TAIL = 1e-9  # if more than this is left at `_MAX_ATOMS`, the distribution is refused


class ScipyTime(AttackTime):
    """An attack time with any of SciPy's distributions that has no negative values.

    The overshoot is E[(τ − a)⁺] = ∫₀^τ F(t) dt, where F is the CDF. For a continuous distribution,
    that integral is tabulated at knots between which F is smooth, and the rest of the way to τ is
    integrated on demand. A discrete distribution is read from its atoms (the values that it can
    take), since SciPy's `cdf` need not be flat between them.

    Args:
        distribution: A frozen distribution, or a generator that needs no parameters, such as an
            ``rv_histogram``. SciPy has no public type for the former.
    """

    label = "scipy"

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._generator = getattr(distribution, "dist", distribution)
        low, high = self._checked_support()
        self._discrete: DiscreteTime | None = None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # far tails overflow harmlessly in some distributions
            if isinstance(self._generator, stats.rv_discrete):
                self._discrete = self._as_discrete_time(low, high)
            else:
                self._knots = np.union1d([0.0], self._find_knots(low, high))
                areas = self._integrate_cdf(self._knots[:-1], self._knots[1:])
                self._areas = np.concatenate([[0.0], np.cumsum(areas)])  # from 0 to each knot

    @classmethod
    def from_field(cls, field: Mapping[str, object]) -> "ScipyTime":
        """Read a field like ``{distribution: scipy, name: gamma, parameters: {a: 2}}``."""
        fields.mapping(field, ["distribution", "name"], ["parameters"])
        known = [name for name, value in vars(stats).items() if isinstance(value, _GENERATOR_TYPES)]
        generator = getattr(stats, fields.choice(field["name"], "name", known))
        with located("parameters"):
            required, optional = _parameter_names(generator)
            given = fields.mapping(field.get("parameters", {}), required, optional)
            parameters = {name: fields.number(value, name) for name, value in given.items()}
            return cls(generator(**parameters))

    def to_field(self) -> object:
        """The field that `from_field` reads, or the object itself if no such field describes it."""
        name = str(self._generator.name)
        is_scipys_own = type(getattr(stats, name, None)) is type(self._generator)
        if not is_scipys_own:
            return self._distribution
        given = self._given_parameters()
        if any(np.ndim(value) for value in given.values()):
            return self._distribution
        parameters = {key: float(value) for key, value in given.items()}
        return {"distribution": "scipy", "name": name, "parameters": parameters}

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        if self._discrete is not None:
            return self._discrete.overshoot(periods)
        piece = np.searchsorted(self._knots, periods, side="right") - 1
        overshoot = self._areas[piece] + self._integrate_cdf(self._knots[piece], periods)
        return self._require_finite(overshoot, "cdf")

    def quantile(self, u: np.ndarray) -> np.ndarray:
        if self._discrete is not None:
            return self._discrete.quantile(u)
        return self._require_finite(self._distribution.ppf(u), "ppf")

    @property
    def kinks(self) -> np.ndarray | None:
        return None if self._discrete is None else self._discrete.kinks

    @property
    def steps(self) -> tuple[np.ndarray, np.ndarray] | None:
        return None if self._discrete is None else self._discrete.steps

    def _checked_support(self) -> tuple[float, float]:
        """The least and the greatest value, after checking that the distribution is usable."""
        is_from_scipy = isinstance(self._generator, _GENERATOR_TYPES)
        is_frozen = self._generator is not self._distribution
        if not is_from_scipy or (not is_frozen and self._generator.numargs > 0):
            raise InputError(
                f"{brief(self._distribution)} is not a frozen distribution; "
                "call it with its parameters, as in scipy.stats.gamma(2, scale=3)"
            )
        low, high = self._distribution.support()
        if np.ndim(low) or np.isnan(low):
            raise InputError("the distribution's parameters are invalid; give valid scalars")
        if low < 0:
            raise InputError(
                f"the distribution starts at {low:g}, but attack times cannot be negative; "
                "shift or truncate it (scipy.stats.truncnorm, for a normal one)"
            )
        return low, high

    def _given_parameters(self) -> dict[str, Any]:
        """The arguments with which the distribution was frozen, all by name."""
        required, optional = _parameter_names(self._generator)
        positional = getattr(self._distribution, "args", ())  # a generator has neither
        keywords = getattr(self._distribution, "kwds", {})
        return dict(zip(required + optional, positional, strict=False)) | keywords

    def _require_finite(self, values: np.ndarray, method: str) -> np.ndarray:
        """Return the values, or blame SciPy's method of this name if one is not finite."""
        if not np.isfinite(values).all():
            raise InputError(
                f"the {method} of the attack time {self._generator.name!r} is not finite "
                "everywhere; check its parameters, or give samples"
            )
        return values

    def _integrate_cdf(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The integral of the CDF over each interval, by one application of the quadrature rule."""
        half_width = (end - start) / 2
        with np.errstate(all="ignore"):
            values = self._distribution.cdf(start[:, None] + half_width[:, None] * (1 + _NODES))
        return half_width * (values @ _WEIGHTS)

    def _as_discrete_time(self, low: float, high: float) -> DiscreteTime:
        """List the atoms of a discrete distribution whose support runs from `low` to `high`."""
        if hasattr(self._generator, "xk"):  # it was made from lists, by rv_discrete(values=...)
            atoms = self._generator.xk - self._generator.xk[0] + low
            return DiscreteTime(atoms, np.cumsum(self._generator.pk))

        parameters = self._given_parameters()
        shift = parameters.pop("loc", 0)  # the pmf is exact only at whole numbers
        wanted = 64
        while True:
            atoms = round(low - shift) + np.arange(min(wanted, _MAX_ATOMS, high - low + 1))
            masses = self._generator.pmf(atoms, **parameters)
            levels = self._require_finite(np.cumsum(masses), "pmf")
            no_more_atoms = len(atoms) < wanted
            if levels[-1] > 1 - _NEGLIGIBLE_TAIL or no_more_atoms:
                break
            wanted *= 8
        if levels[-1] < 1 - _TOLERATED_TAIL:
            raise InputError(
                f"the discrete distribution has over {_MAX_ATOMS:,} likely values; "
                "use a continuous one, or give samples"
            )
        return DiscreteTime(atoms + shift, np.minimum(levels, 1.0))

    def _find_knots(self, low: float, high: float) -> np.ndarray:
        """Split the support into pieces on each of which the quadrature rule is accurate.

        The first knots are quantiles, and a geometric ladder that covers both tails. A piece is
        then halved for as long as its halves together give another integral than the whole.
        """
        quantiles = self._distribution.ppf(np.linspace(0, 1, 65)[1:-1])
        ladder = low + (np.median(quantiles) - low) * 2.0 ** np.arange(-80, 81)
        knots = np.concatenate([[low, high], quantiles, ladder])
        knots = np.unique(knots[knots <= min(high, limits.MAGNITUDE)])
        start, end = knots[:-1], knots[1:]
        for _ in range(_MAX_HALVINGS):
            middle = (start + end) / 2
            halves = self._integrate_cdf(start, middle) + self._integrate_cdf(middle, end)
            error = np.abs(self._integrate_cdf(start, end) - halves)
            rough = error > 1e-12 * halves + 1e-18 * end
            if not rough.any() or len(knots) > _ENOUGH_KNOTS:
                break
            knots = np.union1d(knots, middle[rough])
            start = np.concatenate([start[rough], middle[rough]])
            end = np.concatenate([middle[rough], end[rough]])
        return knots


def _parameter_names(
    generator: stats.rv_continuous | stats.rv_discrete,
) -> tuple[list[str], list[str]]:
    """The names of a generator's required parameters (its shapes), and of its optional ones."""
    shapes = [] if generator.shapes is None else generator.shapes.replace(",", " ").split()
    if isinstance(generator, stats.rv_continuous):
        return shapes, ["loc", "scale"]
    return shapes, ["loc"]

"""The values that make up one instance of the game. Nothing here reads or checks a document."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.scenario.attacks import Attacks
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

MIN_PERIOD, MAX_PERIOD = 0.1, 5.0  # the paper's


def default_step(min_period: float, max_period: float) -> float:
    return (max_period - min_period) / 49 or min_period


def default_floor(n: int) -> float:
    return min(0.01, 0.3 / n)


def require_feasible_floor(alpha: float, n: int, field: str = "min_probability") -> float:
    if n * alpha > 1 + 1e-12:
        raise InputError(
            f"{field} is {alpha:g}, but {n} configurations x {alpha:g} is above 1; "
            f"it can be at most 1/{n}"
        )
    return alpha


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    name: str
    description: str = ""
    names: tuple[str, ...]
    components: tuple[tuple[str, ...], ...] = ()  # of each configuration, if any has one
    attacks: Attacks
    migration_cost: np.ndarray
    min_probability: float
    min_period: float = MIN_PERIOD
    max_period: float = MAX_PERIOD
    period_step: float = default_step(MIN_PERIOD, MAX_PERIOD)
    within_factor: float = 1.0  # how far off each typed attack time may be

    def __post_init__(self) -> None:
        fields.read_only(self.migration_cost)

    @property
    def n(self) -> int:
        """The number of configurations."""
        return len(self.names)

    @property
    def loss_rates(self) -> np.ndarray:
        """L, for each attack. The paper's game has one attack for each configuration."""
        return self.attacks.loss_rates

    @cached_property
    def period_grid(self) -> np.ndarray:
        """min, min + step, ..., and max itself even where the step does not divide the range."""
        low, high, step = self.min_period, self.max_period, self.period_step
        inner = low + step * np.arange(1, math.ceil((high - low) / step - 1e-9))
        tidy = [float(f"{period:.15g}") for period in inner]  # 0.3, not 0.30000000000000004
        return fields.read_only(np.unique(np.clip([low, *tidy, high], low, high)))

    def log_periods(self, count: int) -> np.ndarray:
        """Internal: periods that are log-spaced between the bounds."""
        bounds = self.min_period, self.max_period
        return np.geomspace(*bounds, count).clip(*bounds)

    def exposure(self, tau: ArrayLike) -> np.ndarray:
        """The attack loss of one period, if the attackers knew which configuration runs.

        Args:
            tau: A period, or an array of them.

        Returns:
            w_j(τ), with j on a new last axis. In the paper's game that is L_j E[(τ − a_j)⁺].
        """
        periods = fields.float_array(tau, "tau")
        if not (np.isfinite(periods) & (periods >= 0)).all():
            raise InputError("tau must be finite and not negative")
        return self.attacks.if_known(self.attacks.exposure(periods))

"""The values that make up a scenario, and their defaults. Nothing here reads a document."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.scenario.attacks import Attacks
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

# The paper's periods are 0.1, 0.2, ..., 5.
MIN_PERIOD = 0.1
MAX_PERIOD = 5.0
_DEFAULT_GRID_STEPS = 49


def default_step(min_period: float, max_period: float) -> float:
    """The spacing of a period grid with as many points as the paper's."""
    step = (max_period - min_period) / _DEFAULT_GRID_STEPS
    if step == 0:
        return min_period  # the grid has one point, so any positive step will do
    return step


def default_floor(n: int) -> float:
    """The default `min_probability` for n configurations.

    It is the paper's 0.01, or less where the n floors would take over 30% of the probability.
    """
    return min(0.01, 0.3 / n)


def require_feasible_floor(alpha: float, n: int, field: str = "min_probability") -> float:
    """Return the floor `alpha`, or raise an error if n probabilities that high exceed 1 in sum."""
    if n * alpha > 1 + 1e-12:
        raise InputError(
            f"{field} is {alpha:g}, but {n} configurations x {alpha:g} is above 1; "
            f"it can be at most 1/{n}"
        )
    return alpha


class ScenarioParts(TypedDict, total=False):
    """The fields of `ScenarioRecord`, as keyword arguments."""

    name: str
    description: str
    names: tuple[str, ...]
    components: tuple[tuple[str, ...], ...]
    attacks: Attacks
    migration_cost: np.ndarray
    min_probability: float
    min_period: float
    max_period: float
    period_step: float
    within_factor: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScenarioRecord:
    """The values of a scenario, and the quantities that follow from them. `Scenario` extends it.

    Attributes:
        name: The scenario's name in reports.
        description: Free text for reports.
        names: The names of the n configurations.
        components: The components of each configuration. It is empty if none has any.
        attacks: The attacks and their attackers.
        migration_cost: The cost m_ij of moving from configuration i to j, with shape (n, n).
        min_probability: The floor α on the probability of moving to each configuration.
        min_period: The shortest period, in the scenario's unit of time.
        max_period: The longest period.
        period_step: The spacing of `period_grid`.
        within_factor: The factor by which an attack time that is not from a log may be off, with
            a chance of 90% that it is off by no more. Only agents/advice/ allows for this error.
    """

    name: str
    description: str = ""
    names: tuple[str, ...]
    components: tuple[tuple[str, ...], ...] = ()
    attacks: Attacks
    migration_cost: np.ndarray
    min_probability: float
    min_period: float = MIN_PERIOD
    max_period: float = MAX_PERIOD
    period_step: float = default_step(MIN_PERIOD, MAX_PERIOD)
    within_factor: float = 1.0

    def __post_init__(self) -> None:
        fields.read_only(self.migration_cost)

    @property
    def n(self) -> int:
        """The number of configurations."""
        return len(self.names)

    @property
    def loss_rates(self) -> np.ndarray:
        """The loss L per unit of compromised time, for each attack.

        The paper's game has one attack for each configuration.
        """
        return self.attacks.loss_rates

    @cached_property
    def period_grid(self) -> np.ndarray:
        """The periods min, min + step, ..., and max even if the step does not divide the range."""
        low, high = self.min_period, self.max_period
        steps = math.ceil((high - low) / self.period_step - 1e-9)  # rounding adds no step
        inner = low + self.period_step * np.arange(1, steps)
        tidy = [float(f"{period:.15g}") for period in inner]  # 0.3, not 0.30000000000000004
        return fields.read_only(np.unique(np.clip([low, *tidy, high], low, high)))

    def log_periods(self, count: int) -> np.ndarray:
        """Internal: `count` periods from the shortest to the longest, evenly spaced in log τ."""
        periods = np.geomspace(self.min_period, self.max_period, count)
        return periods.clip(self.min_period, self.max_period)

    def exposure(self, tau: ArrayLike) -> np.ndarray:
        """The expected attack loss of one period, if the attackers knew which configuration runs.

        In the paper's game that is w_j(τ) = L_j E[(τ − a_j)⁺] for configuration j, where L_j is the
        loss per unit of compromised time and a_j is the random time that the attack takes. With
        shared attacks, each attacker takes its most harmful attack on j, and their losses are
        weighted by how often each attacker comes.

        Args:
            tau: A period τ, or an array of them, in the scenario's unit of time.

        Returns:
            w_j(τ), with the shape of ``tau`` and a new last axis for the n configurations.

        Example:
            An attack that takes exactly 2 leaves 3 units of a period of 5 compromised.

            >>> from mtd_gym import Scenario
            >>> attack_time = {"distribution": "deterministic", "value": 2}
            >>> scenario = Scenario.load({
            ...     "configurations": [{"attack_time": attack_time, "loss_rate": 10}],
            ...     "migration_cost": [[1]],
            ... })
            >>> scenario.exposure([1, 5]).tolist()
            [[0.0], [30.0]]
        """
        periods = fields.float_array(tau, "tau")
        if not (np.isfinite(periods) & (periods >= 0)).all():
            raise InputError("tau must be finite and not negative")
        return self.attacks.exposure_if_known(self.attacks.exposure(periods))

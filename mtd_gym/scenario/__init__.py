"""One instance of the game."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import fields
from mtd_gym.errors import InputError, brief, located, suggest
from mtd_gym.files.documents import read_document
from mtd_gym.scenario import reading
from mtd_gym.scenario.attack_times import AttackTime, OvershootTable

BUILT_IN = ("paper-5", "paper-10", "paper-30", "timing-8", "webapp-4")
DEFAULT = "paper-10"


def built_in_path(name: str) -> Path:
    return Path(__file__).parent / "built_in" / f"{name}.yaml"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """Configurations, their attack times and the costs of moving. Immutable and validated.

    Make one with :meth:`load`. docs/scenarios.md describes the keys.
    """

    name: str
    description: str
    names: tuple[str, ...]
    min_period: float
    max_period: float
    period_step: float
    period_grid: np.ndarray
    min_probability: float
    loss_rates: np.ndarray
    migration_cost: np.ndarray
    _attack_times: tuple[AttackTime, ...]
    _overshoot: OvershootTable

    def __init__(self, document: Mapping[str, Any], *, _file: Path = Path("custom")) -> None:
        vars(self).update(reading.parse(document, _file.parent, _file.stem))
        vars(self).update(_overshoot=OvershootTable(self._attack_times))

    @classmethod
    def load(cls, source: "ScenarioLike") -> "Scenario":
        """From a built-in name, the path of a YAML or JSON file, a dict, or a Scenario."""
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            with located("scenario"):
                return cls(source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario is {brief(source)}; give a name, a path or a dict")
        path = built_in_path(str(source)) if source in BUILT_IN else Path(source)
        if not path.suffix and not os.path.exists(path):
            raise InputError(
                f"scenario {str(source)!r} is neither a file nor built in; "
                + suggest(source, BUILT_IN)
            )
        with located(path):
            return cls(read_document(path), _file=path)

    @property
    def n(self) -> int:
        """The number of configurations."""
        return len(self.names)

    def exposure(self, tau: ArrayLike) -> np.ndarray:
        """w_j(τ) = L_j E[(τ − a_j)⁺], with j on a new last axis."""
        periods = fields.float_array(tau, "tau")
        if not (np.isfinite(periods) & (periods >= 0)).all():
            raise InputError("tau must be finite and not negative")
        table = self._overshoot(periods.flatten())
        table *= self.loss_rates
        return table.reshape(*periods.shape, self.n)

    def to_dict(self) -> dict[str, Any]:
        """A self-contained document that :meth:`load` turns into an equal scenario."""
        configurations = zip(self.names, self._attack_times, self.loss_rates.tolist(), strict=True)
        return {
            "version": reading.VERSION,
            "name": self.name,
            "description": self.description,
            "period": {"min": self.min_period, "max": self.max_period, "step": self.period_step},
            "min_probability": self.min_probability,
            "configurations": [
                {"name": name, "attack_time": attack_time.to_field(), "loss_rate": loss_rate}
                for name, attack_time, loss_rate in configurations
            ],
            "migration_cost": self.migration_cost.tolist(),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.names))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, {self.n} configurations>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.to_dict(),)

    def __deepcopy__(self, memo: dict) -> "Scenario":
        return self


ScenarioLike: TypeAlias = Scenario | str | os.PathLike | Mapping[str, Any]

"""Scenarios: the instances of the game, and their file format.

A scenario names n configurations, the attacks on them, the costs of migrating between them, and
the limits on the defender's decisions. `Scenario.load` makes one from a document, which is a dict
with the keys of docs/scenarios.md, or from a YAML or JSON file that holds a document.

In *the paper's game*, that of Li and Zheng (arXiv 1905.13293), there is one attacker, with one
attack for each configuration. A scenario with *shared attacks* lists its `attackers`, and one
attack may then affect several configurations.

From a document to a scenario, and back:

- reading.py checks the document's keys. It leaves each `attack_time` to time_fields.py, and the
  `attackers` to attackers.py (a list) or attack_table.py (the path of a table).
- record.py holds the checked values. `Scenario`, below, adds loading, comparing and pickling.
- attacks.py holds the attacks: whose each one is, what it affects, and what it costs.
- writing.py turns a scenario into a document again.
- families.py draws random scenarios, with no document. built_in/ has the stored ones.

The time a that an attack takes is random. The game needs two functions of its distribution: the
quantile function, to draw a, and the *overshoot* E[(τ − a)⁺], where x⁺ = max(x, 0). The overshoot
is the expected time for which a configuration is compromised, if it runs for a period τ. An
attack's *exposure* w(τ) is its overshoot times its loss rate L.

- attack_times.py defines that interface, `AttackTime`, and its simplest kinds.
- distributions.py has the closed forms of the parametric distributions, and says how to add one.
- estimated_times.py estimates a distribution from a *log*, which is a list of observed times.
- scipy_times.py wraps one of SciPy's distributions.
- time_arrays.py evaluates many attack times at once.
"""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mtd_gym.files.documents import read_document
from mtd_gym.files.tables import LoadReport
from mtd_gym.scenario.reading import read_parts
from mtd_gym.scenario.record import ScenarioParts, ScenarioRecord
from mtd_gym.scenario.writing import to_document
from mtd_gym.utils.errors import InputError, brief, located, suggest

if TYPE_CHECKING:
    from typing_extensions import Unpack  # `typing` has it only from Python 3.11

BUILT_IN = (
    "paper-5",
    "paper-10",
    "paper-30",
    "timing-8",
    "webapp-4",
    "webapp-cve",
    "stack-12",
    "stack-27",
    "trap-duration",
    "trap-horizon",
    "trap-local",
    "open-24",
)
DEFAULT = "paper-10"


def built_in_path(name: str) -> Path:
    """The YAML file of the built-in scenario with this name."""
    return Path(__file__).parent / "built_in" / f"{name}.yaml"


def read_file(source: str | os.PathLike, report: LoadReport | None = None) -> ScenarioParts:
    """Read and check a scenario's file, and return the arguments for `Scenario.from_parts`.

    Args:
        source: A built-in name, or a path.
        report: If given, it is filled in with how the scenario's tables were read.
    """
    path = built_in_path(str(source)) if source in BUILT_IN else Path(source)
    if not path.suffix and not os.path.exists(path):
        raise InputError(
            f"scenario {str(source)!r} is neither a file nor built in; " + suggest(source, BUILT_IN)
        )
    with located(path):
        return read_parts(read_document(path), path, report)


@dataclasses.dataclass
class _ScenarioInSpec:
    """The fields that a `Scenario` shows to `dataclasses.asdict`: its document alone.

    Gymnasium turns a spec into JSON with that function. For sync and async vectors it keeps our
    object in the spec, and offers no other way to have it written out.
    """

    definition: dict[str, object]


class Scenario(ScenarioRecord):
    """One instance of the game: configurations, the attacks on them, and the costs of migrating.

    A scenario is checked when it is made, and cannot be changed afterwards. Make one with
    :meth:`load`. To vary one, edit the result of :meth:`to_dict` and load that.

    Args:
        document: A dict with the keys that docs/scenarios.md describes.

    Attributes:
        name: The scenario's name in reports.
        names: The names of the configurations.
        n: The number of configurations.
        migration_cost: The cost m_ij of moving from configuration i to j, with shape (n, n).
        loss_rates: The loss L per unit of compromised time, with shape (attacks,).
        min_probability: The floor α on the probability of moving to each configuration.
        min_period: The shortest period for which a configuration may run.
        max_period: The longest such period.
        period_grid: The periods that planners on a grid choose from, in rising order.

    Example:
        >>> from mtd_gym import Scenario
        >>> attack_time = {"distribution": "exponential", "mean": 2}
        >>> scenario = Scenario({
        ...     "configurations": [
        ...         {"name": "nginx", "attack_time": attack_time},
        ...         {"name": "apache", "attack_time": attack_time, "loss_rate": 3},
        ...     ],
        ...     "migration_cost": [[0.1, 0.5], [0.5, 0.1]],
        ... })
        >>> scenario.names, scenario.loss_rates.tolist()
        (('nginx', 'apache'), [1.0, 3.0])
    """

    __dataclass_fields__ = _ScenarioInSpec.__dataclass_fields__

    def __init__(self, document: Mapping[str, object] | None = None) -> None:
        super().__init__(**read_parts(document))

    @classmethod
    def from_parts(cls, **parts: "Unpack[ScenarioParts]") -> "Scenario":
        """Internal: make a scenario from the fields of `ScenarioRecord`, which go unchecked."""
        scenario = cls.__new__(cls)
        ScenarioRecord.__init__(scenario, **parts)
        return scenario

    @classmethod
    def load(cls, source: "ScenarioLike") -> "Scenario":
        """Read and check a scenario.

        Args:
            source: A built-in name, the path of a YAML or JSON file, a dict, or a ``Scenario``.

        Returns:
            The scenario.

        Example:
            >>> from mtd_gym import Scenario
            >>> Scenario.load("paper-5")
            <Scenario 'paper-5', 5 configurations>
        """
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            is_from_spec = list(source) == ["definition"]  # see `_ScenarioInSpec`
            with located("scenario"):
                return cls(source["definition"] if is_from_spec else source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario is {brief(source)}; give a name, a path or a dict")
        return cls.from_parts(**read_file(source))

    def to_dict(self) -> dict[str, Any]:
        """Write the scenario as a document that refers to no other file.

        Returns:
            A new dict, which :meth:`load` turns into an equal scenario.

        Example:
            >>> from mtd_gym import Scenario
            >>> document = Scenario.load("paper-5").to_dict()
            >>> document["period"]["max"] = 10
            >>> Scenario.load(document).max_period
            10.0
        """
        return to_document(self)

    definition = property(to_dict)  # the field of `_ScenarioInSpec`

    def replaced(self, **changes: "Unpack[ScenarioParts]") -> "Scenario":
        """Internal: a copy with other values in some fields of the record, which go unchecked."""
        record_fields = dataclasses.fields(ScenarioRecord)
        parts = {field.name: getattr(self, field.name) for field in record_fields}
        parts.update(changes)
        return Scenario.from_parts(**parts)

    def __setattr__(self, name: str, value: object) -> None:
        message = f"cannot assign to {name!r}; edit to_dict(), and load that"
        raise dataclasses.FrozenInstanceError(message)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.names))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, {self.n} configurations>"

    def __reduce__(self) -> tuple[type["Scenario"], tuple[dict[str, object]]]:
        # A pickle holds the document, so that it still loads after internal classes have changed.
        return Scenario, (self.to_dict(),)

    def __deepcopy__(self, memo: dict[int, object]) -> "Scenario":
        return self  # it is immutable


# What `Scenario.load` accepts, and with it every function that takes a scenario.
ScenarioLike: TypeAlias = Scenario | str | os.PathLike | Mapping[str, Any]

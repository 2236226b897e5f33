"""One instance of the game: its record, its attacks, its file format and the built-ins."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mtd_gym.files.documents import read_document
from mtd_gym.files.tables import Account
from mtd_gym.scenario.reading import read_parts
from mtd_gym.scenario.record import Record
from mtd_gym.scenario.writing import to_document
from mtd_gym.utils.errors import InputError, brief, located, suggest

BUILT_IN = (
    *("paper-5", "paper-10", "paper-30", "timing-8", "webapp-4"),
    *("webapp-cve", "stack-12", "stack-27"),
)
DEFAULT = "paper-10"


def built_in_path(name: str) -> Path:
    return Path(__file__).parent / "built_in" / f"{name}.yaml"


def read_file(source: str | os.PathLike, account: Account | None = None) -> dict[str, Any]:
    """The record's fields, from a built-in name or a path."""
    path = built_in_path(str(source)) if source in BUILT_IN else Path(source)
    if not path.suffix and not os.path.exists(path):
        raise InputError(
            f"scenario {str(source)!r} is neither a file nor built in; " + suggest(source, BUILT_IN)
        )
    with located(path):
        return read_parts(read_document(path), path, account)


@dataclasses.dataclass
class _InSpec:
    """A scenario as `dataclasses.asdict` sees it.

    Gymnasium turns a spec into JSON with that function. For sync and async vectors it keeps our
    object in the spec, and offers no other way to have it written out.
    """

    definition: dict[str, Any]


class Scenario(Record):
    """Configurations, their attack times and the costs of moving. Immutable and validated.

    Make one with :meth:`load`.

    Args:
        document: A dict with the keys that docs/scenarios.md describes.

    Attributes:
        name: What reports call it.
        names: The names of the configurations.
        n: Their number.
        migration_cost: The n × n matrix m, whose rows are from.
        loss_rates: L, for each attack.
        min_probability: The floor α on every move's probability.
        min_period: The shortest period.
        max_period: The longest one.
        period_grid: The periods of the grid planners.
    """

    __dataclass_fields__ = _InSpec.__dataclass_fields__

    def __init__(self, document: Mapping[str, Any] | None = None, **parts: Any) -> None:
        """Read a document. Inside mtd-gym, give the record's fields instead, ready made."""
        super().__init__(**(parts or read_parts(document)))

    @classmethod
    def load(cls, source: "ScenarioLike") -> "Scenario":
        """Read and check a scenario.

        Args:
            source: A built-in name, the path of a YAML or JSON file, a dict, or a ``Scenario``.

        Returns:
            The scenario.
        """
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            with located("scenario"):
                return cls(source["definition"] if list(source) == ["definition"] else source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario is {brief(source)}; give a name, a path or a dict")
        return cls(**read_file(source))

    def to_dict(self) -> dict[str, Any]:
        """Returns a self-contained document that :meth:`load` turns into an equal scenario."""
        return to_document(self)

    definition = property(to_dict)

    def replaced(self, **changes: Any) -> "Scenario":
        """Internal: a copy with other values in some fields of the record, which go unchecked."""
        kept = {field.name: getattr(self, field.name) for field in dataclasses.fields(Record)}
        return Scenario(**kept | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        message = f"cannot assign to {name!r}; edit to_dict(), and load that"
        raise dataclasses.FrozenInstanceError(message)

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

"""Reads a scenario's document: checks each key, and converts it to a field of the record.

docs/scenarios.md describes the format.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtd_gym.files.durations import read_unit
from mtd_gym.files.matrix import read_matrix
from mtd_gym.files.tables import LoadReport, TableOpener, TableOptions, TableSource
from mtd_gym.scenario.attack_table import read_attack_table
from mtd_gym.scenario.attackers import AttackSurface, assemble_attacks, read_attacker_list
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import (
    MAX_PERIOD,
    MIN_PERIOD,
    ScenarioParts,
    default_floor,
    default_step,
    require_feasible_floor,
)
from mtd_gym.scenario.time_fields import AttackTimeReader
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, located

VERSION = 3  # the newest version of the format
_REQUIRED_KEYS = ("configurations", "migration_cost")
_OPTIONAL_KEYS = (
    "version",
    "name",
    "description",
    "period",
    "min_probability",
    "within_factor",
    "attackers",
    "time_unit",
    "csv",
)
_MAX_WITHIN_FACTOR = 1000


class _PeriodRange(NamedTuple):
    """The `period` field: the bounds on a period, and the spacing of the grid between them."""

    low: float
    high: float
    step: float


def read_parts(
    given: object, file: Path = Path("custom"), report: LoadReport | None = None
) -> ScenarioParts:
    """Check a scenario's document, and return the fields of the record that it describes.

    Args:
        given: The document.
        file: The file that it came from. Paths in the document start in that file's folder, and
            the file's stem is the scenario's default name.
        report: If given, it is filled in with the unit of time and with how each table was read.
    """
    fields.version(given, VERSION)
    document = fields.mapping(given, _REQUIRED_KEYS, _OPTIONAL_KEYS)
    has_attackers = "attackers" in document
    entries = fields.sequence(document["configurations"], "configurations")
    names, components = _read_configurations(entries, has_attackers)
    n = len(names)
    version = fields.whole(document.get("version", VERSION), "version")
    if version == 1 and (has_attackers or components):
        raise InputError("version is 1, which has no attackers or components; write version: 2")
    with located("period"):
        period = _read_period(document.get("period", {}))
        _require_short_grid(period, width=n)
    tables = _make_table_opener(document, file.parent, names, report)

    time_reader = AttackTimeReader(tables, period.low, period.high)
    if has_attackers:
        surface = AttackSurface(names, components)
        attacks = _read_shared_attacks(document["attackers"], surface, time_reader, tables)
        with located("period"):
            _require_short_grid(period, width=len(attacks))
    else:
        attacks = _read_own_attacks(document["configurations"], names, time_reader)
    return ScenarioParts(
        name=fields.name(document.get("name", file.stem), "name"),
        description=fields.text(document.get("description") or "", "description"),
        names=names,
        components=components,
        min_period=period.low,
        max_period=period.high,
        period_step=period.step,
        min_probability=_read_min_probability(document, n),
        within_factor=_read_within_factor(document.get("within_factor", 1)),
        migration_cost=_read_migration_cost(document["migration_cost"], tables),
        attacks=attacks,
    )


def _read_configurations(
    entries: Sequence[object], has_attackers: bool
) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """The configurations' names and their components. The latter are () if none has any."""
    if not 0 < len(entries) <= limits.CONFIGURATIONS:
        raise InputError(
            f"configurations has {len(entries):,} entries; "
            f"give at least 1 and at most the limit of {limits.CONFIGURATIONS:,}"
        )
    names = []
    folded_names = set()
    components = []
    for j, given in enumerate(entries):
        with located(f"configurations[{j}]"):
            entry = fields.mapping(given, [], ["name", "attack_time", "loss_rate", "components"])
            _require_attacks_in_one_place(entry, has_attackers)
            name = fields.name(entry.get("name", f"c{j}"), "name")
            if fields.fold(name) in folded_names:
                raise InputError(f"duplicate name {name!r} (letter case aside); rename one")
            names.append(name)
            folded_names.add(fields.fold(name))
            components.append(tuple(fields.names(entry.get("components"), "components")))
    if not any(components):
        return tuple(names), ()
    return tuple(names), tuple(components)


def _require_attacks_in_one_place(configuration: Mapping[str, object], has_attackers: bool) -> None:
    attack_keys = [key for key in ("attack_time", "loss_rate") if key in configuration]
    if has_attackers and attack_keys:
        raise InputError(
            f"it has {attack_keys[0]}, and the scenario has attackers; describe attacks in one "
            "place, either in each configuration or under attackers"
        )
    if not has_attackers and "attack_time" not in configuration:
        raise InputError("the key 'attack_time' is missing; add it, or add attackers")


def _make_table_opener(
    document: Mapping[str, object], folder: Path, names: Sequence[str], report: LoadReport | None
) -> TableOpener:
    """The reader of the tables that the document names, set up by its `csv` and `time_unit`."""
    with located("csv"):
        given = fields.mapping(document.get("csv", {}), [], list(TableOptions.__annotations__))
        options = TableOptions(**given)
    unit = None
    if "time_unit" in document:
        unit = read_unit(document["time_unit"], "time_unit")
    readings = None
    if report is not None:
        report.unit = unit
        readings = report.readings
    return TableOpener(folder, names, options, unit, readings)


def _read_own_attacks(
    configurations: Sequence[Mapping[str, object]],
    names: tuple[str, ...],
    time_reader: AttackTimeReader,
) -> Attacks:
    """The attacks of the paper's game, in which each configuration describes the attack on it."""
    attack_times = []
    loss_rates = []
    for j, entry in enumerate(configurations):
        with located(f"configurations[{j}] ({names[j]})"):
            loss_rates.append(fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate"))
            attack_times.append(time_reader.read(entry["attack_time"], names[j]))
    return Attacks.one_each(names, attack_times, np.array(loss_rates))


def _read_shared_attacks(
    field: object, surface: AttackSurface, time_reader: AttackTimeReader, tables: TableOpener
) -> Attacks:
    """The attacks of the `attackers` field, which names a table or is a list."""
    with located("attackers"):
        source = TableSource.named_by(field)
        if source is not None:
            return assemble_attacks(read_attack_table(tables, source, surface))
    attackers = read_attacker_list(field, surface, time_reader)  # it locates its own errors
    with located("attackers"):
        return assemble_attacks(attackers)


def _read_period(field: object) -> _PeriodRange:
    period = fields.mapping(field, [], ["min", "max", "step"])
    low = fields.positive(period.get("min", MIN_PERIOD), "min")
    high = fields.positive(period.get("max", MAX_PERIOD), "max")
    if low > high:
        raise InputError(f"min ({low:g}) is above max ({high:g}); lower min or raise max")
    step = fields.positive(period.get("step", default_step(low, high)), "step")
    return _PeriodRange(low, high, step)


def _require_short_grid(period: _PeriodRange, width: int) -> None:
    """Refuse a grid that is too long for a table with `width` values for each of its periods."""
    longest = min(limits.GRID_LENGTH, limits.GRID_CELLS // width)
    length = (period.high - period.low) / period.step + 1
    if length > longest:
        raise InputError(
            f"step {period.step:g} makes a grid of {length:.3g} periods, over the limit "
            f"of {longest:,}; raise step (solve finds periods between grid points anyway)"
        )


def _read_min_probability(document: Mapping[str, object], n: int) -> float:
    alpha = fields.positive(document.get("min_probability", default_floor(n)), "min_probability")
    return require_feasible_floor(alpha, n)


def _read_within_factor(field: object) -> float:
    factor = fields.number(field, "within_factor")
    if not 1 <= factor <= _MAX_WITHIN_FACTOR:
        raise InputError(
            f"within_factor is {factor:g}; give 1 to {_MAX_WITHIN_FACTOR:,}, "
            "such as 2 for half to twice the time"
        )
    return factor


def _read_migration_cost(field: object, tables: TableOpener) -> np.ndarray:
    """The (n, n) matrix of the `migration_cost` field, which names a table or lists the rows."""
    with located("migration_cost"):
        source = TableSource.named_by(field)
        if source is not None:
            return read_matrix(tables, source)
    return fields.square_matrix(field, "migration_cost", len(tables.names))

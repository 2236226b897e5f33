"""The scenario format: from a document's keys to checked values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym.files.durations import read_unit
from mtd_gym.files.matrix import read_matrix
from mtd_gym.files.tables import Account, Source, TableOptions, Tables
from mtd_gym.scenario.attack_table import tabled_attackers
from mtd_gym.scenario.attackers import Surface, assemble, listed_attackers
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import (
    MAX_PERIOD,
    MIN_PERIOD,
    default_floor,
    default_step,
    require_feasible_floor,
)
from mtd_gym.scenario.time_fields import TimeReader
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, located

VERSION = 3
_OPTIONAL = (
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


def read_parts(
    document: Any, file: Path = Path("custom"), account: Account | None = None
) -> dict[str, Any]:
    """The fields of the record that a document describes. Its paths start beside `file`.

    `account` is filled in with how it was read.
    """
    fields.version(document, VERSION)
    fields.mapping(
        document,
        ["configurations", "migration_cost"],
        _OPTIONAL,
    )
    entries = fields.sequence(document["configurations"], "configurations")
    names, components = _configurations(entries, "attackers" in document)
    n = len(names)
    is_first_version = fields.whole(document.get("version", VERSION), "version") == 1
    if is_first_version and ("attackers" in document or components):
        raise InputError("version is 1, which has no attackers or components; write version: 2")
    with located("period"):
        low, high, step = _period(document.get("period", {}))
        _require_short_grid(low, high, step, n)
    with located("csv"):
        given = fields.mapping(document.get("csv", {}), [], list(TableOptions.__annotations__))
        options = TableOptions(**given)
    unit = read_unit(document["time_unit"], "time_unit") if "time_unit" in document else None
    if account is not None:
        account.unit = unit
    tables = Tables(file.parent, names, options, unit, account.readings if account else None)

    times = TimeReader(tables, low, high)
    if "attackers" in document:
        attacks = _shared_attacks(document["attackers"], Surface(names, components), times, tables)
        with located("period"):
            _require_short_grid(low, high, step, len(attacks))
    else:
        attacks = _own_attacks(entries, names, times)
    return {
        "name": fields.name(document.get("name", file.stem), "name"),
        "description": fields.text(document.get("description") or "", "description"),
        "names": names,
        "components": components,
        "min_period": low,
        "max_period": high,
        "period_step": step,
        "min_probability": _min_probability(document, n),
        "within_factor": _within_factor(document.get("within_factor", 1)),
        "migration_cost": _migration_cost(document["migration_cost"], tables),
        "attacks": attacks,
    }


def _configurations(
    entries: Any, has_attackers: bool
) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """Their names, and their components if any has one."""
    if not 0 < len(entries) <= limits.CONFIGURATIONS:
        raise InputError(
            f"configurations has {len(entries):,} entries; "
            f"give at least 1 and at most the limit of {limits.CONFIGURATIONS:,}"
        )
    names: dict[str, str] = {}
    components = []
    for j, entry in enumerate(entries):
        with located(f"configurations[{j}]"):
            fields.mapping(entry, [], ["name", "attack_time", "loss_rate", "components"])
            own = [key for key in ("attack_time", "loss_rate") if key in entry]
            if has_attackers and own:
                raise InputError(
                    f"it has {own[0]}, and the scenario has attackers; describe attacks in one "
                    "place, either in each configuration or under attackers"
                )
            if not has_attackers and "attack_time" not in entry:
                raise InputError("the key 'attack_time' is missing; add it, or add attackers")
            name = fields.name(entry.get("name", f"c{j}"), "name")
            if fields.fold(name) in names:
                raise InputError(f"duplicate name {name!r} (letter case aside); rename one")
            names[fields.fold(name)] = name
            components.append(tuple(fields.names(entry.get("components"), "components")))
    return tuple(names.values()), tuple(components) if any(components) else ()


def _own_attacks(entries: Any, names: tuple[str, ...], times: TimeReader) -> Attacks:
    attack_times, loss_rates = [], []
    for j, entry in enumerate(entries):
        with located(f"configurations[{j}] ({names[j]})"):
            loss_rates.append(fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate"))
            attack_times.append(times.read(entry["attack_time"], names[j]))
    return Attacks.one_each(names, attack_times, np.array(loss_rates))


def _shared_attacks(field: Any, surface: Surface, times: TimeReader, tables: Tables) -> Attacks:
    with located("attackers"):
        if source := Source.named_by(field):
            return assemble(tabled_attackers(tables, source, surface))
    attackers = listed_attackers(field, surface, times)
    with located("attackers"):
        return assemble(attackers)


def _period(field: Any) -> tuple[float, float, float]:
    fields.mapping(field, [], ["min", "max", "step"])
    low = fields.positive(field.get("min", MIN_PERIOD), "min")
    high = fields.positive(field.get("max", MAX_PERIOD), "max")
    if low > high:
        raise InputError(f"min ({low:g}) is above max ({high:g}); lower min or raise max")
    return low, high, fields.positive(field.get("step", default_step(low, high)), "step")


def _require_short_grid(low: float, high: float, step: float, width: int) -> None:
    longest = min(limits.GRID_LENGTH, limits.GRID_CELLS // width)
    if (high - low) / step + 1 > longest:
        raise InputError(
            f"step {step:g} makes a grid of {(high - low) / step + 1:.3g} periods, over the limit "
            f"of {longest:,}; raise step (solve finds periods between grid points anyway)"
        )


def _min_probability(document: Mapping, n: int) -> float:
    alpha = fields.positive(document.get("min_probability", default_floor(n)), "min_probability")
    return require_feasible_floor(alpha, n)


def _within_factor(field: Any) -> float:
    factor = fields.number(field, "within_factor")
    if not 1 <= factor <= 1000:
        raise InputError(
            f"within_factor is {factor:g}; give 1 to 1,000, such as 2 for half to twice the time"
        )
    return factor


def _migration_cost(field: Any, tables: Tables) -> np.ndarray:
    with located("migration_cost"):
        if source := Source.named_by(field):
            return read_matrix(tables, source)
    return fields.square_matrix(field, "migration_cost", len(tables.names))

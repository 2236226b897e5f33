"""The scenario format: from a document's keys to checked values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym import fields, limits
from mtd_gym.errors import InputError, located
from mtd_gym.files.matrix import read_matrix
from mtd_gym.files.tables import CsvFiles
from mtd_gym.scenario.attack_times import Empirical
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import MAX_PERIOD, MIN_PERIOD, default_floor, default_step
from mtd_gym.scenario.time_fields import read_attack_time, require_finite

VERSION = 1


def read_parts(document: Any, file: Path = Path("custom")) -> dict[str, Any]:
    """The fields of the record that a document describes. Its paths start beside `file`."""
    fields.version(document, VERSION)
    fields.mapping(
        document,
        ["configurations", "migration_cost"],
        ["version", "name", "description", "period", "min_probability", "csv"],
    )
    entries = fields.sequence(document["configurations"], "configurations")
    names = _names(entries)
    n = len(names)
    with located("period"):
        low, high, step = _period(document.get("period", {}), n)
    with located("csv"):
        options = fields.mapping(document.get("csv", {}), [], ["decimal", "encoding"])
        files = CsvFiles(file.parent, names, **options)

    attack_times, loss_rates, sample_count = [], [], 0
    for j, entry in enumerate(entries):
        with located(f"configurations[{j}] ({names[j]})"):
            loss_rates.append(fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate"))
            with located("attack_time"):
                attack_time = read_attack_time(entry["attack_time"], names[j], files)
                require_finite(attack_time, low, high)
            sample_count += len(attack_time) if isinstance(attack_time, Empirical) else 0
            if sample_count > limits.VALUES:
                raise InputError(f"over the limit of {limits.VALUES:,} samples in all; thin them")
            attack_times.append(attack_time)

    return {
        "name": fields.name(document.get("name", file.stem), "name"),
        "description": fields.text(document.get("description") or "", "description"),
        "names": names,
        "min_period": low,
        "max_period": high,
        "period_step": step,
        "min_probability": _min_probability(document, n),
        "migration_cost": _migration_cost(document["migration_cost"], files),
        "attacks": Attacks.one_each(names, attack_times, np.array(loss_rates)),
    }


def _names(entries: Any) -> tuple[str, ...]:
    if not 0 < len(entries) <= limits.CONFIGURATIONS:
        raise InputError(
            f"configurations has {len(entries):,} entries; "
            f"give at least 1 and at most the limit of {limits.CONFIGURATIONS:,}"
        )
    names: dict[str, str] = {}
    for j, entry in enumerate(entries):
        with located(f"configurations[{j}]"):
            fields.mapping(entry, ["attack_time"], ["name", "loss_rate"])
            name = fields.name(entry.get("name", f"c{j}"), "name")
            if fields.fold(name) in names:
                raise InputError(f"duplicate name {name!r} (letter case aside); rename one")
            names[fields.fold(name)] = name
    return tuple(names.values())


def _period(field: Any, n: int) -> tuple[float, float, float]:
    fields.mapping(field, [], ["min", "max", "step"])
    low = fields.positive(field.get("min", MIN_PERIOD), "min")
    high = fields.positive(field.get("max", MAX_PERIOD), "max")
    if low > high:
        raise InputError(f"min ({low:g}) is above max ({high:g}); lower min or raise max")
    step = fields.positive(field.get("step", default_step(low, high)), "step")
    longest = min(limits.GRID_LENGTH, limits.GRID_CELLS // n)
    if (high - low) / step + 1 > longest:
        raise InputError(
            f"step {step:g} makes a grid of {(high - low) / step + 1:.3g} periods, over the limit "
            f"of {longest:,}; raise step (solve finds periods between grid points anyway)"
        )
    return low, high, step


def _min_probability(document: Mapping, n: int) -> float:
    alpha = fields.positive(document.get("min_probability", default_floor(n)), "min_probability")
    if n * alpha > 1 + 1e-12:
        raise InputError(
            f"min_probability is {alpha:g}, but {n} configurations x {alpha:g} is above 1; "
            f"use at most 1/{n}, or leave it out"
        )
    return alpha


def _migration_cost(field: Any, files: CsvFiles) -> np.ndarray:
    if isinstance(field, str | os.PathLike):
        with located("migration_cost"):
            return read_matrix(files, field)
    return fields.square_matrix(field, "migration_cost", len(files.names))

"""The scenario format: from a document's keys to checked values."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym import fields, limits
from mtd_gym.errors import InputError, brief, located
from mtd_gym.files.matrix import read_matrix
from mtd_gym.files.samples import read_samples
from mtd_gym.files.tables import CsvFiles
from mtd_gym.scenario.attack_times import FAMILIES, AttackTime, Empirical, Parametric

VERSION = 1


def parse(document: Any, folder: Path, default_name: str) -> dict[str, Any]:
    """The attributes of the Scenario that a document describes."""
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
        files = CsvFiles(folder, names, **options)

    attack_times, loss_rates, sample_count = [], [], 0
    for j, entry in enumerate(entries):
        with located(f"configurations[{j}] ({names[j]})"):
            loss_rates.append(fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate"))
            with located("attack_time"):
                attack_time = _attack_time(entry["attack_time"], names[j], files)
            sample_count += len(attack_time) if isinstance(attack_time, Empirical) else 0
            if sample_count > limits.VALUES:
                raise InputError(f"over the limit of {limits.VALUES:,} samples in all; thin them")
            attack_times.append(attack_time)

    return {
        "name": fields.name(document.get("name", default_name), "name"),
        "description": fields.text(document.get("description") or "", "description"),
        "names": names,
        "min_period": low,
        "max_period": high,
        "period_step": step,
        "period_grid": fields.read_only(_grid(low, high, step)),
        "min_probability": _min_probability(document, n),
        "loss_rates": fields.read_only(np.array(loss_rates)),
        "migration_cost": fields.read_only(_migration_cost(document["migration_cost"], files)),
        "_attack_times": tuple(attack_times),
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
    low = fields.positive(field.get("min", 0.1), "min")
    high = fields.positive(field.get("max", 5.0), "max")
    if low > high:
        raise InputError(f"min ({low:g}) is above max ({high:g}); lower min or raise max")
    step = fields.positive(field.get("step", (high - low) / 49 or low), "step")
    longest = min(limits.GRID_LENGTH, limits.GRID_CELLS // n)
    if (high - low) / step + 1 > longest:
        raise InputError(
            f"step {step:g} makes a grid of {(high - low) / step + 1:.3g} periods, over the limit "
            f"of {longest:,}; raise step (solve finds periods between grid points anyway)"
        )
    return low, high, step


def _grid(low: float, high: float, step: float) -> np.ndarray:
    """min, min + step, ..., and max itself even where the step does not divide the range."""
    if low == high:
        return np.array([low])
    inner = low + step * np.arange(1, math.ceil((high - low) / step - 1e-9))
    tidy = np.array([float(f"{period:.15g}") for period in inner])  # 0.3, not 0.30000000000000004
    return np.unique(np.clip([low, *tidy, high], low, high))


def _min_probability(document: Mapping, n: int) -> float:
    alpha = fields.positive(document.get("min_probability", min(0.01, 0.3 / n)), "min_probability")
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


def _attack_time(field: Any, name: str, files: CsvFiles) -> AttackTime:
    if hasattr(field, "cdf") or (
        isinstance(field, Mapping) and field.get("distribution") == "scipy"
    ):
        from mtd_gym.scenario.scipy_times import Frozen  # scipy.stats is slow to import

        return Frozen.from_field(field) if isinstance(field, Mapping) else Frozen(field)
    if not isinstance(field, Mapping):
        raise InputError(f"found {brief(field)}; write {{distribution: exponential, mean: 2}}")
    if "distribution" not in field:
        keys = {key for family in FAMILIES.values() for key in family.checks}
        fields.mapping(field, ["distribution"], [*sorted(keys), "samples", "column", "name_column"])
    spelled = fields.fold(fields.text(field["distribution"], "distribution"))
    family = fields.choice(spelled, "distribution", [*FAMILIES, "empirical"])
    return _empirical(field, name, files) if family == "empirical" else _parametric(family, field)


def _parametric(family: str, field: Mapping) -> Parametric:
    checks = FAMILIES[family].checks
    fields.mapping(field, ["distribution", *checks])
    given = {key: check(field[key], key) for key, check in checks.items()}
    if family == "uniform" and given["low"] > given["high"]:
        raise InputError(f"low ({given['low']:g}) is above high ({given['high']:g}); swap them")
    if family == "weibull" and given["shape"] < 0.01:
        raise InputError(f"shape is {given['shape']:g}, whose mean overflows; give 0.01 or more")
    if family == "lognormal" and given["sigma"] > 100:
        raise InputError(
            f"sigma is {given['sigma']:g}; it is the spread of the logarithm, so give 100 or less"
        )
    return Parametric(family, tuple(given.values()))


def _empirical(field: Mapping, name: str, files: CsvFiles) -> Empirical:
    source = field.get("samples")
    from_file = isinstance(source, str | os.PathLike)
    selectors = ["column", "name_column"] if from_file or source is None else []
    fields.mapping(field, ["distribution", "samples"], selectors)
    if from_file:
        columns = {key: fields.name(field[key], key) for key in selectors if key in field}
        with located("samples"):
            return Empirical(read_samples(files, field["samples"], name, **columns))
    samples = fields.vector(source, "samples")
    if not len(samples):
        raise InputError("samples is empty; give at least one attack time")
    return Empirical(samples)

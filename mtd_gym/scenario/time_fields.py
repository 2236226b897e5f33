"""From an `attack_time` field to a distribution."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym import fields, limits
from mtd_gym.errors import InputError, brief, located
from mtd_gym.files.samples import read_samples
from mtd_gym.files.tables import CsvFiles
from mtd_gym.scenario.attack_times import FAMILIES, AttackTime, Empirical, Parametric


class TimeReader:
    """Reads the attack times of one scenario, within its limit on samples."""

    def __init__(self, files: CsvFiles, min_period: float, max_period: float) -> None:
        self._files, self._bounds = files, np.array([min_period, max_period])
        self._samples = 0

    def read(self, field: Any, name: str) -> AttackTime:
        with located("attack_time"):
            attack_time = _attack_time(field, name, self._files)
            with np.errstate(all="ignore"):
                if not np.isfinite(attack_time.overshoot(self._bounds)).all():
                    raise InputError(
                        "its expected loss is not finite for these periods; check its parameters"
                    )
        self._samples += len(attack_time) if isinstance(attack_time, Empirical) else 0
        if self._samples > limits.VALUES:
            raise InputError(f"over the limit of {limits.VALUES:,} samples in all; thin them")
        return attack_time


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

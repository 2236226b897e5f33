"""From an `attack_time` field to a distribution."""

import os
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from mtd_gym.files.durations import NEEDS_UNIT, Times, is_duration, to_seconds, unmarked
from mtd_gym.files.log import Keys, read_log
from mtd_gym.files.tables import Source, Tables
from mtd_gym.scenario.attack_times import FITS, AttackTime, Empirical, Parametric
from mtd_gym.scenario.laws import LAWS
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, located

_WILDLY = 200


class TimeReader:
    """Reads the attack times of one scenario, within its limit on samples."""

    def __init__(self, tables: Tables, min_period: float, max_period: float) -> None:
        self._tables, self._bounds = tables, np.array([min_period, max_period])
        self._samples = 0

    def read(self, field: Any, name: str) -> AttackTime:
        with located("attack_time"):
            attack_time = _attack_time(field, name, self._tables)
            with np.errstate(all="ignore"):
                if not np.isfinite(attack_time.overshoot(self._bounds)).all():
                    raise InputError(
                        "its expected loss is not finite for these periods; check its parameters"
                    )
        if attack_time.measured and isinstance(field["samples"], str | os.PathLike):
            self._doubt_scale(attack_time.measured.values, name)
        self._samples += len(attack_time.measured.values) if attack_time.measured else 0
        if self._samples > limits.VALUES:
            raise InputError(f"over the limit of {limits.VALUES:,} samples in all; thin them")
        return attack_time

    def _doubt_scale(self, times: np.ndarray, name: str) -> None:
        """A wrong unit or a placeholder shows in the result, whichever way it got into the log."""
        (low, high), longest, times = self._bounds, times.max(), times[times > 0]
        usual = np.quantile(times, 0.5, method="lower") if len(times) else low
        if not low / _WILDLY < usual < high * _WILDLY:
            self._tables.warn(
                f"the times of {name} are about {usual:.3g}, far out of scale with the periods "
                f"({low:g} to {high:g}); if the log has another unit, add unit and time_unit"
            )
        elif longest > max(5 * _WILDLY * usual, high):
            self._tables.warn(
                f"a time of {name} is {longest:.3g}, far out of scale with the usual {usual:.3g}; "
                "correct that row if it holds a placeholder, or another unit"
            )


def _attack_time(field: Any, name: str, tables: Tables) -> AttackTime:
    if hasattr(field, "cdf") or (
        isinstance(field, Mapping) and field.get("distribution") == "scipy"
    ):
        from mtd_gym.scenario.scipy_times import Frozen  # scipy.stats is slow to import

        return Frozen.from_field(field) if isinstance(field, Mapping) else Frozen(field)
    if not isinstance(field, Mapping):
        raise InputError(f"found {brief(field)}; write {{distribution: exponential, mean: 2}}")
    if "distribution" not in field:
        keys = {key for law in LAWS.values() for key in law.checks}
        fields.mapping(
            field, ["distribution"], [*sorted(keys), "samples", "fit", "sheet", *Keys._fields]
        )
    spelled = fields.fold(fields.text(field["distribution"], "distribution"))
    law = fields.choice(spelled, "distribution", [*LAWS, "empirical"])
    return _empirical(field, name, tables) if law == "empirical" else _parametric(law, field)


def _parametric(law: str, field: Mapping) -> Parametric:
    checks = LAWS[law].checks
    fields.mapping(field, ["distribution", *checks])
    given = {key: check(field[key], key) for key, check in checks.items()}
    if law == "uniform" and given["low"] > given["high"]:
        raise InputError(f"low ({given['low']:g}) is above high ({given['high']:g}); swap them")
    if law == "weibull" and given["shape"] < 0.01:
        raise InputError(f"shape is {given['shape']:g}, whose mean overflows; give 0.01 or more")
    if law == "lognormal" and given["sigma"] > 100:
        raise InputError(
            f"sigma is {given['sigma']:g}; it is the spread of the logarithm, so give 100 or less"
        )
    return Parametric(law, tuple(given.values()))


def _empirical(field: Mapping, name: str, tables: Tables) -> AttackTime:
    source = field.get("samples")
    from_file = isinstance(source, str | os.PathLike)
    selectors = ["sheet", *Keys._fields] if from_file or source is None else []
    fields.mapping(field, ["distribution", "samples"], ["fit", *selectors])
    fit = (
        fields.choice(fields.fold(fields.text(field["fit"], "fit")), "fit", FITS)
        if "fit" in field
        else None
    )
    if from_file:
        with located("samples"):
            times = read_log(tables, Source.of(field, "samples"), _keys(field), name)
    else:
        times = _listed(source, tables.unit)
    if fit is None and not times.unfinished.any():
        return Empirical(times.values)
    from mtd_gym.scenario.measured import Fitted, KaplanMeier  # scipy.stats is slow to import

    return KaplanMeier(times) if fit is None else Fitted.to(times, fit)


def _keys(field: Mapping) -> Keys:
    given = {key: field[key] for key in Keys._fields if key in field}

    def text(value: Any) -> Any:
        return str(value) if isinstance(value, int | float | date) else value

    for key, value in given.items():
        if key.endswith("values"):
            listed = value if isinstance(value, list | tuple) else [value]
            given[key] = tuple(
                fields.text("" if each is None else text(each), key) for each in listed
            )
        elif key in ("column", "start_column", "end_column"):
            listed = value if isinstance(value, list | tuple) and value else [value]
            given[key] = tuple(fields.name(text(each), key) for each in listed)
        elif key == "ignore_columns":
            given[key] = tuple(fields.names(value, key))
        else:
            given[key] = fields.name(text(value), key)
    return Keys(**given)


def _listed(field: Any, unit: float | None) -> Times:
    items = fields.sequence(field, "samples")
    if not len(items):
        raise InputError("samples is empty; give at least one attack time")
    unfinished = np.zeros(len(items), bool)
    if not isinstance(items, np.ndarray) or items.dtype.kind in "OU":
        items = list(items)
        for k, item in enumerate(items):
            if isinstance(item, str) and not fields.NUMBER.fullmatch(item):
                items[k] = plain = unmarked(item.strip())
                unfinished[k] = plain != item.strip()
                if is_duration(plain) and unit is None:
                    raise InputError(f"samples[{k}] is {brief(item)}, a duration; {NEEDS_UNIT}")
                if unit is not None and not np.isnan(seconds := to_seconds(plain)):
                    items[k] = seconds / unit
    return Times(fields.vector(items, "samples"), unfinished)

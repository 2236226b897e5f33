"""Attackers from a table with one row for each attack."""

import re

import numpy as np

from mtd_gym.files import units
from mtd_gym.files.cells import Cells, Table
from mtd_gym.files.durations import SECONDS, to_times
from mtd_gym.files.headers import Records, top_rows
from mtd_gym.files.kinds import words
from mtd_gym.files.money import to_amounts
from mtd_gym.files.numerals import checked, to_numbers
from mtd_gym.files.tables import Source, Tables
from mtd_gym.scenario.attack_times import Parametric
from mtd_gym.scenario.attackers import AttackEntry, AttackerEntry, Surface, require_few
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, located

COLUMNS = ("attacker", "share", "attack", "affects", "loss_rate", "mean_attack_time")


def tabled_attackers(tables: Tables, source: Source, surface: Surface) -> list[AttackerEntry]:
    """In the order of their first rows. Attack times are exponential."""
    with tables.opened(source, "attacks", surface.labels, wide=True) as table:
        records, found = _columns(table)
        if not records.body:
            raise InputError("there is no row below the header; give at least one attack")
        require_few(0, len(records.body))
        cells = {key: table.cells(records.body, [column]) for key, column in found.items()}
        owners = [_name(cells["attacker"], k, "attacker") for k in range(len(records.body))]
        attackers = _attackers(owners, cells["share"])
        loss_rates = to_amounts(cells["loss_rate"])
        means = _means(cells, tables.unit, records.labels[found["mean_attack_time"]])
        _doubt_units(tables, records, found)
        for k, owner in enumerate(owners):
            with located(cells["affects"].place(k)):
                affects, reach = surface.find(_labels(cells["affects"].texts[k], surface))
            time = Parametric(
                "exponential", (fields.positive(means[k], cells["mean_attack_time"].place(k)),)
            )
            attack = AttackEntry(
                _name(cells["attack"], k, "attack"), affects, reach, loss_rates[k], time
            )
            with located(table.line(records.body[k])):
                attackers[fields.fold(owner)].add(attack)
        names = "".join([*owners, *cells["attack"].texts])
        if not (names.isascii() or tables.options.encoding or "utf" in (table.encoding or "utf")):
            tables.warn(f"it was read as {table.encoding}; if names look wrong, save it as UTF-8")
        tables.note(columns=", ".join(records.title(column) for column in found.values()))
        tables.note_unused(records.titles_but(set(found.values())))
        tables.note_rows(records.header, len(owners))
        return list(attackers.values())


def _columns(table: Table) -> tuple[Records, dict[str, int]]:
    """The header is the row that has most of our labels. A unit may follow one in brackets."""

    def keys(row: int) -> list[str]:
        return ["_".join(words(re.sub(r"[(\[].*", "", text))) for text in table.texts[row]]

    header = max(top_rows(table)[:100], key=lambda row: len(set(keys(row)) & set(COLUMNS)))
    records, labels = Records(table, header), keys(header)
    for key in COLUMNS:
        if labels.count(key) != 1:
            raise InputError(
                f"the header on {table.line(header)} has {labels.count(key) or 'no'} columns named "
                f"{key!r}; give one each of {', '.join(COLUMNS)}"
            )
    return records, {key: labels.index(key) for key in (*COLUMNS, "distribution") if key in labels}


def _doubt_units(tables: Tables, records: Records, found: dict[str, int]) -> None:
    """Without `time_unit`, the two columns must at least agree with each other."""
    unit, ours = tables.unit, "time_unit"
    for key in ("mean_attack_time", "loss_rate"):
        cells, title = records.table.cells(records.body, [found[key]]), records.title(found[key])
        stated = units.stated(cells, records.labels[found[key]], is_rate=key == "loss_rate")
        if unit is None and stated:
            unit, ours = SECONDS[next(reversed(stated))], f"column {title}"
        elif unit and (other := units.mismatch(stated, unit)):
            in_cells = f", or write the unit in each cell, like '2 {other}'" * (key != "loss_rate")
            tables.warn(
                f"the {stated[other]} of column {title} names another unit ({other}) than {ours}, "
                f"but its numbers are not converted; convert them{in_cells}"
            )
    for k in sorted(set(range(records.table.width)) - set(found.values())):
        sizes = units.listed(records.table.cells(records.body, [k]))
        if sizes - {unit} and (unit or len(sizes) > 1):
            tables.warn(
                f"column {records.title(k)} may give units, which would not count; write each "
                "beside its mean_attack_time, like '2 days', and remove the column"
            )


def _name(cells: Cells, k: int, column: str) -> str:
    if cells.texts[k].startswith("#") and cells.texts[k].endswith(("!", "?", "N/A")):
        raise InputError(f"{cells.quoted(k)}; give the name of the {column}")
    return fields.name(cells.texts[k], f"{cells.place(k)} ({column})")


def _attackers(owners: list[str], cells: Cells) -> dict[str, AttackerEntry]:
    """A share may stand in all of an attacker's rows, or in one."""
    bare = cells.rewritten(lambda text: text.removesuffix("%").strip())
    given = np.flatnonzero(cells.texts != "")
    values = (
        checked(bare, to_numbers(bare), given) / np.where(bare.texts != cells.texts, 100, 1)[given]
    )
    shares: dict[str, tuple[int, float]] = {}
    for k, share in zip(given.tolist(), values.tolist(), strict=True):
        first, agreed = shares.setdefault(fields.fold(owners[k]), (k, share))
        if abs(share - agreed) > 1e-12:
            raise InputError(
                f"the rows of {owners[k]} disagree on its share: {cells.quoted(first)}, "
                f"and {cells.quoted(k)}; make them equal"
            )
    attackers: dict[str, AttackerEntry] = {}
    for k, owner in enumerate(owners):
        if (key := fields.fold(owner)) not in shares:
            raise InputError(f"{cells.quoted(k)}; give the share of {owner}")
        attackers.setdefault(key, AttackerEntry(owner, shares[key][1], {}))
    require_few(len(attackers), 0)
    return attackers


def _means(cells: dict[str, Cells], unit: float | None, heading: str) -> np.ndarray:
    column = cells["mean_attack_time"]
    means, unfinished = to_times(column, unit, heading)
    if unfinished.any():
        raise InputError(f"{column.quoted(int(unfinished.argmax()))}, which is no mean; give one")
    if "distribution" in cells:
        other = cells["distribution"].shaped(
            lambda text: fields.fold(text) not in ("", "exponential")
        )
        if other.any():
            raise InputError(
                f"{cells['distribution'].quoted(int(other.argmax()))}, but a table's attack times "
                "are exponential; list such attackers in the scenario itself"
            )
    return checked(column, means)


def _labels(text: str, surface: Surface) -> list[str]:
    """One label, or several with a mark or a space between them."""
    if text in surface:
        return [text]
    parts = [part.strip(" '\"") for part in re.split(r"[;,|]", text.strip("[]")) if part.strip()]
    labels: list[str] = []
    for part in parts:
        pieces = part.split()
        labels += pieces if part not in surface and any(p in surface for p in pieces) else [part]
    return labels

"""What was understood of a scenario and its tables."""

from collections.abc import Sequence

from mtd_gym import Scenario
from mtd_gym.experiments.formatting import plain_table
from mtd_gym.files.cells import Table
from mtd_gym.files.tables import Reading

_MOST_ROWS, _MOST_COLUMNS = 8, 12
_SEPARATORS = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    " ": "spaces",
    "": "one column",
}


def describe_readings(readings: Sequence[Reading], failed: bool = False) -> list[str]:
    """A section for each table. After a failure, the last also shows its first cells."""
    sections: dict[str, list[str]] = {}
    for reading in readings:
        lines = sections.setdefault(_origin(reading), [])
        lines += [f"  {reading.purpose}", *(f"    {k}: {v}" for k, v in reading.facts.items())]
        if failed and reading is readings[-1] and reading.table is not None:
            lines += ["  its first cells", *(f"    {row}" for row in _preview(reading.table))]
    return ["\n".join([origin, *lines]) for origin, lines in sections.items()]


def summarise_readings(readings: Sequence[Reading]) -> list[str]:
    """A line for each list of records: what counted as finished, and what was not used."""
    by_table: dict[str, list[Reading]] = {}
    for reading in readings:
        if reading.unused is not None:
            by_table.setdefault(_origin(reading), []).append(reading)
    lines = []
    for own in by_table.values():
        # Several attacks may share all of a log.
        distinct = {
            (str(each.facts), "name column" in each.facts and each.purpose): each.finished
            for each in own
        }
        counts = [each for each in distinct.values() if each]
        finished, count = (sum(each[k] for each in counts) for k in (0, 1))
        unused = [t for t in own[0].unused or () if all(t in (each.unused or ()) for each in own)]
        facts = [f"{finished:,} of {count:,} attacks counted as finished"] * bool(counts)
        facts.append(
            f"columns not used: {', '.join(unused)}" if unused else "all columns were used"
        )
        lines.append(f"{own[0].path.name}: {'; '.join(facts)}.")
    return lines


def _origin(reading: Reading) -> str:
    table = reading.table
    if table is None:
        return str(reading.path)
    if table.sheet is not None:
        return f"{reading.path} (sheet {table.sheet})"
    return f"{reading.path} ({table.encoding}, {_SEPARATORS.get(table.delimiter, table.delimiter)})"


def _preview(table: Table) -> list[str]:
    rows = [
        [f"{table.line(k)}:", *(repr(text[:24]) for text in table.texts[k, :_MOST_COLUMNS])]
        for k in range(min(len(table), _MOST_ROWS))
    ]
    return plain_table(rows, range(0)).splitlines()


def describe_times(scenario: Scenario) -> str:
    attacks = scenario.attacks
    rows = [["attack time of", "distribution", "count", "unfinished", "median"]]
    for label, time in zip(attack_labels(scenario), attacks.times, strict=True):
        counts = ["", ""]
        if measured := time.measured:
            counts = [f"{len(measured.values):,}", f"{measured.unfinished.sum():,}"]
        rows.append([label, time.label, *counts, time.median])
    return plain_table(rows, range(2, 5))


def attack_labels(scenario: Scenario) -> list[str]:
    attacks = scenario.attacks
    if not attacks.attackers:
        return list(attacks.names)
    described = zip(attacks.names, attacks.owners, attacks.affects, strict=True)
    return [f"{attacks.attackers[y]}: {name} on {', '.join(on)}" for name, y, on in described]


def describe_matrix(scenario: Scenario) -> str:
    shown = min(scenario.n, _MOST_COLUMNS)
    names = scenario.names[:shown]
    rows = [["from \\ to", *names]] + [
        [name, *(f"{cost:.6g}" for cost in costs[:shown])]
        for name, costs in zip(names, scenario.migration_cost, strict=False)
    ]
    part = f", for the first {shown} of {scenario.n} configurations" if shown < scenario.n else ""
    return f"Migration costs, from each row to each column{part}:\n" + plain_table(
        rows, range(1, shown + 1)
    )

"""Words how a scenario and its tables were read, so that a user can spot a misreading.

While a scenario loads, each use of a CSV file or workbook leaves a *reading*, which is a
`TableUse`. ``mtd-gym check`` prints the readings in full, and ``mtd-gym solve`` prints a summary.
"""

from collections.abc import Sequence

from mtd_gym import Scenario
from mtd_gym.experiments.formatting import plain_table
from mtd_gym.files.cells import Table
from mtd_gym.files.tables import TableUse

# How much of a table or of the migration costs is shown.
_MOST_ROWS = 8
_MOST_COLUMNS = 12
_MOST_CHARACTERS = 24  # of a cell

_SEPARATOR_NAMES = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    " ": "spaces",
    "": "one column",
}


def describe_readings(readings: Sequence[TableUse], failed: bool = False) -> list[str]:
    """A paragraph for each table, with what it was used for and how it was understood.

    Args:
        readings: Each use of a table, in the order of reading.
        failed: Whether loading ended in an error. The last table then shows its first cells too.
    """
    lines_by_table: dict[str, list[str]] = {}
    for reading in readings:
        lines = lines_by_table.setdefault(_table_heading(reading), [])
        lines.append(f"  {reading.purpose}")
        lines += [f"    {topic}: {fact}" for topic, fact in reading.facts.items()]
        if failed and reading is readings[-1] and reading.table is not None:
            lines.append("  its first cells")
            lines += [f"    {row}" for row in _first_cells(reading.table)]
    return ["\n".join([heading, *lines]) for heading, lines in lines_by_table.items()]


def summarise_readings(readings: Sequence[TableUse]) -> list[str]:
    """A line for each log or other table of records: its finished attacks and unused columns."""
    readings_by_table: dict[str, list[TableUse]] = {}
    for reading in readings:
        is_table_of_records = reading.unused is not None  # and not a matrix, for example
        if is_table_of_records:
            readings_by_table.setdefault(_table_heading(reading), []).append(reading)
    return [_summarise_table(uses) for uses in readings_by_table.values()]


def _summarise_table(readings: list[TableUse]) -> str:
    """One line on all the uses of one table."""
    facts = []
    counts = _finished_counts(readings)
    if counts:
        all_finished = sum(finished for finished, _ in counts)
        all_logged = sum(logged for _, logged in counts)
        facts.append(f"{all_finished:,} of {all_logged:,} attacks counted as finished")

    # A column counts as unused only if no reading of the table has used it.
    unused_by_reading = [reading.unused or [] for reading in readings]
    unused = [
        title
        for title in unused_by_reading[0]
        if all(title in titles for titles in unused_by_reading)
    ]
    facts.append(f"columns not used: {', '.join(unused)}" if unused else "all columns were used")
    return f"{readings[0].path.name}: {'; '.join(facts)}."


def _finished_counts(readings: list[TableUse]) -> list[tuple[int, int]]:
    """The numbers of finished and of all attacks, for each distinct part of a log that was read.

    Several attack times may share all of a log, and its rows must then count only once. Such
    readings have equal facts. With a name column, equal facts can be of different rows, so there
    the purpose tells the readings apart.
    """
    counts = {}
    for reading in readings:
        selected_for = reading.purpose if "name column" in reading.facts else None
        counts[str(reading.facts), selected_for] = reading.finished
    return [count for count in counts.values() if count is not None]


def _table_heading(reading: TableUse) -> str:
    """The table's file, with its sheet, or with its encoding and separator."""
    table = reading.table
    if table is None:
        return str(reading.path)
    if table.sheet is not None:
        return f"{reading.path} (sheet {table.sheet})"
    separator = _SEPARATOR_NAMES.get(table.delimiter, table.delimiter)
    return f"{reading.path} ({table.encoding}, {separator})"


def _first_cells(table: Table) -> list[str]:
    """The top left corner of a table as lines of text, each with its line number in the file."""
    rows = []
    for row in range(min(len(table), _MOST_ROWS)):
        cells = [repr(text[:_MOST_CHARACTERS]) for text in table.texts[row, :_MOST_COLUMNS]]
        rows.append([f"{table.line(row)}:", *cells])
    return plain_table(rows, numeric=range(0)).splitlines()


def describe_times(scenario: Scenario) -> str:
    """A table with each attack time's distribution and median, and the size of its log."""
    rows = [["attack time of", "distribution", "count", "unfinished", "median"]]
    for label, time in zip(_attack_labels(scenario), scenario.attacks.times, strict=True):
        count = unfinished = ""
        log = time.measured
        if log:
            count = f"{len(log.values):,}"
            unfinished = f"{log.unfinished.sum():,}"
        rows.append([label, time.label, count, unfinished, time.median])
    return plain_table(rows, numeric=range(2, 5))


def _attack_labels(scenario: Scenario) -> list[str]:
    """Each attack's name. With named attackers, also whose attack it is and what it affects."""
    attacks = scenario.attacks
    if not attacks.attackers:
        return list(attacks.names)
    return [
        f"{attacks.attackers[owner]}: {name} on {', '.join(affected)}"
        for name, owner, affected in zip(
            attacks.names, attacks.owners, attacks.affects, strict=True
        )
    ]


def describe_migration_costs(scenario: Scenario) -> str:
    """The matrix of migration costs under a heading, or its top left corner if it is large."""
    shown = min(scenario.n, _MOST_COLUMNS)
    names = scenario.names[:shown]
    rows = [["from \\ to", *names]]
    for name, costs in zip(names, scenario.migration_cost[:shown, :shown], strict=True):
        rows.append([name, *(f"{cost:.6g}" for cost in costs)])
    heading = "Migration costs, from each row to each column"
    if shown < scenario.n:
        heading += f", for the first {shown} of {scenario.n} configurations"
    return f"{heading}:\n{plain_table(rows, numeric=range(1, shown + 1))}"

"""Reading and writing files: documents, tables and archives. Nothing here knows the game.

Documents and output:

- `text` reads a file within a size limit, and finds its encoding.
- `documents` parses YAML and JSON, for scenarios, suites and policies.
- `archives` packs and opens the ``.npz`` files of saved agents.
- `writing` writes a file atomically.

A table (a CSV file or a workbook that a scenario names) is read in stages:

1. `tables` opens the file, and records how it was read, for ``mtd-gym check``.
2. `delimited` (with `dialect`) or `workbooks` (with `sheet_scan`) turns it into a `cells.Table`,
   in which every cell is text.
3. `headers` finds the header row, by what the cells look like (`kinds`).
4. `log` picks the columns of a log of attack times, and `matrix` those of migration costs.
5. `numerals`, `money`, `durations` and `timestamps` turn the chosen cells into numbers, and
   `units` compares a unit in a header with the scenario's.

One rule holds throughout. A table that could mean two things is refused with an `InputError`,
which names the scenario key that settles it. A mere suspicion draws a warning. docs/tables.md
describes the result from the user's side.
"""

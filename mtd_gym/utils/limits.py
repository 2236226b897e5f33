"""Upper bounds on the size of input, far above any real use.

Readers check these before they build anything, so that a damaged or hostile file cannot exhaust
time or memory. docs/scenarios.md lists them for users.
"""

# Files, in bytes.
FILE_BYTES = 32 * 2**20  # a YAML file, a CSV file or a workbook
JSON_BYTES = 128 * 2**20  # enough for a full-precision policy with the most configurations
MODEL_BYTES = 512 * 2**20  # a saved model, both packed and unpacked
UNPACKED_BYTES = 128 * 2**20  # an unpacked workbook, and also the text in all its cells

# Values in one document, with aliases expanded. Also rows in one table, and samples in a scenario.
VALUES = 5_000_000

# YAML and JSON documents.
NESTING = 20  # levels of lists and mappings
ALIASES = 10_000  # YAML aliases in one file

# Tables.
CELLS = 20_000_000  # cells in the rectangle that a table spans
COLUMNS = 20_000
TITLE_ROWS = 1_000  # rows at the top of a table that are searched for its header

# Scenarios.
CONFIGURATIONS = 2_000
ATTACKERS = 1_000
ATTACKS = 20_000  # of all attackers together
GRID_LENGTH = 100_000  # periods on the period grid
GRID_CELLS = 20_000_000  # configurations or attacks, whichever are more, × grid length

# Single fields.
NAME_LENGTH = 200  # characters
MAGNITUDE = 1e100  # of any number; keeps products and quotients of three inputs finite

"""Bounds on input, far above real use. docs/scenarios.md lists them."""

FILE_BYTES = 32 * 2**20
JSON_BYTES = 128 * 2**20  # a full-precision policy at the largest n
MODEL_BYTES = 512 * 2**20
VALUES = 5_000_000  # in one file, aliases expanded; also samples in one scenario
CELLS = 20_000_000  # in the rectangle that a table spans
COLUMNS = 20_000
TITLE_ROWS = 1_000  # above a header
UNPACKED_BYTES = 128 * 2**20  # of a workbook, and of the text in all its cells
NESTING = 20
ALIASES = 10_000
CONFIGURATIONS = 2_000
ATTACKERS = 1_000
ATTACKS = 20_000
GRID_LENGTH = 100_000
GRID_CELLS = 20_000_000  # configurations or attacks, whichever are more, × grid length
NAME_LENGTH = 200
MAGNITUDE = 1e100  # keeps products and quotients of three inputs finite

"""Reading the matrix of migration costs from a table.

`read_matrix` first asks `pairs` whether the table is in long form, with one row for each pair of
configurations. Otherwise `square` reads it as a square. Both use `sides` to tell which
configuration a migration leaves, and which it goes to.

Throughout, n is the number of configurations, and ``index_of`` gives each configuration's index by
its folded name (see `fields.fold`).
"""

import numpy as np

from mtd_gym.files.matrix import pairs, square
from mtd_gym.files.tables import TableOpener, TableSource
from mtd_gym.utils.fields import fold


def read_matrix(tables: TableOpener, source: TableSource) -> np.ndarray:
    """Read the migration costs, with shape (n, n), in the order of ``tables.names``.

    Entry [i, j] is the cost of moving from configuration i to configuration j.
    """
    index_of = {fold(name): index for index, name in enumerate(tables.names)}
    with tables.opened(source, "migration costs", wide=len(index_of) > 1) as table:
        layout = pairs.find_layout(table, index_of)
        if layout is None:
            return square.read(tables, table, index_of)
        return pairs.read(tables, layout, index_of)

"""The migration matrix from a table: as a square, or with one row for each pair."""

import numpy as np

from mtd_gym.files.matrix import pairs, square
from mtd_gym.files.tables import Source, Tables
from mtd_gym.utils.fields import fold


def read_matrix(tables: Tables, source: Source) -> np.ndarray:
    """Its rows are from, and its columns to, in the order of the configurations."""
    index = {fold(name): j for j, name in enumerate(tables.names)}
    with tables.opened(source, "migration costs", wide=len(index) > 1) as table:
        layout = pairs.find_layout(table, index)
        if layout is None:
            return square.read(tables, table, index)
        return pairs.read(tables, layout, index)

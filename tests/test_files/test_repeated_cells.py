import csv

import numpy as np
import pytest

from mtd_gym import Scenario
from mtd_gym.files.repeated_cells import split_repeated_cells


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_the_cells_are_those_of_pythons_csv_module(delimiter):
    rng = np.random.default_rng(0)
    # So many words of one length collide in the hash table.
    words = ["", " padded ", "größe", "1.5", "1.50", *(f"{k:05}" for k in range(30_000))]
    lines = [delimiter.join(row) for row in rng.choice(words, (20_000, 3)).tolist()]
    lines.append(delimiter.join(words[:3]))
    expected = [cell.strip() for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    found = split_repeated_cells("\n".join(lines), delimiter, len(expected))
    assert found.tolist() == expected


@pytest.mark.parametrize("distinct", [7, 200_000])
def test_a_long_log_is_read_whether_or_not_its_cells_repeat(tmp_path, distinct):
    hours = 1 + np.arange(260_000) % distinct / distinct
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["team,hours", *(f"red,{time}" for time in hours)]))
    attack_time = {"distribution": "empirical", "samples": path, "column": "hours"}
    document = {"configurations": [{"attack_time": attack_time}], "migration_cost": [[1]]}
    assert Scenario.load(document).exposure(3.0) == pytest.approx(3 - hours.mean(), 1e-9)

import pytest
from oracles import attack_time

from mtd_gym import Scenario


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="t.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return to_file


@pytest.fixture
def matrix(write):
    def read(content, names=("web", "café"), sheet=None, **csv):
        entries = [{"name": name, "attack_time": attack_time("gamma")} for name in names]
        source = write(content) if sheet is None else {"file": write(content), "sheet": sheet}
        plain = {"configurations": entries, "migration_cost": source, "csv": csv}
        return Scenario.load(plain).migration_cost.tolist()

    return read


@pytest.fixture
def samples(write):
    def read(content, csv=None, names=("web", "db"), unit=None, log_unit=None, **keys):
        keys |= {"unit": log_unit} if log_unit else {}
        field = {"distribution": "empirical", "samples": write(content), **keys}
        entries = [
            {"name": names[0], "attack_time": field},
            {"name": names[1], "attack_time": attack_time("gamma")},
        ]
        plain = {"configurations": entries, "migration_cost": [[1, 1]] * 2, "csv": csv or {}}
        plain |= {"time_unit": unit} if unit else {}
        return Scenario.load(plain).to_dict()["configurations"][0]["attack_time"]["samples"]

    return read

"""The oldest dependencies that we declare, against the Python versions that we declare."""

from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import Version

OURS = metadata.metadata("mtd-gym")
PYTHONS = [f"3.{k}" for k in range(8, 15) if f"3.{k}" in SpecifierSet(OURS["Requires-Python"])]
CORE = [each for each in map(Requirement, OURS.get_all("Requires-Dist")) if not each.marker]


@pytest.mark.parametrize("requirement", CORE, ids=lambda each: each.name)
def test_a_floor_admits_the_oldest_python(requirement):
    """Only an installed floor shows what it needs, so `make test-oldest` checks them all."""
    installed = metadata.metadata(requirement.name)
    (floor,) = (each.version for each in requirement.specifier if each.operator == ">=")
    if Version(installed["Version"]) != Version(floor):
        pytest.skip("a newer version is installed")
    assert PYTHONS[0] in SpecifierSet(installed.get("Requires-Python", ""))

"""The oldest dependencies that we declare, against the Python versions that we declare."""

from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from packaging.version import Version

OURS = metadata.metadata("mtd-gym")
PYTHONS = [f"3.{k}" for k in range(8, 15) if f"3.{k}" in SpecifierSet(OURS["Requires-Python"])]
DECLARED = [Requirement(text) for text in OURS.get_all("Requires-Dist")]
CONSTRAINTS = Path(__file__).parents[2] / "constraints"


def requirements_of(*extras):
    """What these extras add to the core, each package once."""
    by_name = {}
    for each in DECLARED:
        if each.marker and any(each.marker.evaluate({"extra": extra}) for extra in extras):
            by_name[each.name, str(each.specifier)] = each
    return list(by_name.values())


CORE = [each for each in DECLARED if not each.marker]
LEARNERS = requirements_of("rl", "recurrent")


def floor_of(requirement):
    (floor,) = (each.version for each in requirement.specifier if each.operator == ">=")
    return Version(floor)


@pytest.mark.parametrize(
    ("file", "requirements"), [("oldest.txt", CORE), ("oldest-rl.txt", LEARNERS)]
)
def test_the_constraints_pin_every_declared_floor(file, requirements):
    pinned = {}
    for line in (CONSTRAINTS / file).read_text().splitlines():
        if not line.startswith("#"):
            name, version = line.split()[0].split("==")
            pinned[canonicalize_name(name)] = Version(version)
    assert requirements
    for requirement in requirements:
        assert pinned[canonicalize_name(requirement.name)] == floor_of(requirement)


@pytest.mark.parametrize("requirement", CORE + LEARNERS, ids=lambda each: each.name)
def test_a_floor_admits_the_oldest_python(requirement):
    """Only an installed floor shows what it needs, so the `make test-oldest` targets check them."""
    try:
        installed = metadata.metadata(requirement.name)
    except metadata.PackageNotFoundError:
        pytest.skip("the extra is not installed")
    if Version(Version(installed["Version"]).public) != floor_of(requirement):
        pytest.skip("a newer version is installed")
    assert PYTHONS[0] in SpecifierSet(installed.get("Requires-Python", ""))

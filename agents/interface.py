"""What the runner asks of an agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mtd_gym import Scenario


class Task(NamedTuple):
    scenario: Scenario
    seed: int
    settings: Mapping[str, Any]
    report: Callable[[int, Any], None]  # takes the steps so far, and what would act now


class Played(NamedTuple):
    actor: Any  # anything that `evaluate` takes
    steps: int = 0
    model: bytes | None = None  # the content of its model file


class Kind(ABC):
    """One entry in the table of agents."""

    learns = True  # if not, it uses no randomness, so it runs once
    in_compare = True  # among the default agents of `mtd-gym compare`
    shared: tuple[str, ...] = ()  # the settings that it takes from a suite's top level and flags

    @abstractmethod
    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All its settings, checked, with the defaults filled in."""

    @abstractmethod
    def play(self, task: Task) -> Played:
        """Plan or train."""

    def require(self) -> None:
        """Fail if it cannot run here."""
        return None

    def versions(self) -> dict[str, str]:
        """The code behind it, beyond the core install."""
        return {}

    def encoding(self, settings: Mapping[str, Any]) -> str:
        """How its actor's actions are to be read."""
        return "plain"


def installed_versions(*packages: str) -> dict[str, str]:
    import importlib.metadata  # slow, and most commands do without

    found = {}
    for package in packages:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found

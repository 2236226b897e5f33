"""What the runner asks of an agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mtd_gym import Scenario
from mtd_gym.env.batch import DecisionListener
from mtd_gym.env.family.definition import Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, checked_attacker
from mtd_gym.utils import fields

# What an agent can be told of the scenario.
EVERYTHING, BOUNDS, ATTACK_TIMES = "everything", "n and the bounds", "the attack times"
REACH, CHOICES = "what each attack affects and whose it is", "each attacker's choice"


class Task(NamedTuple):
    scenario: Any  # a Scenario or a Family
    seed: int
    settings: Mapping[str, Any]
    report: Callable[[int, Any], None]  # takes the steps so far, and what would act now
    listener: DecisionListener  # add it to the environment in which the agent learns


class Played(NamedTuple):
    actor: Any  # anything that `evaluate` takes
    model: bytes | None = None  # the content of its model file
    steps: int | None = None  # if the watcher did not see them
    notes: tuple[str, ...] = ()  # what the report should say of its training


class AgentType(ABC):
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

    def settings_on(self, target: Scenario | Family, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its settings for this target. Fails if it cannot play there."""
        settings = self.settings(given)
        is_hidden = isinstance(target, Family) and target.observe == "outcome"
        return settings | {"outcomes": "sampled"} if is_hidden and self.learns else settings

    def objective(self, settings: Mapping[str, Any]) -> tuple[str, float] | None:
        """The reward and the discount whose return it maximises, where we know them."""
        return None

    def require(self) -> None:
        """Fail if it cannot run here."""
        return None

    def versions(self) -> dict[str, str]:
        """The code behind it, beyond the core install."""
        return {}

    def encoding(self, settings: Mapping[str, Any]) -> str | None:
        """How its actor's actions are to be read, if the actor may not say so itself."""
        return None

    def told(self, settings: Mapping[str, Any], shared_attacks: bool = False) -> list[str]:
        """What it is given of the scenario, beyond the outcomes of its steps."""
        if not self.learns:
            return [EVERYTHING]
        return [BOUNDS, ATTACK_TIMES] if settings.get("encoding") == "exposure" else [BOUNDS]


def installed_versions(*packages: str) -> dict[str, str]:
    import importlib.metadata  # slow, and most commands do without

    found = {}
    for package in packages:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found


def with_attacker(settings: Mapping[str, Any], given: Any) -> dict[str, Any]:
    """The settings, with a checked `attacker`. The default is left out, as it always was."""
    attacker = checked_attacker(BEST_RESPONSE if given is None else given)
    if isinstance(attacker, str):
        fields.imported(attacker, "attacker")
    others = {key: value for key, value in settings.items() if key != "attacker"}
    return (
        others if attacker == checked_attacker(BEST_RESPONSE) else others | {"attacker": attacker}
    )

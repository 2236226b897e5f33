"""The interface between the benchmark's runner and an agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mtd_gym import Scenario
from mtd_gym.env.batch import DecisionListener
from mtd_gym.env.family.definition import Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, checked_attacker
from mtd_gym.utils import fields

# What an agent can be told of the scenario. Results store these phrases, and reports print them.
EVERYTHING = "everything"
BOUNDS = "n and the bounds"
ATTACK_TIMES = "the attack times"
REACH = "what each attack affects and whose it is"
CHOICES = "each attacker's choice"


class Task(NamedTuple):
    """One run that the runner asks of an agent.

    Attributes:
        scenario: The scenario or the family to plan for or to train on.
        seed: The seed of the run.
        settings: The agent's checked settings, from `AgentType.settings_on`.
        report: Adds a point to the learning curve. The agent calls it with the steps so far, and
            with its current policy in any form that ``evaluate`` takes.
        listener: Hears the decisions of the training, to count its steps and its regret. The agent
            adds it to the environment in which it learns.
    """

    scenario: Scenario | Family
    seed: int
    settings: Mapping[str, Any]
    report: Callable[[int, object], None]
    listener: DecisionListener


class TaskResult(NamedTuple):
    """The result of a `Task`.

    Attributes:
        actor: The planned or trained agent, in any form that ``evaluate`` takes.
        model: The content of its model file, if it has one.
        steps: The steps of its training. The runner uses this if the listener heard none.
        notes: What the report should say of its training.
    """

    actor: object
    model: bytes | None = None
    steps: int | None = None
    notes: tuple[str, ...] = ()


class AgentType(ABC):
    """One kind of agent that a suite can name: its settings, its needs, and how to run it.

    In the methods, ``given`` holds the settings as the user wrote them, and ``settings`` holds
    checked and complete ones. ``target`` is the scenario or the family that the agent is to play.

    Attributes:
        learns: Whether it trains. If not, it uses no randomness, so it runs only once.
        in_compare: Whether it is among the default agents of ``mtd-gym compare``.
        shared: The names of the settings that a suite's top level or a command-line flag can give
            to all agents at once, and that this agent takes.
    """

    learns = True
    in_compare = True
    shared: tuple[str, ...] = ()

    @abstractmethod
    def settings(self, given: Mapping[str, object]) -> dict[str, Any]:
        """All the agent's settings as plain data, checked, with the defaults filled in."""

    @abstractmethod
    def play(self, task: Task) -> TaskResult:
        """Plan or train, and return the agent that is to be scored."""

    def settings_on(self, target: Scenario | Family, given: Mapping[str, object]) -> dict[str, Any]:
        """The settings for one scenario or family. Raises an error if the agent cannot play it.

        Where a family hides its scenario, a learner always gets sampled outcomes.
        """
        settings = self.settings(given)
        if self.learns and hides_scenario(target):
            return settings | {"outcomes": "sampled"}
        return settings

    def doubts(self, target: Scenario | Family, settings: Mapping[str, object]) -> list[str]:
        """Warnings about a run that works, but whose result may not mean what the user expects."""
        return []

    def objective(self, settings: Mapping[str, Any]) -> tuple[str, float] | None:
        """The reward and the discount whose return the agent maximises, or None if unknown."""
        return None

    def require(self) -> None:
        """Raise an error if a package that the agent needs is not installed."""
        return None

    def versions(self) -> dict[str, str]:
        """A version or a hash for each piece of the agent's code beyond the core install."""
        return {}

    def encoding(self, settings: Mapping[str, object]) -> str | None:
        """The encoding of the trained agent's actions, or None if the scorer can find that out."""
        return None

    def told(self, settings: Mapping[str, object], shared_attacks: bool = False) -> list[str]:
        """What the agent is told of the scenario, beyond the outcomes of its steps.

        Args:
            settings: The agent's settings.
            shared_attacks: Whether the scenario has shared attacks, which can affect several
                configurations or come from several attackers.

        Returns:
            Some of the phrases at the top of this file.
        """
        if not self.learns:
            return [EVERYTHING]
        if settings.get("encoding") == "exposure":
            return [BOUNDS, ATTACK_TIMES]
        return [BOUNDS]


def hides_scenario(target: Scenario | Family) -> bool:
    """Whether the target is a family that shows only the last period's outcome."""
    return isinstance(target, Family) and target.observe == "outcome"


def installed_versions(*packages: str) -> dict[str, str]:
    """The version of each of these packages. Those that are not installed are left out."""
    import importlib.metadata  # slow, and most commands do without

    found = {}
    for package in packages:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found


def with_attacker(settings: Mapping[str, object], given: object) -> dict[str, object]:
    """A copy of the settings, with the attacker ``given`` checked and under the key ``attacker``.

    The default attacker, for which None also stands, is left out. So settings stay equal to those
    that were stored before the key existed.
    """
    attacker = checked_attacker(BEST_RESPONSE if given is None else given)
    if isinstance(attacker, str):
        # Import it now, so that a wrong module:callable fails before any run starts.
        fields.import_reference(attacker, "attacker")
    result = {key: value for key, value in settings.items() if key != "attacker"}
    is_default = attacker == checked_attacker(BEST_RESPONSE)
    if not is_default:
        result["attacker"] = attacker
    return result

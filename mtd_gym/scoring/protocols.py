"""What mtd-gym's own agents tell the scorers about themselves.

A user's agent needs none of this: the scorers find out by playing it.
"""

from typing import TYPE_CHECKING, Protocol, TypeGuard, runtime_checkable

from mtd_gym.env.family.definition import Family
from mtd_gym.scenario import Scenario

if TYPE_CHECKING:
    from mtd_gym.scoring.policy import Policy


@runtime_checkable
class NativeAgent(Protocol):
    """An agent of ours, whose ``predict`` is known and need not be tested.

    That method takes batches, keeps no memory but the ``state`` that it returns, and gives actions
    in the plain encoding, whichever one the agent was trained in.
    """

    @property
    def is_native(self) -> bool: ...


@runtime_checkable
class ScenarioPlanner(Protocol):
    """An agent that can give its policy for any scenario, without being played in it."""

    @property
    def plans_any_scenario(self) -> bool:
        """Whether `policy_for` works. A class may serve for agents that can and that cannot."""

    def policy_for(self, scenario: Scenario) -> "Policy":
        """The agent's decision in each state of ``scenario``."""


@runtime_checkable
class FamilyLearner(Protocol):
    """An agent that knows whether it was trained on a family of scenarios."""

    @property
    def trained_family(self) -> Family | None:
        """That family, which fixes its observations and episodes. None for a single scenario."""


def is_native(agent: object) -> bool:
    """Whether the agent is a `NativeAgent`."""
    return isinstance(agent, NativeAgent) and agent.is_native


def plans_any_scenario(agent: object) -> TypeGuard[ScenarioPlanner]:
    """Whether the agent is a `ScenarioPlanner` whose ``policy_for`` works."""
    return isinstance(agent, ScenarioPlanner) and agent.plans_any_scenario


def trained_family(agent: object) -> Family | None:
    """The family that the agent says it was trained on, if it is a `FamilyLearner`."""
    return agent.trained_family if isinstance(agent, FamilyLearner) else None

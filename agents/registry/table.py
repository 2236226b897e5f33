"""The table of built-in agents, with the adapters for the planners and the neural learners."""

from collections.abc import Callable, Mapping
from typing import Any

from mtd_gym import Policy, Scenario
from mtd_gym.agents.baselines import blind_moves, proportional_sampling, random_sampling
from mtd_gym.agents.constant_action import best_constant_action
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.agents.registry.interface import (
    BOUNDS,
    AgentType,
    Task,
    TaskResult,
    installed_versions,
    with_attacker,
)
from mtd_gym.agents.registry.model_based import ModelBasedType
from mtd_gym.agents.registry.settings import checked_settings, load_settings, training_doubts
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.vi import value_iteration
from mtd_gym.env.family.definition import Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.utils import fields
from mtd_gym.utils.errors import require_extra


class _PlanningAgent:
    """A planning function and its arguments, as a `ScenarioPlanner` of scoring/protocols.py."""

    plans_any_scenario = True

    def __init__(self, plan: Callable[..., Solution], arguments: Mapping[str, object]) -> None:
        self._plan = plan
        self._arguments = arguments

    def policy_for(self, scenario: Scenario) -> Policy:
        """Plan for the scenario. Raises an error if the planner does not converge."""
        solution = self._plan(scenario, **self._arguments)
        if not solution.converged:
            raise RuntimeError(f"not converged after {solution.iterations} iterations")
        return solution.policy


class PlannerType(AgentType):
    """An agent that computes its policy from the scenario, with no training.

    Args:
        plan: A function from a scenario to a `Solution`.
        in_compare: Whether ``mtd-gym compare`` runs it by default.
        **arguments: Further arguments of that function, which a suite cannot change.
    """

    learns = False

    def __init__(
        self, plan: Callable[..., Solution], in_compare: bool = True, **arguments: object
    ) -> None:
        self._plan = plan
        self.in_compare = in_compare
        self._arguments = arguments

    def settings(self, given: Mapping[str, object]) -> dict[str, object]:
        """The planner's fixed arguments. Any setting in ``given`` is refused."""
        fields.mapping(given, [], ["agent", "name"])
        return dict(self._arguments)

    def play(self, task: Task) -> TaskResult:
        """Plan for a scenario. In a family, the scorer asks for a plan for each one it draws."""
        planner = _PlanningAgent(self._plan, task.settings)
        if isinstance(task.scenario, Family):
            return TaskResult(planner)
        return TaskResult(planner.policy_for(task.scenario))


class BlindPlannerType(PlannerType):
    """A planner that uses nothing of a scenario but its size and its bounds."""

    def told(self, settings: Mapping[str, object], shared_attacks: bool = False) -> list[str]:
        """Only the size and the bounds, where other planners are told everything."""
        return [BOUNDS]


class NeuralLearnerType(AgentType):
    """One of the learners in ``agents/rl``, by the name that `train` takes."""

    shared = ("steps", "reward", "encoding", "outcomes", "attacker")

    def __init__(self, name: str, in_compare: bool = True) -> None:
        self._name = name
        self.in_compare = in_compare

    def settings(self, given: Mapping[str, object]) -> dict[str, object]:
        """The learner's tuned settings, with those in ``given`` replaced."""
        return self.settings_on(None, given)

    def settings_on(
        self, target: Scenario | Family | None, given: Mapping[str, object]
    ) -> dict[str, object]:
        """The tuned settings for this target, with those in ``given`` replaced."""
        settings = load_settings(self._name, given, target)
        return with_attacker(settings.to_dict(), given.get("attacker"))

    def doubts(self, target: Scenario | Family, settings: Mapping[str, object]) -> list[str]:
        """A warning if the learner's training keeps its attacker from learning."""
        return training_doubts(self._name, settings.get("attacker", BEST_RESPONSE))

    def objective(self, settings: Mapping[str, Any]) -> tuple[str, float] | None:
        """The reward and the discount, which is 1 for learners that have no such setting."""
        # The key is there only for an attacker other than the default, which changes the rewards.
        if "attacker" in settings:
            return None
        return settings["reward"], settings.get("discount", 1.0)

    def require(self) -> None:
        """Raise an error unless SB3 is installed, and for ``ppo-recurrent`` also sb3-contrib."""
        require_extra("stable_baselines3", "rl", f"the agent {self._name}")
        if self._name == "ppo-recurrent":
            require_extra("sb3_contrib", "recurrent", f"the agent {self._name}")

    def versions(self) -> dict[str, str]:
        """The versions of the libraries that the learner trains with."""
        packages = ["stable-baselines3", "torch"]
        if self._name == "ppo-recurrent":
            packages.append("sb3-contrib")
        return installed_versions(*packages)

    def play(self, task: Task) -> TaskResult:
        """Train the learner, and return it with its model file."""
        # These import torch, which is slow and may not be installed.
        from mtd_gym.agents.rl.learner import model_file_content
        from mtd_gym.agents.rl.training import fit

        learner = fit(
            task.scenario,
            self._name,
            checked_settings(self._name, task.settings),
            task.seed,
            progress_bar=False,
            report=task.report,
            listener=task.listener,
        )
        return TaskResult(learner, model=model_file_content(learner), steps=learner.steps)


AGENTS: dict[str, AgentType] = {
    "vi": PlannerType(value_iteration, tolerance=1e-6),
    "rs": PlannerType(random_sampling),
    "ps": PlannerType(proportional_sampling),
    "ppo": NeuralLearnerType("ppo"),
    "sac": NeuralLearnerType("sac"),
    "ppo-timing": NeuralLearnerType("ppo-timing"),
    "ppo-general": NeuralLearnerType("ppo-general", in_compare=False),
    "ppo-recurrent": NeuralLearnerType("ppo-recurrent", in_compare=False),
    "constant": PlannerType(best_constant_action, in_compare=False),
    "blind": BlindPlannerType(blind_moves, in_compare=False),
    "model-based": ModelBasedType(),
}
# The default agents of `mtd-gym compare`.
COMPARED = tuple(name for name, kind in AGENTS.items() if kind.in_compare)


def find(algorithm: str) -> AgentType:
    """The type of a built-in agent by its name, or of a user's agent by ``module:callable``."""
    if ":" in algorithm:
        return CustomAgentType(algorithm)
    return AGENTS[fields.choice(algorithm, "agent", AGENTS)]

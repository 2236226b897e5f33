"""Every agent that a suite can name."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

from mtd_gym import Policy, Scenario
from mtd_gym.agents.baselines import blind_moves, proportional_sampling, random_sampling
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.agents.registry.interface import (
    BOUNDS,
    AgentType,
    Played,
    Task,
    installed_versions,
    with_attacker,
)
from mtd_gym.agents.registry.model_based import ModelBasedType
from mtd_gym.agents.registry.settings import checked_settings, load_settings
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.vi import value_iteration
from mtd_gym.env.family.definition import Family
from mtd_gym.utils import fields
from mtd_gym.utils.errors import require_extra


class Planner(AgentType):
    learns = False

    def __init__(self, plan: Callable[..., Solution], **arguments: Any) -> None:
        self._plan, self._arguments = plan, arguments

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        fields.mapping(given, [], ["agent", "name"])
        return dict(self._arguments)

    def play(self, task: Task) -> Played:
        def policy_for(scenario: Scenario) -> Policy:
            solution = self._plan(scenario, **task.settings)
            if not solution.converged:
                raise RuntimeError(f"not converged after {solution.iterations} iterations")
            return solution.policy

        if isinstance(task.scenario, Family):
            return Played(SimpleNamespace(plans_any_scenario=True, policy_for=policy_for))
        return Played(policy_for(task.scenario))


class Blind(Planner):
    in_compare = False

    def told(self, settings: Mapping[str, Any], shared_attacks: bool = False) -> list[str]:
        return [BOUNDS]


class NetworkLearner(AgentType):
    shared = ("steps", "reward", "encoding", "outcomes", "attacker")

    def __init__(self, name: str, in_compare: bool = True) -> None:
        self._name, self.in_compare = name, in_compare

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return self.settings_on(None, given)

    def settings_on(
        self, target: Scenario | Family | None, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        settings = load_settings(self._name, given, target)
        return with_attacker(settings.to_dict(), given.get("attacker"))

    def objective(self, settings: Mapping[str, Any]) -> tuple[str, float] | None:
        if "attacker" in settings:  # then its reward is that of another game
            return None
        return settings["reward"], settings.get("discount", 1.0)

    def require(self) -> None:
        require_extra("stable_baselines3", "rl", f"the agent {self._name}")
        if self._name == "ppo-recurrent":
            require_extra("sb3_contrib", "recurrent", f"the agent {self._name}")

    def versions(self) -> dict[str, str]:
        return installed_versions(
            "stable-baselines3", "torch", *["sb3-contrib"] * (self._name == "ppo-recurrent")
        )

    def play(self, task: Task) -> Played:
        from mtd_gym.agents.rl.training import fit

        settings = checked_settings(self._name, task.settings)
        learner = fit(
            task.scenario, self._name, settings, task.seed, False, task.report, task.listener
        )
        return Played(learner, learner.to_bytes(), learner.steps)


AGENTS: dict[str, AgentType] = {
    "vi": Planner(value_iteration, tolerance=1e-6),
    "rs": Planner(random_sampling),
    "ps": Planner(proportional_sampling),
    "ppo": NetworkLearner("ppo"),
    "sac": NetworkLearner("sac"),
    "ppo-timing": NetworkLearner("ppo-timing"),
    "ppo-general": NetworkLearner("ppo-general", in_compare=False),
    "ppo-recurrent": NetworkLearner("ppo-recurrent", in_compare=False),
    "blind": Blind(blind_moves),
    "model-based": ModelBasedType(),
}
COMPARED = tuple(name for name, kind in AGENTS.items() if kind.in_compare)


def find(algorithm: str) -> AgentType:
    """An agent of ours by its name, or a user's by ``module:callable``."""
    if ":" in algorithm:
        return CustomAgentType(algorithm)
    return AGENTS[fields.choice(algorithm, "agent", AGENTS)]

"""Every agent that a suite can name."""

from collections.abc import Callable, Mapping
from typing import Any

from mtd_gym import fields
from mtd_gym.agents.baselines import proportional_sampling, random_sampling
from mtd_gym.agents.custom import Custom
from mtd_gym.agents.interface import Kind, Played, Task, installed_versions, with_attacker
from mtd_gym.agents.online.runs import ModelBasedKind
from mtd_gym.agents.settings import load_settings
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.vi import value_iteration
from mtd_gym.errors import require_extra


class Planner(Kind):
    learns = False

    def __init__(self, plan: Callable[..., Solution], **arguments: Any) -> None:
        self._plan, self._arguments = plan, arguments

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        fields.mapping(given, [], ["agent", "name"])
        return dict(self._arguments)

    def play(self, task: Task) -> Played:
        solution = self._plan(task.scenario, **task.settings)
        if not solution.converged:
            raise RuntimeError(f"not converged after {solution.iterations} iterations")
        return Played(solution)


class SB3Learner(Kind):
    shared = ("steps", "reward", "encoding", "outcomes", "attacker")

    def __init__(self, name: str) -> None:
        self._name = name

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return with_attacker(load_settings(self._name, given).to_dict(), given.get("attacker"))

    def require(self) -> None:
        require_extra("stable_baselines3", "rl", f"the agent {self._name}")

    def versions(self) -> dict[str, str]:
        return installed_versions("stable-baselines3", "torch")

    def play(self, task: Task) -> Played:
        from mtd_gym.agents.rl.training import fit

        settings = load_settings(self._name, task.settings)
        learner = fit(
            task.scenario, self._name, settings, task.seed, False, task.report, task.watcher
        )
        return Played(learner, learner.to_bytes())


AGENTS: dict[str, Kind] = {
    "vi": Planner(value_iteration, tolerance=1e-6),
    "rs": Planner(random_sampling),
    "ps": Planner(proportional_sampling),
    "ppo": SB3Learner("ppo"),
    "sac": SB3Learner("sac"),
    "ppo-timing": SB3Learner("ppo-timing"),
    "model-based": ModelBasedKind(),
}
COMPARED = tuple(name for name, kind in AGENTS.items() if kind.in_compare)


def find(algorithm: str) -> Kind:
    """An agent of ours by its name, or a user's by ``module:callable``."""
    if ":" in algorithm:
        return Custom(algorithm)
    return AGENTS[fields.choice(algorithm, "agent", AGENTS)]

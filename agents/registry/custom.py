"""Users' own agents, named as ``module:callable``."""

import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from mtd_gym import InputError, Scenario
from mtd_gym.agents.registry import sources
from mtd_gym.agents.registry.interface import (
    AgentType,
    Played,
    Task,
    installed_versions,
    with_attacker,
)
from mtd_gym.agents.registry.settings import REWARDS
from mtd_gym.env.base import add_listener
from mtd_gym.env.family.definition import Family
from mtd_gym.files.documents import typed
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.step import OUTCOMES
from mtd_gym.interop import generators
from mtd_gym.utils import fields
from mtd_gym.wrappers import (
    NO_ADVANTAGE_IN_A_FAMILY,
    NO_EXPOSURE_WHEN_HIDDEN,
    AdvantageReward,
    ExposureAction,
    RelativeCost,
    unwrapped_envs,
)

_REWARD_WRAPPERS: dict[str, Any] = {"advantage": AdvantageReward, "relative": RelativeCost}


class CustomAgentType(AgentType):
    shared = ("steps", "reward", "encoding", "outcomes", "attacker")

    def __init__(self, reference: str) -> None:
        self.reference = reference
        self.module, _, self._attribute = reference.partition(":")

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if self.module in sys.modules and _is_this_process_only(sys.modules[self.module]):
            raise InputError(
                f"the agent {self.reference!r} exists only in this process, and each run has a "
                f"process of its own; move the function into a file such as my_agent.py, and write "
                f"my_agent:{self._attribute}"
            )
        if not callable(fields.imported(self.reference, "agent")):
            raise InputError(f"the agent {self.reference!r} is not callable; name a function")
        return with_attacker(typed(dict(given)), given.get("attacker")) | {
            "steps": fields.whole(given.get("steps", 100_000), "steps", least=1),
            "reward": fields.choice(given.get("reward", "rate"), "reward", REWARDS),
            "encoding": fields.choice(given.get("encoding", "plain"), "encoding", ENCODINGS),
            "outcomes": fields.choice(given.get("outcomes", "expected"), "outcomes", OUTCOMES),
        }

    def settings_on(self, target: Scenario | Family, given: Mapping[str, Any]) -> dict[str, Any]:
        settings = super().settings_on(target, given)
        if isinstance(target, Family) and settings["reward"] == "advantage":
            raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
        if getattr(target, "observe", None) == "outcome" and settings["encoding"] == "exposure":
            raise InputError(NO_EXPOSURE_WHEN_HIDDEN)
        return settings

    def versions(self) -> dict[str, str]:
        own, others = sources.fingerprint(self.module), sources.imports_fingerprint(self.module)
        found = installed_versions("stable-baselines3", "torch") | {self.reference: own}
        return found | ({f"what {self.module} imports": others} if others else {})

    def encoding(self, settings: Mapping[str, Any]) -> str | None:
        return "exposure" if settings["encoding"] == "exposure" else None

    def play(self, task: Task) -> Played:
        function, keywords = fields.imported(self.reference, "agent"), dict(task.settings)
        outcomes, reward, encoding = map(keywords.pop, ("outcomes", "reward", "encoding"))
        attacker = keywords.pop("attacker", BEST_RESPONSE)

        def make(seed: int) -> gym.Env:
            target, options = task.scenario, {"outcomes": outcomes, "attacker": attacker}
            if isinstance(target, Family):
                env = gym.make("MTDFamily-v0", **options, **target.to_dict())
            else:
                env = gym.make("MTD-v0", scenario=target, **options)
            env = _REWARD_WRAPPERS[reward](env) if reward in _REWARD_WRAPPERS else env
            env = ExposureAction(env) if encoding == "exposure" else env
            env.reset(seed=seed)
            env.action_space.seed(seed)
            return env

        env, taken = make(task.seed), inspect.signature(function).parameters
        add_listener(unwrapped_envs(env)[0], task.listener)
        offered = {"report": task.report, "outcomes": outcomes}
        keywords |= {key: value for key, value in offered.items() if key in taken}
        if "eval_env" in taken:
            keywords["eval_env"] = make(task.seed + 2**32)  # no run trains on this seed

        generators.seed_all(task.seed)
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)
        with env:
            actor = function(env, seed=task.seed, **keywords)
        return Played(actor)


def _is_this_process_only(module: Any) -> bool:
    """A script, a notebook, or a module that was made in memory."""
    return module is sys.modules["__main__"] or getattr(module, "__spec__", None) is None


def look_beside(folder: Path) -> None:
    """Let modules be found beside the suite and in the working folder."""
    for place in (str(Path.cwd()), str(folder.resolve())):
        if place not in sys.path:
            sys.path.insert(0, place)

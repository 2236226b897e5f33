"""Users' own agents, which a suite names as ``module:callable``."""

import inspect
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.agents.registry import sources
from mtd_gym.agents.registry.interface import (
    AgentType,
    Task,
    TaskResult,
    hides_scenario,
    installed_versions,
    with_attacker,
)
from mtd_gym.agents.registry.settings import REWARDS
from mtd_gym.env.base import add_listener
from mtd_gym.env.family.definition import Family
from mtd_gym.files.documents import with_python_scalars
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.step import OUTCOMES
from mtd_gym.interop import generators
from mtd_gym.utils import fields
from mtd_gym.utils.errors import DoubtWarning
from mtd_gym.wrappers import (
    NO_ADVANTAGE_IN_A_FAMILY,
    NO_EXPOSURE_WHEN_HIDDEN,
    AdvantageReward,
    ExposureAction,
    RelativeCost,
    VectorAdvantageReward,
    VectorExposureAction,
    VectorRelativeCost,
    unwrapped_envs,
)

_DEFAULT_STEPS = 100_000
_ENV_SETTINGS = ("outcomes", "reward", "encoding", "attacker")  # `_make_env` applies these
_EVAL_SEED_OFFSET = 2**32  # no run trains on a seed this large

AnyEnv = TypeVar("AnyEnv", gym.Env, gym.vector.VectorEnv)

# The wrapper for each reward and encoding that needs one.
_SINGLE_WRAPPERS: dict[str, Callable[[gym.Env], gym.Env]] = {
    "advantage": AdvantageReward,
    "relative": RelativeCost,
    "exposure": ExposureAction,
}
_VECTOR_WRAPPERS: dict[str, Callable[[gym.vector.VectorEnv], gym.vector.VectorEnv]] = {
    "advantage": VectorAdvantageReward,
    "relative": VectorRelativeCost,
    "exposure": VectorExposureAction,
}


class CustomAgentType(AgentType):
    """A user's function, which is called as ``function(env, seed=..., steps=..., **settings)``.

    The function trains on ``env``, and returns anything that ``evaluate`` takes. It also gets
    ``make_vec``, ``report``, ``outcomes`` and ``eval_env``, if it has parameters with those names.

    Attributes:
        reference: The function's name, as ``module:callable``.
        module: The part of that name before the colon.
    """

    shared = ("steps", "reward", "encoding", "outcomes", "attacker")

    def __init__(self, reference: str) -> None:
        self.reference = reference
        self.module, _, self._attribute = reference.partition(":")

    def settings(self, given: Mapping[str, object]) -> dict[str, object]:
        """Check the function and the settings that we know. Other settings pass unchecked."""
        if self.module in sys.modules and _is_this_process_only(sys.modules[self.module]):
            raise InputError(
                f"the agent {self.reference!r} exists only in this process, and each run has a "
                f"process of its own; move the function into a file such as my_agent.py, and write "
                f"my_agent:{self._attribute}"
            )
        if not callable(fields.import_reference(self.reference, "agent")):
            raise InputError(f"the agent {self.reference!r} is not callable; name a function")
        settings = with_attacker(with_python_scalars(dict(given)), given.get("attacker"))
        return settings | {
            "steps": fields.whole(given.get("steps", _DEFAULT_STEPS), "steps", least=1),
            "reward": fields.choice(given.get("reward", "rate"), "reward", REWARDS),
            "encoding": fields.choice(given.get("encoding", "plain"), "encoding", ENCODINGS),
            "outcomes": fields.choice(given.get("outcomes", "expected"), "outcomes", OUTCOMES),
        }

    def settings_on(
        self, target: Scenario | Family, given: Mapping[str, object]
    ) -> dict[str, object]:
        """Also refuse the advantage reward in a family, where its wrapper does not work."""
        settings = super().settings_on(target, given)
        if isinstance(target, Family) and settings["reward"] == "advantage":
            raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
        return settings

    def doubts(self, target: Scenario | Family, settings: Mapping[str, object]) -> list[str]:
        """A warning if the exposure encoding reads a scenario that the family hides."""
        if hides_scenario(target) and settings["encoding"] == "exposure":
            return [NO_EXPOSURE_WHEN_HIDDEN]
        return []

    def versions(self) -> dict[str, str]:
        """The versions of SB3 and torch, where installed, and hashes of the user's source files."""
        own_hash = sources.fingerprint(self.module)
        imports_hash = sources.imports_fingerprint(self.module)
        versions = installed_versions("stable-baselines3", "torch")
        versions[self.reference] = own_hash
        if imports_hash is not None:
            versions[f"what {self.module} imports"] = imports_hash
        return versions

    def encoding(self, settings: Mapping[str, object]) -> str | None:
        """``"exposure"`` if `_make_env` added that wrapper, or else None.

        The scorer must be told, since the agent that comes back may not hold its environment.
        """
        return "exposure" if settings["encoding"] == "exposure" else None

    def play(self, task: Task) -> TaskResult:
        """Call the user's function on a new environment, with all generators seeded."""
        function = fields.import_reference(self.reference, "agent")
        env = _make_env(task, task.seed)
        add_listener(unwrapped_envs(env)[0], task.listener)

        keywords = {key: value for key, value in task.settings.items() if key not in _ENV_SETTINGS}
        parameters = inspect.signature(function).parameters
        if "make_vec" in parameters:
            keywords.setdefault("make_vec", _vector_maker(task))  # a suite may use the name
        if "report" in parameters:
            keywords["report"] = task.report
        if "outcomes" in parameters:
            keywords["outcomes"] = task.settings["outcomes"]
        if "eval_env" in parameters:
            keywords["eval_env"] = _make_env(task, task.seed + _EVAL_SEED_OFFSET)

        generators.seed_all(task.seed)
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)
        with env:
            actor = function(env, seed=task.seed, **keywords)
        return TaskResult(actor)


def _make_env(task: Task, seed: int) -> gym.Env:
    """A seeded environment for the task, in the wrappers for its reward and its encoding."""
    env_id, options = _id_and_options(task)
    env = _wrapped(gym.make(env_id, **options), task, _SINGLE_WRAPPERS)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def _vector_maker(task: Task) -> Callable[[int], gym.vector.VectorEnv]:
    """The ``make_vec`` that a user's function gets. The steps of all that it makes are counted."""
    seeds = np.random.default_rng(task.seed)  # so that no two vectors or runs share their draws

    def make_vec(num_envs: int) -> gym.vector.VectorEnv:
        """Make the native vector form of ``env``, seeded and in the same wrappers."""
        env_id, options = _id_and_options(task)
        envs = gym.make_vec(env_id, num_envs, **options)
        add_listener(unwrapped_envs(envs)[0], task.listener)
        envs = _wrapped(envs, task, _VECTOR_WRAPPERS)
        seed = int(seeds.integers(2**62))
        envs.reset(seed=seed)
        envs.action_space.seed(seed)
        return envs

    return make_vec


def _id_and_options(task: Task) -> tuple[str, dict[str, Any]]:
    """The arguments of ``gym.make`` and ``gym.make_vec`` for the task."""
    options = {
        "outcomes": task.settings["outcomes"],
        "attacker": task.settings.get("attacker", BEST_RESPONSE),
    }
    if isinstance(task.scenario, Family):
        return "MTDFamily-v0", options | task.scenario.to_dict()
    return "MTD-v0", options | {"scenario": task.scenario}


def _wrapped(env: AnyEnv, task: Task, wrappers: Mapping[str, Callable[[AnyEnv], AnyEnv]]) -> AnyEnv:
    """The environment in those of ``wrappers`` that the task's reward and encoding name."""
    with warnings.catch_warnings():
        # The runner has given this warning already, as one of the `doubts`.
        warnings.filterwarnings("ignore", re.escape(NO_EXPOSURE_WHEN_HIDDEN), DoubtWarning)
        for name in (task.settings["reward"], task.settings["encoding"]):
            if name in wrappers:
                env = wrappers[name](env)
    return env


def _is_this_process_only(module: ModuleType) -> bool:
    """Whether the module is a script, a notebook, or was made in memory."""
    return module is sys.modules["__main__"] or getattr(module, "__spec__", None) is None


def add_import_folders(folder: Path) -> None:
    """Add a suite's folder and the working folder to ``sys.path``, for users' own modules."""
    for place in (str(Path.cwd()), str(folder.resolve())):
        if place not in sys.path:
            sys.path.insert(0, place)

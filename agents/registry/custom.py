"""Users' own agents, which a suite names as ``module:callable``."""

import inspect
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import gymnasium as gym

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
    unwrapped_envs,
)

_DEFAULT_STEPS = 100_000
_ENV_SETTINGS = ("outcomes", "reward", "encoding", "attacker")  # `_make_env` applies these
_EVAL_SEED_OFFSET = 2**32  # no run trains on a seed this large


class CustomAgentType(AgentType):
    """A user's function, which is called as ``function(env, seed=..., steps=..., **settings)``.

    The function trains on ``env``, and returns anything that ``evaluate`` takes. It also gets
    ``report``, ``outcomes`` and ``eval_env``, if it has parameters with those names.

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
    settings = task.settings
    options = {
        "outcomes": settings["outcomes"],
        "attacker": settings.get("attacker", BEST_RESPONSE),
    }
    if isinstance(task.scenario, Family):
        env = gym.make("MTDFamily-v0", **options, **task.scenario.to_dict())
    else:
        env = gym.make("MTD-v0", scenario=task.scenario, **options)

    if settings["reward"] == "advantage":
        env = AdvantageReward(env)
    elif settings["reward"] == "relative":
        env = RelativeCost(env)
    if settings["encoding"] == "exposure":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DoubtWarning)  # the runner has warned of `doubts`
            env = ExposureAction(env)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def _is_this_process_only(module: ModuleType) -> bool:
    """Whether the module is a script, a notebook, or was made in memory."""
    return module is sys.modules["__main__"] or getattr(module, "__spec__", None) is None


def add_import_folders(folder: Path) -> None:
    """Add a suite's folder and the working folder to ``sys.path``, for users' own modules."""
    for place in (str(Path.cwd()), str(folder.resolve())):
        if place not in sys.path:
            sys.path.insert(0, place)

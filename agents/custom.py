"""Users' own agents, named as ``module:callable``."""

import functools
import hashlib
import importlib
import inspect
import random
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import InputError, Scenario, fields
from mtd_gym.agents.interface import Kind, Played, Task, installed_versions
from mtd_gym.agents.settings import REWARDS
from mtd_gym.files.documents import typed
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.wrappers import ExposureAction, RelativeCost


class Custom(Kind):
    shared = ("steps", "reward", "encoding")

    def __init__(self, reference: str) -> None:
        self.reference = reference

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        try:
            function = resolve(self.reference)
        except Exception as error:  # importing runs the user's code, which may raise anything
            raise InputError(
                f"cannot load the agent {self.reference!r} ({type(error).__name__}: {error}); "
                "write module:callable, with the module installed or in the working folder"
            ) from None
        if not callable(function):
            raise InputError(f"the agent {self.reference!r} is not callable; name a function")
        return typed(dict(given)) | {
            "steps": fields.whole(given.get("steps", 100_000), "steps", least=1),
            "reward": fields.choice(given.get("reward", "rate"), "reward", REWARDS),
            "encoding": fields.choice(given.get("encoding", "plain"), "encoding", ENCODINGS),
        }

    def versions(self) -> dict[str, str]:
        found = installed_versions("stable-baselines3", "torch")
        return found | {self.reference: fingerprint(self.reference)}

    def encoding(self, settings: Mapping[str, Any]) -> str:
        return settings["encoding"]

    def play(self, task: Task) -> Played:
        actor = train(self.reference, task.scenario, task.seed, task.settings, task.report)
        return Played(actor, task.settings["steps"])


def look_beside(folder: Path) -> None:
    """Let modules be found beside the suite and in the working folder."""
    for place in (str(Path.cwd()), str(folder.resolve())):
        if place not in sys.path:
            sys.path.insert(0, place)


def resolve(reference: str) -> Any:
    module, _, attribute = reference.partition(":")
    return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))


def source_file(reference: str) -> Path | None:
    location = getattr(importlib.import_module(reference.partition(":")[0]), "__file__", None)
    return Path(location) if location and Path(location).is_file() else None


def fingerprint(reference: str) -> str:
    """A hash of the agent's module, read by its loader because workers get packages zipped."""
    module: Any = importlib.import_module(reference.partition(":")[0])
    try:
        return hashlib.sha256(module.__loader__.get_data(module.__file__)).hexdigest()[:12]
    except (AttributeError, OSError):
        return "unknown"


def train(
    reference: str, scenario: Scenario, seed: int, settings: Mapping[str, Any], report: Callable
) -> Any:
    function, keywords = resolve(reference), dict(settings)
    env = gym.make("MTD-v0", scenario=scenario)
    if keywords.pop("reward") == "relative":
        env = RelativeCost(env)
    if keywords.pop("encoding") == "exposure":
        env = ExposureAction(env)
    if "report" in inspect.signature(function).parameters:
        keywords["report"] = report

    env.reset(seed=seed)
    env.action_space.seed(seed)
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)
        sys.modules["torch"].manual_seed(seed)
    with env:
        return function(env, seed=seed, **keywords)

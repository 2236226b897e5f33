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

from mtd_gym import InputError, Scenario
from mtd_gym.wrappers import ExposureAction, RelativeCost


def make_importable(reference: str, folder: Path) -> None:
    """Look beside the suite and in the working folder, and fail before any run starts."""
    for place in (str(Path.cwd()), str(folder.resolve())):
        if place not in sys.path:
            sys.path.insert(0, place)
    try:
        function = resolve(reference)
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"cannot load the agent {reference!r} ({type(error).__name__}: {error}); "
            "write module:callable, with the module installed or in the working folder"
        ) from None
    if not callable(function):
        raise InputError(f"the agent {reference!r} is not callable; name a function")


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

"""Moving target defense as a semi-MDP. Importing this package registers its environments."""

from gymnasium import register as _register

from mtd_gym.scenario import Scenario
from mtd_gym.scenario.families import random_scenario
from mtd_gym.scoring.evaluation import Estimate, Evaluation, evaluate, evaluate_sampling
from mtd_gym.scoring.policy import Policy
from mtd_gym.scoring.simulation import simulate
from mtd_gym.utils import checkout as _checkout
from mtd_gym.utils import legacy as _legacy
from mtd_gym.utils.errors import InputError

__version__ = "0.4.0"
__all__ = [
    "Estimate",
    "Evaluation",
    "InputError",
    "Policy",
    "Scenario",
    "evaluate",
    "evaluate_sampling",
    "random_scenario",
    "simulate",
]

_checkout.find_siblings()
_legacy.register_moved_modules()
_register(
    id="MTD-v0",
    entry_point="mtd_gym.env:MTDEnv",
    vector_entry_point="mtd_gym.vector:MTDVectorEnv",
    max_episode_steps=200,
)
_register(
    id="MTDFamily-v0",
    entry_point="mtd_gym.env:FamilyEnv",
    vector_entry_point="mtd_gym.env:FamilyVectorEnv",
    max_episode_steps=200,
)

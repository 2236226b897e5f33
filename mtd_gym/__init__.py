"""Moving target defense as a semi-MDP. Importing this package registers ``MTD-v0``."""

from pathlib import Path as _Path

from gymnasium import register as _register

from mtd_gym.errors import InputError
from mtd_gym.evaluation import Estimate, Evaluation, evaluate, evaluate_sampling
from mtd_gym.families import random_scenario
from mtd_gym.policy import Policy
from mtd_gym.scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "Evaluation",
    "InputError",
    "Policy",
    "Scenario",
    "evaluate",
    "evaluate_sampling",
    "random_scenario",
]

# In a checkout, agents/ and experiments/ lie beside this package; a wheel has them inside it.
if not (_Path(__file__).parent / "agents").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

_register(
    id="MTD-v0",
    entry_point="mtd_gym.env:MTDEnv",
    vector_entry_point="mtd_gym.vector:MTDVectorEnv",
    max_episode_steps=200,
)

"""A reinforcement learning benchmark for moving target defense, in which the optimum is known.

Importing this package registers ``MTD-v0`` and ``MTDFamily-v0`` with Gymnasium. To learn the task,
read ``help(mtd_gym.env.MTDEnv)``. The names here load scenarios and score policies.

The other public modules are:

- ``agents``: the solver, our learners, and the scores that need the optimum, such as the *gap*,
  cost / optimum − 1.
- ``wrappers``: rewards and an action encoding that make the task easier to learn.
- ``vector``, ``sb3``, ``jax_env`` and ``two_player``: the environment for vectorised training, for
  stable-baselines3, for gymnax and for PettingZoo.

The rest is internal. Each of these packages builds on those before it::

    files → scenario → game → env → scoring → agents → experiments

``files`` reads tables and documents, and ``scenario`` turns them into one instance of the game.
``game`` has the rules, and ``env`` the environments that play by them. ``scoring`` finds what any
agent costs. ``experiments`` is the command line, with its runner and its reports. All of them use
``utils``, and ``interop``, which holds what we assume about other libraries.
"""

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

_checkout.find_siblings()  # in the repository, agents/ and experiments/ lie beside this folder
_legacy.register_moved_modules()  # old pickles name modules that have since moved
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

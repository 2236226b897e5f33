"""The agents that play the game, and the tools that explain their gaps (cost / optimum − 1).

- Planners take a scenario and return a ``Solution``, which ``solution`` defines. ``solver``
  certifies the optimum, ``vi`` is the value iteration of the paper by Li and Zheng, and
  ``baselines`` and ``constant_action`` have simpler policies to compare with.
- ``advice`` plans for a scenario whose attack times come from short logs, and so are uncertain.
- ``online`` has ``ModelBased``, a defender that learns the scenario while it plays.
- ``rl`` has the neural learners. It needs the ``rl`` extra, so it is not imported here.
- ``gaps`` compares any agent with the solver's optimum, and splits the gap into its causes.
- ``registry`` gives the benchmark runner one interface to all of these agents, by name.
"""

from mtd_gym.agents.advice.hedging import hedge, likely_cost
from mtd_gym.agents.baselines import best_single_period, proportional_sampling, random_sampling
from mtd_gym.agents.constant_action import best_constant_action
from mtd_gym.agents.gaps.attacker_gap import AttackerGap, attacker_gap, optimal_attacker
from mtd_gym.agents.gaps.explain import Explanation, explain
from mtd_gym.agents.gaps.held_out import HeldOut, held_out
from mtd_gym.agents.gaps.regret import RecordRegret
from mtd_gym.agents.gaps.split import Gap, split_gap
from mtd_gym.agents.gaps.values import Values, values
from mtd_gym.agents.online.defender import ModelBased
from mtd_gym.agents.online.evidence import Change
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.solver import solve

__all__ = [
    "AttackerGap",
    "Change",
    "Explanation",
    "Gap",
    "HeldOut",
    "ModelBased",
    "RecordRegret",
    "Solution",
    "Values",
    "attacker_gap",
    "best_constant_action",
    "best_single_period",
    "explain",
    "hedge",
    "held_out",
    "likely_cost",
    "optimal_attacker",
    "proportional_sampling",
    "random_sampling",
    "solve",
    "split_gap",
    "values",
]

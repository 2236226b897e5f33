"""Our reinforcement learners: PPO, SAC, and three variants of PPO, on stable-baselines3 (SB3).

`train` turns a scenario and the name of an agent into a trained `Learner`, through these files:

1. ``training.py`` checks the arguments, with the settings of ``agents/registry/settings.py``.
2. ``training_envs.py`` builds the vector environment, with the reward and the action encoding.
3. ``models.py`` builds an untrained model on that environment, and ``training.py`` trains it.
4. ``learner.py`` wraps the model, so that it acts in the plain environment and can be saved.

Two agents choose the period τ first, and then the move probabilities p:

- ``ppo-timing`` learns τ with the table in ``periods.py``, and p with the policy in ``moves.py``.
- ``ppo-general`` plays a whole family of scenarios, and does not use SB3. ``graph.py`` has its
  network, ``paired_rollouts.py`` collects its data, and ``general.py`` has its training loop.

``gap_callback.py`` stands apart: it is a callback for users' own SB3 models.
"""

from mtd_gym.utils.errors import require_extra

require_extra("stable_baselines3", "rl", "training or loading a learner")

from mtd_gym.agents.rl.gap_callback import GapCallback  # noqa: E402
from mtd_gym.agents.rl.learner import Learner  # noqa: E402
from mtd_gym.agents.rl.training import train  # noqa: E402

__all__ = ["GapCallback", "Learner", "train"]

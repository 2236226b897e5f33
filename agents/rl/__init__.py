"""Our reinforcement learners: PPO, SAC, and three variants of PPO, on stable-baselines3 (SB3).

`train` turns the name of an agent, and a scenario or a family of scenarios, into a trained
`Learner`. It goes through these files:

1. ``training.py`` checks the arguments, with the settings of ``agents/registry/settings.py``.
2. ``training_envs.py`` builds the vector environment, with the reward and the action encoding.
3. ``models.py`` builds an untrained model on that environment, and ``training.py`` trains it.
4. ``learner.py`` wraps the model, so that it acts in an unwrapped environment and can be saved.

In each step an agent decides on a period τ, and on the probabilities p of moving to each of the n
configurations. Its action has n *move weights*, which give p, and then an entry for τ. In the
*plain* encoding, that action is the environment's own. In the *exposure* encoding, the weights are
divided by each configuration's exposure, the expected loss if it is attacked for a period.

``ppo-recurrent`` is PPO with an LSTM. The other two variants choose τ first, and then p:

- ``ppo-timing`` learns τ with the table in ``periods.py``, and p with the policy in ``moves.py``.
- ``ppo-general`` plays a whole family of scenarios, and does not use SB3. ``graph.py`` has its
  network, ``paired_rollouts.py`` collects its data, and ``general.py`` has its training loop.

``gap_callback.py`` stands apart: it is a callback for users' own SB3 models. ``best_model.py``
decides when that callback replaces or renames the saved model at ``save_best``.

To add an SB3 learner that suites can name:

1. In ``agents/registry/settings.py``, add a dataclass of its settings to ``_SETTINGS_CLASSES``.
2. In ``agents/registry/learners.yaml``, give its tuned values under each reward that it takes.
3. In ``models.py``, add a branch for that dataclass to `build_model`.
4. In ``agents/registry/table.py``, add its name to ``AGENTS``.
5. In the docstring of `train`, list its name and its settings.

A model file needs no change if ``model.policy.state_dict()`` holds all that the learner acts with.
"""

from mtd_gym.utils.errors import require_extra

require_extra("stable_baselines3", "rl", "training or loading a learner")

from mtd_gym.agents.rl.gap_callback import GapCallback  # noqa: E402
from mtd_gym.agents.rl.learner import Learner  # noqa: E402
from mtd_gym.agents.rl.training import train  # noqa: E402

__all__ = ["GapCallback", "Learner", "train"]

"""The environments: ``MTD-v0``, ``MTDFamily-v0``, and the game for two players.

An environment class only translates between a library's interface and an `EnvBatch`, which holds
the state of one or many sub-environments and plays them through ``mtd_gym.game``::

    action → game.actions.decode → EnvBatch.play → game.step → Outcome → observation, reward, info

- ``single.py``, ``vector.py`` and ``two_player.py`` are the Gymnasium, vector and PettingZoo
  interfaces. ``base.py`` has what they share, and ``batch.py`` has the `EnvBatch`.
- ``random_streams.py`` gives each sub-environment of a vector the draws of a single environment.
- ``family/`` extends the single and the vector form with a new scenario in every episode.
- ``timeline.py`` records the last periods, ``drawing.py`` draws them, and ``renderer.py`` joins
  the two for one render mode.
- ``rewards.py`` has the learned rewards that the wrappers in ``mtd_gym.wrappers`` pay.
- ``jax/`` is the form for gymnax. It repeats the rules in JAX, so a change to them goes there too.

Users import the vector form of ``MTD-v0`` from ``mtd_gym.vector``, and the two-player form from
``mtd_gym.two_player``. ``game/outcome.py`` says how to add a key to the info.
"""

from mtd_gym.env.family.environments import FamilyEnv, FamilyVectorEnv
from mtd_gym.env.single import MTDEnv

__all__ = ["FamilyEnv", "FamilyVectorEnv", "MTDEnv"]

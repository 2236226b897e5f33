"""The JAX form of ``MTD-v0`` and ``MTDFamily-v0``, which users reach through ``mtd_gym.jax_env``.

``jax_env.make`` sets up the scenarios with the NumPy code, and ``params.py`` turns them into JAX
arrays. In each step, ``environment.py`` draws the random numbers, lets ``rules.py`` play one period
with them, and gets the reward from ``rewards.py``.

A step's ``info`` is built in three places. ``rules.step`` computes the period's values.
``JaxEnv._play_period`` copies those that it names, and blanks them if the action is not finite.
``JaxEnv.step`` adds the keys about the episode's end. A new amount therefore goes into
``rules.step``, into ``_INFO_AMOUNTS`` in ``environment.py``, and into the docstring of `JaxEnv`.

``rules.py`` repeats the rules of ``game/step.py``, and is their only other copy. tests/test_jax
checks that the JAX form and the NumPy form play alike. Pickles hold `JaxEnv`, `EnvState`,
`EnvParams` and `Ragged` by the names of their attributes, so those names must stay.
"""

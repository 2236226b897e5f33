"""The JAX form of both environments, which users reach through ``mtd_gym.jax_env``.

``jax_env.make`` sets up the scenarios with the NumPy code, and ``params.py`` turns them into JAX
arrays. In each step, ``environment.py`` draws the random numbers, lets ``rules.py`` play one period
with them, and gets the reward from ``rewards.py``.

``rules.py`` is the only second copy of the game's rules. tests/test_jax checks that both forms play
alike. Pickles hold `JaxEnv`, `EnvState`, `EnvParams` and `Ragged` by the names of their attributes,
so those names must stay.
"""

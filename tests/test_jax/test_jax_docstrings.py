"""The JAX form's docstrings: their examples run, and they describe what the environment returns."""

import doctest
import inspect

import jax
import jax.numpy as jnp
import pytest

from mtd_gym import jax_env


@pytest.mark.parametrize("function", [jax_env.make, jax_env.exact_cost])
def test_the_example_prints_what_it_shows(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("observe", ["scenario", "outcome"])
def test_help_names_every_key_of_the_observation_and_the_info(observe):
    # This family has shared attacks, and so the most keys.
    env, params = jax_env.make(
        "MTDFamily-v0", family="stack", n=4, num_scenarios=1, observe=observe
    )
    key = jax.random.key(0)
    _, state = env.reset(key, params)
    observation, *_, info = jax.eval_shape(env.step, key, state, jnp.ones(5), params)
    for text in (inspect.getdoc(env), inspect.getdoc(jax_env.make)):
        assert [name for name in [*observation, *info] if f"``{name}``" not in text] == []

"""The JAX environments, parameters and states that a release pickled still play as they did."""

import pickle

import numpy as np
import pytest
from release_pickles import FOLDER, jax_behaviour, stored


@pytest.mark.parametrize("path", sorted(FOLDER.glob("jax-*")), ids=lambda path: path.name)
def test_stored_pickles_pay_the_same_rewards(path):
    for data, rewards in stored(path).values():
        np.testing.assert_allclose(jax_behaviour(*pickle.loads(data)), rewards, 1e-4, 1e-5)

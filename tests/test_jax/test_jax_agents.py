"""A Flax NNX module in training mode is scored in evaluation mode, and is left as it was."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from mtd_gym import InputError, evaluate, evaluate_sampling
from mtd_gym.utils.errors import DoubtWarning

STATES = jnp.eye(5)


class Actor(nnx.Module):
    def __init__(self):
        self.rngs = nnx.Rngs(0)
        self.linear = nnx.Linear(5, 6, rngs=self.rngs)
        self.norm = nnx.BatchNorm(6, momentum=0.5, rngs=self.rngs)
        self.dropout = nnx.Dropout(0.5, rngs=self.rngs)

    def __call__(self, seen, **norm_options):
        return jnp.tanh(self.dropout(self.norm(self.linear(seen), **norm_options)))

    def sample(self, seen):
        return self(seen) + 0.1 * jax.random.normal(self.rngs(), (6,))


class Holder:
    def __init__(self, net):
        self.net = net

    def predict(self, seen):
        return self.net(seen)


@pytest.fixture
def net():
    actor = Actor()
    actor(STATES)
    return actor


def snapshot(net):
    numbers = jax.tree.leaves(nnx.state(net, nnx.Not(nnx.RngKey)))
    modes = net.norm.use_running_average, net.dropout.deterministic
    return [array.tolist() for array in numbers], modes


call_compiled = nnx.jit(lambda net, seen: net(seen))


@pytest.mark.parametrize(
    "hold",
    [
        lambda net: net,
        Holder,
        lambda net: net.__call__,
        lambda net: lambda x: call_compiled(net, x),
    ],
    ids=["module", "predict", "bound method", "compiled closure"],
)
def test_a_module_is_found_however_it_is_held(net, hold):
    twin = nnx.clone(net)
    twin.eval()
    table = np.asarray(twin(STATES))
    right = evaluate("paper-5", lambda seen: table[seen.argmax()]).cost
    before = snapshot(net)
    assert evaluate("paper-5", hold(net)).cost == pytest.approx(right, 1e-5)
    assert snapshot(net) == before


def test_sampling_leaves_the_random_streams_where_they_were(net):
    twin = nnx.clone(net)
    evaluate_sampling("paper-5", net.sample, samples=40)
    assert snapshot(net) == snapshot(twin)
    np.testing.assert_array_equal(net.sample(STATES), twin.sample(STATES))


def test_an_agent_that_insists_on_training_is_restored_with_a_warning(net):
    before = snapshot(net)
    with pytest.warns(DoubtWarning, match="updates its batch statistics"):
        evaluate("paper-5", lambda seen: net(seen[None], use_running_average=False))
    assert snapshot(net) == before


def test_a_compiled_policy_that_needs_a_key_is_pointed_to_its_mean():
    with pytest.raises(InputError, match="mean action"):
        evaluate("paper-5", jax.jit(lambda obs, rng: jax.random.normal(rng, (6,))))

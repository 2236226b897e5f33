"""A PyTorch network in training mode is scored in evaluation mode, and is left as it was."""

import copy
import functools

import numpy as np
import pytest

from mtd_gym import InputError, evaluate, evaluate_sampling, simulate
from mtd_gym.utils.errors import DoubtWarning

torch = pytest.importorskip("torch")
STATES = torch.eye(5)
GLOBAL_NETWORKS = {}


@pytest.fixture
def net():
    torch.manual_seed(0)
    nn = torch.nn
    layers = [nn.Linear(5, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 6), nn.Tanh()]
    GLOBAL_NETWORKS["actor"] = network = nn.Sequential(*layers)
    network(STATES)
    network[0].eval()  # modes may be mixed
    return network


def act(net, observation):
    return net(torch.as_tensor(observation).reshape(1, 5))


class Holder:
    def __init__(self, net):
        self.parts = {"actor": net}

    def predict(self, observation):
        return act(self.parts["actor"], observation)


class UsesAGlobal:
    def predict(self, observation):
        return self.choose(observation)

    def choose(self, observation):
        return next(act(GLOBAL_NETWORKS[name], observation) for name in ["actor"])


def snapshot(net):
    values = {name: tensor.tolist() for name, tensor in net.state_dict().items()}
    return values, [part.training for part in net.modules()]


def true_cost(net):
    table = copy.deepcopy(net).eval()(STATES).detach().numpy()
    return evaluate("paper-5", lambda seen: table[seen.argmax()]).cost


@pytest.mark.parametrize(
    "hold",
    [
        lambda net: net,
        Holder,
        lambda net: Holder(net).predict,
        lambda net: lambda seen: act(net, seen),
        lambda net: functools.partial(act, net),
        lambda net: UsesAGlobal(),
    ],
    ids=["module", "predict", "bound method", "closure", "partial", "global"],
)
def test_a_network_is_found_however_it_is_held(net, hold):
    before = snapshot(net)
    assert evaluate("paper-5", hold(net)).cost == pytest.approx(true_cost(net), 1e-5)
    assert snapshot(net) == before


def test_a_sampling_agent_keeps_its_dropout_but_not_its_batch_updates(net):
    modes = set()

    def agent(seen):
        modes.add((net[1].training, net[2].training))
        return act(net, seen)

    before = snapshot(net)
    evaluate_sampling("paper-5", agent, samples=40)
    assert modes == {(False, True)}
    assert snapshot(net) == before


def test_an_agent_that_insists_on_training_is_restored_with_a_warning(net):
    def agent(seen):
        net[1].train()
        return net(STATES)[seen.argmax()]

    before = snapshot(net)
    with pytest.warns(DoubtWarning, match="updates its batch statistics"):
        evaluate("paper-5", agent)
    assert snapshot(net) == before


def test_a_network_is_restored_after_an_error(net):
    before = snapshot(net)
    with pytest.raises(InputError, match="shape"):
        simulate("paper-5", lambda seen: act(net, seen)[0, :2])
    assert snapshot(net) == before


def test_a_backward_pass_survives_a_score(net):
    loss = net(STATES).sum()
    evaluate("paper-5", Holder(net))
    loss.backward()


def test_a_function_that_needs_a_key_is_not_told_to_fix_one():
    with pytest.raises(InputError, match=r"one arbitrary draw.*mean action"):
        evaluate("paper-5", lambda seen, rng: np.ones(6))

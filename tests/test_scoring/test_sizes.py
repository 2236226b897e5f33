"""Large ``samples`` and ``steps``: constant memory, and a quick message if they are absurd."""

import tracemalloc

import numpy as np
import pytest

from mtd_gym import InputError, Scenario, evaluate_sampling, simulate
from mtd_gym.agents import values
from mtd_gym.game.actions import decode
from mtd_gym.scoring import sampling
from mtd_gym.scoring.evaluation import sampled_means
from mtd_gym.utils import memory
from mtd_gym.utils.errors import DoubtWarning

SCENARIO = Scenario.load("webapp-4")


class Noisy:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def predict(self, observation, deterministic=True):
        return self.rng.uniform(-1, 1, (*np.shape(observation)[:-1], 5)), None


@pytest.mark.parametrize("chunk", [200, 600, 20_000])
def test_chunks_do_not_change_which_samples_are_in_each_batch(monkeypatch, chunk):
    monkeypatch.setattr(sampling, "_CHUNK_SIZE", chunk)
    means = sampled_means(SCENARIO, Noisy(), 1400, None)

    p, tau = decode(SCENARIO, np.random.default_rng(0).uniform(-1, 1, (4 * 1400, 5)))
    by_state_and_batch = (4, 20, 70)
    expected_p = p.reshape(*by_state_and_batch, 4).mean(axis=2).swapaxes(0, 1)
    np.testing.assert_allclose(means.p, expected_p, rtol=1e-12)
    np.testing.assert_allclose(means.tau, tau.reshape(by_state_and_batch).mean(axis=2).T)


def test_memory_does_not_grow_with_samples(monkeypatch):
    monkeypatch.setattr(sampling, "_CHUNK_SIZE", 1000)

    def peak(samples):
        tracemalloc.start()
        try:
            evaluate_sampling(SCENARIO, Noisy(), samples=samples)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    evaluate_sampling(SCENARIO, Noisy(), samples=20)  # compiles
    assert peak(10_000) < 1.5 * peak(2000)


def test_too_many_configurations_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "_SURELY_FITS_BYTES", 0)
    monkeypatch.setattr(memory, "_installed_bytes", lambda: 1000)
    with pytest.raises(InputError, match=r"4 configurations .* use mtd_gym\.simulate"):
        evaluate_sampling(SCENARIO, Noisy())


@pytest.mark.parametrize(
    ("name", "score"),
    [
        ("samples", lambda size: evaluate_sampling(SCENARIO, Noisy(), samples=size)),
        ("samples", lambda size: values(SCENARIO, Noisy(), deterministic=False, samples=size)),
        ("steps", lambda size: simulate(SCENARIO, Noisy(), steps=size)),
    ],
)
def test_an_oversized_argument_is_named_before_the_work_begins(name, score):
    with pytest.raises(InputError, match=f"{name} is .*; the limit is"):
        score(10**12)
    with pytest.raises(DoubtWarning, match=f"{name} is 1,000,000,000.* hours"):
        score(10**9)  # warnings are errors here, which ends the call

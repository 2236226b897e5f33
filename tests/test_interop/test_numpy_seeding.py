import numpy as np

from mtd_gym.interop.numpy_seeding import default_rngs


def test_many_generators_draw_what_numpys_own_would():
    edges = [0, 1, 2**32 - 1, 2**32, 2**63 - 1]
    seeds = np.r_[edges, 1000 + np.arange(50), np.random.default_rng(0).integers(2**63, size=50)]
    for seed, rng in zip(seeds.tolist(), default_rngs(seeds), strict=True):
        assert rng.random(3).tolist() == np.random.default_rng(seed).random(3).tolist()

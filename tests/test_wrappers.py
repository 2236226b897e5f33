import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from oracles import mixed_scenario

from mtd_gym import Scenario, evaluate, random_scenario
from mtd_gym.agents import solve
from mtd_gym.wrappers import ExposureAction, RelativeCost, VectorExposureAction, VectorRelativeCost


def test_relative_cost_by_hand_across_episodes():
    env = RelativeCost(gym.make("MTD-v0"), memory=10)
    env.reset(seed=0)
    env.action_space.seed(0)
    cost = time = 0
    for step in range(30):
        _, reward, _, _, info = env.step(env.action_space.sample())
        cost, time = 0.9 * cost + info["cost"], 0.9 * time + info["tau"]
        assert reward == pytest.approx(-(info["cost"] - cost / time * info["tau"]))
        if step == 10:
            env.reset()
    env.reset(seed=0)
    assert env.cost_rate == 0


@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
def test_rho_is_the_time_average_cost(dynamics):
    best = solve("timing-8")
    inner = gym.make_vec(
        "MTD-v0", 256, scenario="timing-8", dynamics=dynamics, max_episode_steps=None
    )
    env = VectorRelativeCost(inner, memory=1000)
    observations, _ = env.reset(seed=0)
    for _ in range(2000):
        observations = env.step(best.predict(observations)[0])[0]
    assert env.cost_rate == pytest.approx(best.cost, 0.02)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_last_step_of_an_episode_is_paid_and_a_reset_is_not(mode):
    env = VectorRelativeCost(gym.make_vec("MTD-v0", 2, max_episode_steps=2, autoreset_mode=mode))
    env.reset(seed=0)
    actions = np.array([[0.0] * 11, [1.0] * 11])
    env.step(actions)
    _, rewards, _, _, infos = env.step(actions)
    last = infos.get("final_info", infos)
    assert rewards == pytest.approx(env.cost_rate * last["tau"] - last["cost"])
    assert rewards.all()
    assert env.step(actions)[1].any() == (mode == "SameStep")


def test_the_optimum_is_at_a_corner_of_the_exposure_box():
    best = solve("paper-10")
    corners = best.predict(np.eye(10))[0]
    corners[:, :-1] = np.where(best.policy.transitions > 0.0101, 1, -1)
    scored = evaluate("paper-10", lambda obs: corners[obs.argmax()], encoding="exposure")
    assert scored.cost == pytest.approx(best.cost, 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_exposure_actions_are_feasible_and_alike_in_both_wrappers(seed):
    scenario = mixed_scenario(seed)
    single = ExposureAction(gym.make("MTD-v0", scenario=scenario))
    vector = VectorExposureAction(gym.make_vec("MTD-v0", 50, scenario=scenario))
    actions = np.random.default_rng(seed).uniform(-2, 2, (50, scenario.n + 1))
    plain = vector.actions(actions)
    assert plain in vector.action_space
    np.testing.assert_array_equal(plain, [single.action(action) for action in actions])
    np.testing.assert_allclose(plain[:, -1], actions[:, -1].clip(-1, 1), atol=1e-6)


def test_wrapped_specs_round_trip_and_sync_vectors_can_be_wrapped():
    env = ExposureAction(RelativeCost(gym.make("MTD-v0"), memory=7))
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).spec == env.spec
    sync = VectorExposureAction(gym.make_vec("MTD-v0", 2, "sync"))
    p, _ = env.unwrapped.decode_action(sync.actions(np.ones((2, 11)))[0])
    gains = p * Scenario.load("paper-10").exposure(5.0)
    assert gains == pytest.approx(np.full(10, gains[0]))


def test_each_environment_of_a_vector_is_encoded_by_its_own_scenario():
    scenarios = [random_scenario(seed=seed, n=3) for seed in (0, 1, 0)]
    makers = [lambda each=each: gym.make("MTD-v0", scenario=each) for each in scenarios]
    vector = VectorExposureAction(gym.vector.SyncVectorEnv(makers))
    batch = np.random.default_rng(0).uniform(-1, 1, (3, 4))
    singles = [ExposureAction(make()).action(row) for make, row in zip(makers, batch, strict=True)]
    np.testing.assert_array_equal(vector.actions(batch), singles)

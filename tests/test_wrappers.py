"""The reward and action wrappers, against sums by hand and linear solves."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from oracles import mixed_scenario, random_policy

from mtd_gym import InputError, Policy, Scenario, evaluate, random_scenario
from mtd_gym.agents import solve
from mtd_gym.scenario import BUILT_IN
from mtd_gym.utils.errors import DoubtWarning
from mtd_gym.wrappers import (
    AdvantageReward,
    ExposureAction,
    RelativeCost,
    VectorAdvantageReward,
    VectorExposureAction,
    VectorRelativeCost,
)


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


@pytest.mark.parametrize("form", ["single", "vector_entry_point", "sync"])
def test_exposure_actions_run_in_a_hidden_family_with_a_warning(form):
    options = {"n": 4, "observe": "outcome"}
    with pytest.warns(DoubtWarning, match="uses the hidden scenario") as caught:
        if form == "single":
            env = ExposureAction(gym.make("MTDFamily-v0", **options))
        else:
            env = VectorExposureAction(gym.make_vec("MTDFamily-v0", 2, form, **options))
    assert len(caught) == 1
    env.reset(seed=0)
    *_, info = env.step(np.ones(env.action_space.shape, np.float32))
    assert np.all(info["tau"] == 5.0)


def exact_advantages(scenario, policy, p, tau):
    """c − ρτ + p·h − h_i of one decision in each state, by a linear solve."""

    def cost(p, tau):
        gains = scenario.attacks.exposure(tau) * (p @ scenario.attacks.reach.T)
        owners = [scenario.attacks.owners == y for y in range(len(scenario.attacks.shares))]
        loss = scenario.attacks.shares @ [gains[:, own].max(axis=1) for own in owners]
        return loss + (p * scenario.migration_cost).sum(axis=1)

    system = np.c_[policy.periods, (np.eye(scenario.n) - policy.transitions)[:, 1:]]
    rho, *h = np.linalg.solve(system, cost(policy.transitions, policy.periods))
    h = np.r_[0, h]
    return cost(p, tau) - rho * tau + p @ h - h


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
@pytest.mark.parametrize("name", ["paper-5", "webapp-cve"])
def test_the_advantage_reward_settles_on_the_exact_advantage(name, dynamics, outcomes):
    """One sub-environment in forty tries other decisions, so ρ and h stay nearly the policy's."""
    scenario, rng = Scenario.load(name), np.random.default_rng(0)
    p, tau = random_policy(scenario, rng)
    policy, other = (
        Policy(p, tau / 5 + 0.1, scenario),
        Policy(p[::-1], tau[::-1] / 3 + 0.1, scenario),
    )
    options = {"scenario": name, "dynamics": dynamics, "outcomes": outcomes}
    env = VectorAdvantageReward(gym.make_vec("MTD-v0", 4000, **options), memory=20_000)
    seen, paid = env.reset(seed=0)[0], []
    for _ in range(199):
        actions, states = policy.predict(seen)[0], seen[:100].argmax(axis=1)
        actions[:100] = other.predict(seen[:100])[0]
        seen, rewards, *_ = env.step(actions)
        paid.append([np.bincount(states, each, scenario.n) for each in (rewards[:100], None)])
    means = np.divide(*np.sum(paid[50:], axis=0))
    exact = -exact_advantages(scenario, policy, other.transitions, other.periods)
    exact *= 0.1 / other.periods if dynamics == "uniformized" else 1
    scale = (means @ exact) / (exact @ exact)
    assert scale > 0 and abs(means - scale * exact).max() < 0.08 * abs(means).max()


def test_the_advantage_reward_forgets_an_earlier_policy():
    """Once h has followed the new policy, each of its own decisions has an advantage of zero."""
    scenario = Scenario.load("paper-5")
    uniform = np.full((5, 5), 0.2)
    earlier = Policy(uniform, [0.1, 0.1, 5.0, 5.0, 5.0], scenario)
    later = Policy(uniform, [5.0, 5.0, 5.0, 0.1, 0.1], scenario)
    inner = gym.make_vec("MTD-v0", 50, scenario=scenario, max_episode_steps=None)
    env = VectorAdvantageReward(inner, memory=20)
    observations, _ = env.reset(seed=0)

    def largest_last_reward(policy, steps):
        nonlocal observations
        for _ in range(steps):
            observations, rewards, *_ = env.step(policy.predict(observations)[0])
        return abs(rewards).max()

    assert largest_last_reward(earlier, steps=200) < 0.01
    assert largest_last_reward(later, steps=1) > 0.1
    assert largest_last_reward(later, steps=50) < 0.01


def test_the_advantage_reward_is_the_same_under_and_over_exposure_actions_and_in_any_vector():
    def single(*wrappers):
        env = gym.make("MTD-v0", scenario="timing-8", max_episode_steps=-1)
        for wrapper in wrappers:
            env = wrapper(env)
        return env

    def paid(env):
        env.reset(seed=3)
        actions = np.random.default_rng(0).uniform(-1, 1, (60, *env.action_space.shape))
        return np.ravel([env.step(action)[1] for action in actions.astype(np.float32)])

    expected = paid(single(AdvantageReward, ExposureAction))
    native = VectorExposureAction(gym.make_vec("MTD-v0", 1, scenario="timing-8"))
    sync = gym.vector.SyncVectorEnv([lambda: single(ExposureAction)])
    over = single(ExposureAction, AdvantageReward)
    for env in (over, over, VectorAdvantageReward(native), VectorAdvantageReward(sync)):
        np.testing.assert_allclose(paid(env), expected, atol=1e-12)
    assert not np.allclose(paid(single(AdvantageReward)), expected, atol=0.01)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_advantage_reward_pays_an_episodes_last_step_and_has_no_units(mode):
    def paid(**units):
        options = {"max_episode_steps": 2, "autoreset_mode": mode}
        env = gym.make_vec("MTD-v0", 8, scenario=mixed_scenario(0, **units), **options)
        env = VectorAdvantageReward(env)
        env.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-1, 1, (4, *env.action_space.shape))
        return np.array([env.step(action)[1] for action in actions])

    assert paid().all(axis=1).tolist() == [True, True, mode == "SameStep", True]
    np.testing.assert_allclose(paid(time=3600, money=1e-4), paid(), 1e-6)


def test_the_advantage_reward_refuses_more_than_one_scenario():
    with pytest.raises(InputError, match="waste would pay"):
        AdvantageReward(gym.make("MTDFamily-v0"))
    makers = [lambda k=k: gym.make("MTD-v0", scenario=random_scenario(seed=k)) for k in (0, 1)]
    with pytest.raises(InputError, match="wrap each one"):
        VectorAdvantageReward(gym.vector.SyncVectorEnv(makers))


def test_the_advantage_reward_is_shared_only_under_the_same_dynamics():
    def vector_with(*dynamics):
        makers = [lambda each=each: gym.make("MTD-v0", dynamics=each) for each in dynamics]
        return gym.vector.SyncVectorEnv(makers)

    VectorAdvantageReward(vector_with("semi-markov", "semi-markov"))
    VectorAdvantageReward(vector_with("uniformized", "uniformized"))
    with pytest.raises(InputError, match="wrap each one"):
        VectorAdvantageReward(vector_with("semi-markov", "uniformized"))


@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
def test_in_a_family_the_mean_relative_reward_is_minus_the_episodes_cost(dynamics):
    inner = gym.make_vec("MTDFamily-v0", 3, n=4, max_episode_steps=9, dynamics=dynamics)
    env, rng = VectorRelativeCost(inner), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(2):
        steps = [env.step(rng.uniform(-1, 1, (3, 5))) for _ in range(9)]
        cost, tau = (np.array([step[4][key] for step in steps]) for key in ("cost", "tau"))
        rate = (cost / tau).mean(0) if dynamics == "uniformized" else cost.sum(0) / tau.sum(0)
        np.testing.assert_allclose(np.mean([step[1] for step in steps], axis=0), -rate)
        assert not env.step(np.zeros((3, 5)))[1].any()


def test_in_a_family_waste_does_not_pay_at_any_discount():
    env, returns = RelativeCost(gym.make("MTDFamily-v0")), []
    for waste in (0, 2, 50):
        seen, rewards = env.reset(seed=0)[0], []
        best = solve(env.unwrapped.scenario)
        for step in range(200):
            wasteful = np.r_[1, -np.ones(9), 1]
            seen, reward, *_ = env.step(
                wasteful if step < waste else best.predict(seen["state"])[0]
            )
            rewards.append(reward)
        returns.append([np.polyval(rewards[::-1], discount) for discount in (0.8, 0.99, 1)])
    assert (np.diff(returns, axis=0) < 0).all()


REWARD_WRAPPERS = [AdvantageReward, RelativeCost, VectorAdvantageReward, VectorRelativeCost]


class Changed(gym.Wrapper):
    """Passes each step's reward, truncation and info to a function, for a new reward and info."""

    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward, info = self.change(reward, truncated, info)
        return observation, reward, terminated, truncated, info


def over_changed(wrapper, change, **options):
    """A reward wrapper over `Changed`, with episodes of three steps."""

    def make():
        return Changed(gym.make("MTD-v0", max_episode_steps=3, **options), change)

    is_vector = issubclass(wrapper, gym.vector.VectorWrapper)
    return wrapper(gym.vector.SyncVectorEnv([make, make]) if is_vector else make())


def first_rewards(env, steps=7):
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape))
    return np.array([env.step(action)[1] for action in actions.astype(np.float32)])


def unchanged(reward, truncated, info):
    return reward, info


@pytest.mark.parametrize("wrapper", REWARD_WRAPPERS)
@pytest.mark.parametrize(
    "change",
    [
        lambda reward, truncated, info: (10 * reward, info),
        lambda reward, truncated, info: (reward + truncated, info),
        lambda reward, truncated, info: (np.nan, info),
        lambda reward, truncated, info: (reward, info | {"cost": info["attack_loss"]}),
        lambda reward, truncated, info: (reward, info | {"tau": 2 * info["tau"]}),
    ],
    ids=["scaled", "final bonus", "not a number", "other cost", "other period"],
)
def test_a_change_below_a_reward_wrapper_gives_one_warning(wrapper, change):
    with pytest.warns(DoubtWarning, match=f"apply that wrapper after {wrapper.__name__}") as caught:
        first_rewards(over_changed(wrapper, change))
    assert len(caught) == 1


@pytest.mark.parametrize("wrapper", [AdvantageReward, RelativeCost])
@pytest.mark.parametrize("reward", [None, "none", np.zeros(2)])
def test_an_inner_reward_that_is_no_number_is_discarded_with_a_warning(wrapper, reward):
    with pytest.warns(DoubtWarning, match="discards the reward from below"):
        paid = first_rewards(over_changed(wrapper, lambda _, truncated, info: (reward, info)))
    np.testing.assert_array_equal(paid, first_rewards(over_changed(wrapper, unchanged)))


@pytest.mark.parametrize("wrapper", REWARD_WRAPPERS)
@pytest.mark.parametrize("reward", ["rate", "cost"])
def test_rounding_and_extra_infos_below_a_reward_wrapper_give_no_warning(wrapper, reward):
    def harmless(reward, truncated, info):
        return np.float32(reward), info | {"extra": 1}

    paid = first_rewards(over_changed(wrapper, harmless, reward=reward))
    np.testing.assert_array_equal(paid, first_rewards(over_changed(wrapper, unchanged)))


@pytest.mark.parametrize("wrapper", REWARD_WRAPPERS)
def test_a_reward_wrapper_names_the_infos_that_it_misses(wrapper):
    with pytest.raises(InputError, match="a wrapper below has removed"):
        first_rewards(over_changed(wrapper, lambda reward, truncated, info: (reward, {})))


@pytest.mark.parametrize("wrapper", [VectorAdvantageReward, VectorRelativeCost])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_list_of_infos_gives_the_same_rewards(wrapper, mode):
    def make():
        return gym.make_vec("MTD-v0", 3, max_episode_steps=2, autoreset_mode=mode)

    listed = wrapper(gym.wrappers.vector.DictInfoToList(make()))
    np.testing.assert_array_equal(first_rewards(listed), first_rewards(wrapper(make())))
    assert isinstance(listed.step(listed.action_space.sample())[4], list)


def rare_losses():
    """Uniform moves cost (τ² + 1) / 8 a step, so τ = 1 is best. One step in 4,000 has a loss."""
    config = {"attack_time": {"distribution": "exponential", "mean": 1e3}, "loss_rate": 1e3}
    return Scenario.load({"configurations": [config] * 4, "migration_cost": [[0.125] * 4] * 4})


def extra_pay_for_a_long_period(memory):
    """The mean reward for τ = 1.5 less that for τ = 1, where half of the steps play each."""
    options = {"scenario": rare_losses(), "outcomes": "sampled", "max_episode_steps": -1}
    inner = gym.make_vec("MTD-v0", 1024, **options)
    env = VectorAdvantageReward(inner, memory)
    actions = inner.unwrapped.encode_action(np.full((1024, 4), 0.25), np.tile([1.5, 1.0], 512))
    env.reset(seed=0)
    means = [env.step(actions)[1].reshape(-1, 2).mean(axis=0) for _ in range(20_000)]
    long, best = np.mean(means[1000:], axis=0)
    return long - best


def test_rare_sampled_losses_give_a_warning():
    options = {"scenario": rare_losses(), "outcomes": "sampled"}
    with pytest.warns(DoubtWarning, match="favours periods that are too long; pass memory=20000"):
        AdvantageReward(gym.make("MTD-v0", **options))
    AdvantageReward(gym.make("MTD-v0", **options), memory=20_000)
    AdvantageReward(gym.make("MTD-v0", scenario=rare_losses()))


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_built_in_scenario_has_rare_losses(name):
    AdvantageReward(gym.make("MTD-v0", scenario=name, outcomes="sampled"))


@pytest.mark.long
def test_the_memory_that_the_warning_names_removes_the_bias():
    costs = np.array([1.5**2 + 1, 1**2 + 1]) / 8
    cost_rate = costs.sum() / (1.5 + 1)
    exact = -(costs[0] - costs[1] - cost_rate * (1.5 - 1)) / costs.mean()
    with pytest.warns(DoubtWarning, match="memory=20000"):
        assert extra_pay_for_a_long_period(memory=200) > 0 > exact
    assert extra_pay_for_a_long_period(memory=20_000) == pytest.approx(exact, abs=0.04)

"""Each score is held against plain play, or against the transform written out by hand."""

import io

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    FlattenObservation,
    FrameStackObservation,
    RescaleAction,
    TimeAwareObservation,
)
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecCheckNan,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from mtd_gym import InputError, Policy, evaluate, evaluate_sampling, simulate
from mtd_gym.agents import RecordRegret, solve, split_gap
from mtd_gym.env import MTDEnv
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import ExposureAction, RelativeCost, VectorExposureAction

NAME, N = "webapp-4", 4


def native(count=4):
    return SB3VecEnv(gym.make_vec("MTD-v0", count, scenario=NAME))


def wrapped(wrap):
    return make_vec_env(lambda: wrap(gym.make("MTD-v0", scenario=NAME)), 2)


def trained(env, **options):
    """Large output weights make the action depend strongly on what it is shown."""
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0, **options).learn(
        32
    )
    with torch.no_grad():
        model.policy.action_net.weight *= 40
    return model


def reloaded(model, **options):
    file = io.BytesIO()
    model.save(file)
    return PPO.load(file, **options)


def by_hand(function, **options):
    return evaluate(NAME, function, **options).cost


def played(model, steps=600):
    """The cost in the model's own environment."""
    env, cost, time = model.get_env(), 0.0, 0.0
    env.seed(0)
    observations = env.reset()
    for _ in range(steps):
        observations, _, _, infos = env.step(model.predict(observations, deterministic=True)[0])
        cost += sum(info["cost"] for info in infos)
        time += sum(info["tau"] for info in infos)
    return cost / time


def test_a_deep_normaliser_is_used_and_left_alone():
    normaliser = VecNormalize(native())
    model = trained(VecCheckNan(VecMonitor(normaliser)))
    count = normaliser.obs_rms.count
    right = by_hand(lambda o: model.predict(normaliser.normalize_obs(o), deterministic=True)[0])
    assert abs(by_hand(lambda o: model.predict(o, deterministic=True)[0]) / right - 1) > 0.01
    assert split_gap(NAME, model).cost == pytest.approx(right)
    assert evaluate(NAME, Policy.from_agent(NAME, model.predict)).cost == pytest.approx(right)
    assert simulate(NAME, model, steps=2000).cost == pytest.approx(right, 0.03)
    evaluate_sampling(NAME, model, samples=20)
    assert normaliser.obs_rms.count == count and normaliser.training
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        evaluate(NAME, reloaded(model))
    assert evaluate(NAME, reloaded(model, env=normaliser)).cost == pytest.approx(right)


@pytest.mark.parametrize("is_vector", [False, True], ids=["single", "vector"])
def test_gymnasiums_normaliser_is_scored_with_the_statistics_that_it_has(is_vector):
    if is_vector:
        env = gym.wrappers.vector.NormalizeObservation(gym.make_vec("MTD-v0", 2, scenario=NAME))
    else:
        env = gym.wrappers.NormalizeObservation(gym.make("MTD-v0", scenario=NAME))
    env.reset(seed=0)
    for _ in range(30):
        env.step(np.ones(env.action_space.shape, np.float32))
    mean = env.obs_rms.mean.copy()
    std = np.sqrt(env.obs_rms.var + 1e-8)

    def agent(observation):
        return np.tanh(np.r_[observation, observation[0]])

    expected = by_hand(lambda observation: agent((observation - mean) / std))
    assert by_hand(agent) != pytest.approx(expected, 0.01)
    assert evaluate(NAME, (agent, env)).cost == pytest.approx(expected, 1e-5)
    assert env.update_running_mean
    assert (env.obs_rms.mean == mean).all()


class Negated(gym.ActionWrapper):
    def action(self, action):
        return -action


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrapped(lambda env: FlattenObservation(FrameStackObservation(env, 2))),
        lambda: VecFrameStack(native(2), 3),
    ],
    ids=["stacked", "stacked by SB3"],
)
@pytest.mark.long
def test_models_whose_wrappers_remember_are_refused_an_exact_score_and_simulated(make):
    model = trained(make())
    for score in (evaluate, split_gap, evaluate_sampling, Policy.from_agent):
        with pytest.raises(InputError, match=r"mtd_gym\.simulate"):
            score(NAME, model)
    assert simulate(NAME, model, steps=2000).cost == pytest.approx(played(model), 0.04)


@pytest.mark.parametrize(
    ("wrap", "meant"),
    [
        (lambda env: RescaleAction(env, np.float32(0), np.float32(1)), lambda a: 2 * a - 1),
        (Negated, np.negative),
    ],
    ids=["rescaled", "same spaces"],
)
@pytest.mark.long
def test_other_wrapped_models_are_scored_by_what_reaches_the_base_environment(wrap, meant):
    model = trained(wrapped(wrap))
    right = by_hand(lambda o: meant(model.predict(o, deterministic=True)[0]))
    assert evaluate(NAME, model).cost == pytest.approx(right, 1e-5)
    assert simulate(NAME, model, steps=2000).cost == pytest.approx(played(model), 0.04)


def test_a_loaded_model_is_simulated_through_the_wrappers_given():
    def wrap(env):
        return RescaleAction(env, np.float32(0), np.float32(1))

    model = reloaded(trained(wrapped(wrap)))
    with pytest.raises(InputError, match="action space"):
        simulate(NAME, model)
    right = by_hand(lambda o: 2 * model.predict(o, deterministic=True)[0] - 1)
    assert simulate(NAME, model, steps=2000, wrap=wrap).cost == pytest.approx(right, 0.03)


def test_a_harmless_wrapper_stays_silent():
    class Counting(gym.Wrapper):
        pass

    model = trained(wrapped(Counting))
    assert evaluate(NAME, model).cost == by_hand(lambda o: model.predict(o, deterministic=True)[0])


@pytest.mark.parametrize("vector", [False, True])
def test_the_exposure_encoding_is_detected(vector):
    inner = gym.make_vec("MTD-v0", 2, scenario=NAME)
    model = trained(SB3VecEnv(VectorExposureAction(inner)) if vector else wrapped(ExposureAction))
    right = by_hand(lambda o: model.predict(o, deterministic=True)[0], encoding="exposure")
    for agent in (model, reloaded(model)):
        assert (
            evaluate(NAME, agent).cost == evaluate(NAME, agent, encoding="exposure").cost == right
        )
    with pytest.warns(UserWarning, match="ExposureAction"):
        assert evaluate(NAME, model, encoding="plain").cost != right


@pytest.mark.parametrize("chance", [1.0, 0.05])
def test_a_function_that_samples_is_noticed(chance):
    rng = np.random.default_rng(0)

    def agent(observation):
        return rng.uniform(-1, 1, N + 1) * (rng.random() < chance)

    with pytest.warns(UserWarning, match="evaluate_sampling") as caught:
        split_gap(NAME, agent)
    assert caught[0].filename == __file__
    estimate, simulated = evaluate_sampling(NAME, agent), simulate(NAME, agent, steps=4000)
    assert estimate.low < simulated.high and simulated.low < estimate.high


@pytest.mark.parametrize("entry", [0, N], ids=["p", "tau"])
def test_noise_in_only_one_part_of_the_decision_is_noticed(entry):
    rng = np.random.default_rng(0)

    def agent(observation):
        action = np.zeros(N + 1)
        action[entry] = rng.uniform(-0.1, 0.1)
        return action

    with pytest.warns(UserWarning, match="different actions for one observation"):
        evaluate(NAME, agent)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_gsde_noise_is_drawn_afresh(algorithm):
    model = algorithm("MlpPolicy", native(), use_sde=True, seed=0, policy_kwargs={"net_arch": [8]})

    def fresh(observation):
        getattr(model.policy, "actor", model.policy).reset_noise()
        return model.predict(observation)[0]

    estimate, right = evaluate_sampling(NAME, model), evaluate_sampling(NAME, fresh, samples=400)
    assert estimate.high > 1.0001 * estimate.low
    assert estimate.low < right.high and right.low < estimate.high


class Alternating:
    """Takes the shortest period from a blank memory, and then the longest and shortest in turn."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        sign = -1.0 if state is None else -state
        return np.r_[np.zeros(N), sign], sign


def test_memory_is_noticed_and_simulated():
    with pytest.warns(UserWarning, match="recurrent.*simulate"):
        split_gap(NAME, Alternating())
    short, long = (by_hand(lambda _, end=end: np.r_[np.zeros(N), end]) for end in (-1, 1))
    estimate = simulate(NAME, Alternating(), steps=2000)
    assert estimate.low < (0.1 * short + 5 * long) / 5.1 < estimate.high < 1.01 * estimate.low


def test_the_simulated_interval_covers_the_exact_cost_and_is_no_wider_than_that_needs():
    best = solve("timing-8")
    estimates = [simulate("timing-8", best, steps=400, seed=seed) for seed in range(12)]
    assert sum(each.low <= best.cost <= each.high for each in estimates) >= 10
    error = np.sqrt(np.mean([(each.cost - best.cost) ** 2 for each in estimates]))
    assert np.mean([each.high - each.cost for each in estimates]) < 1.7 * 2.1 * error


def test_torch_modules_and_gradients():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(N, N + 1), torch.nn.Dropout(), torch.nn.Tanh())
    weights, bias = (each.detach().numpy() for each in module.parameters())
    right = by_hand(lambda o: np.tanh(weights @ o + bias))
    assert evaluate(NAME, module).cost == pytest.approx(right, 1e-5)
    assert module.training
    module.eval()
    assert by_hand(lambda o: module(torch.as_tensor(o))) == pytest.approx(right, 1e-5)


def test_a_predict_that_takes_only_batches():
    class Batched:
        def predict(self, x):
            assert x.ndim == 2
            return np.column_stack([x, x[:, 0]])

    assert evaluate(NAME, Batched()).cost == by_hand(lambda o: np.r_[o, o[0]])


def test_a_predict_that_cannot_be_called_gets_a_clear_error():
    class Odd:
        def predict(self, observation, goal):
            return goal

    with pytest.raises(InputError, match="pass a function"):
        evaluate(NAME, Odd())


class Sometimes(gym.Wrapper):
    """Takes the longest period whenever `acts(self)` says so."""

    def __init__(self, env, acts):
        super().__init__(env)
        self.acts, self.count, self.rng = acts, 0, np.random.default_rng(0)

    def step(self, action):
        self.count += 1
        return self.env.step(np.r_[action[:-1], 1] if self.acts(self) else action)


def test_a_wrapper_that_acts_rarely_is_caught_every_time():
    model = trained(wrapped(lambda env: Sometimes(env, lambda self: self.count % 700 == 0)))
    with pytest.raises(InputError, match="Sometimes"):
        evaluate(NAME, model)


@pytest.mark.parametrize(
    "draw", [lambda w: w.rng.random(), lambda w: w.np_random.random(), lambda w: np.random.rand()]
)
def test_a_wrapper_that_might_act_is_not_passed_in_silence(draw):
    env = Sometimes(gym.make("MTD-v0", scenario=NAME), lambda self: draw(self) < 1e-9)
    with pytest.warns(UserWarning, match="Sometimes.*random numbers.*simulate"):
        evaluate(NAME, trained(env))


def test_a_wrapper_that_only_counts_stays_silent():
    model = trained(wrapped(lambda env: Sometimes(env, lambda self: False)))
    assert evaluate(NAME, model).cost == by_hand(lambda o: model.predict(o, deterministic=True)[0])


@pytest.mark.long
def test_in_other_processes_plain_wrappers_are_rebuilt_and_others_are_named():
    def remote(*wraps):
        makers = [lambda w=w: Monitor(w(gym.make("MTD-v0", scenario=NAME))) for w in wraps]
        return SubprocVecEnv(makers, "fork")

    model = trained(env := remote(ExposureAction, lambda env: RelativeCost(ExposureAction(env))))
    right = by_hand(lambda o: model.predict(o, deterministic=True)[0], encoding="exposure")
    assert evaluate(NAME, model).cost == right
    assert simulate(NAME, model, steps=2000).cost == pytest.approx(played(model), 0.04)
    env.close()
    with pytest.warns(UserWarning, match="SubprocVecEnv cannot be seen"):
        evaluate(NAME, model)

    model = trained(env := remote(RecordRegret, lambda env: Sometimes(env, lambda self: True)))
    for score in (evaluate, simulate):
        with pytest.warns(UserWarning, match="Sometimes inside.*RecordRegret"):
            score(NAME, model)
    env.close()
    model = trained(env := remote(lambda env: FlattenObservation(FrameStackObservation(env, 2))))
    with pytest.raises(InputError, match="wrap="):
        simulate(NAME, model, steps=20)
    env.close()


def test_recorders_are_played_through_but_record_nothing_of_the_scoring(tmp_path):
    record = RecordRegret(gym.make("MTD-v0", scenario=NAME, render_mode="rgb_array"))
    monitor = Monitor(record, str(tmp_path / "log"), allow_early_resets=False)
    env = gym.wrappers.RecordVideo(monitor, str(tmp_path / "videos"), lambda _: True)
    log = (tmp_path / "log.monitor.csv").read_text()
    agent = (lambda _: np.ones(N + 1), env)
    assert evaluate(NAME, agent).cost == by_hand(agent[0])
    env.close()
    assert (tmp_path / "log.monitor.csv").read_text() == log and record.regret == 0
    assert not list((tmp_path / "videos").iterdir())


def test_a_subclass_of_the_environment_is_a_wrapper_too():
    class Hasty(MTDEnv):
        def step(self, action):
            return super().step(np.r_[action[:-1], -1])

    right = by_hand(lambda _: np.r_[np.ones(N), -1])
    assert evaluate(NAME, (lambda _: np.ones(N + 1), Hasty(NAME))).cost == right


@pytest.mark.long
def test_an_observers_memory_fills_first_also_for_an_agent_that_is_played_in_episodes():
    best = solve("paper-10")

    class WithState:
        def predict(self, observation, state=None):
            return best.predict(observation)[0], 0

    agents = best, (WithState(), gym.make("MTD-v0"))
    table, other = (simulate("paper-10", a, steps=4000, attacker="observer") for a in agents)
    assert other.cost == pytest.approx(table.cost, 0.012)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("norm_obs", [True, False])
def test_a_lost_normaliser_matters_if_it_changed_observations(algorithm, norm_obs):
    options = {"n_steps": 16, "n_epochs": 1} if algorithm is PPO else {"learning_starts": 8}
    env, file = VecNormalize(native(), norm_obs=norm_obs), io.BytesIO()
    model = algorithm("MlpPolicy", env, batch_size=16, seed=0, **options).learn(64)
    model.save(file)
    for other in (native(), VecNormalize(native())):
        loaded = algorithm.load(io.BytesIO(file.getvalue()), env=other)
        if norm_obs:
            for score in (evaluate, simulate):
                with pytest.raises(InputError, match=r"VecNormalize\.load"):
                    score(NAME, loaded)
        else:
            assert evaluate(NAME, loaded).cost == pytest.approx(evaluate(NAME, model).cost, 1e-3)


@pytest.mark.parametrize("limit", [200, 30])
def test_an_agent_with_a_clock_is_played_in_its_own_episodes(limit):
    def agent(observation):  # the longest period at first, and later the shortest
        return np.r_[np.zeros(N), 1 if observation[-1] < 10 else -1]

    def wrap(env):
        return TimeAwareObservation(env if limit == 200 else gym.wrappers.TimeLimit(env, limit))

    short, long = (by_hand(lambda _, end=end: np.r_[np.zeros(N), end]) for end in (-1, 1))
    right = np.average([long, short], weights=[10 * 5, (limit - 10) * 0.1])
    env = TimeAwareObservation(gym.make("MTD-v0", scenario=NAME, max_episode_steps=limit))
    assert simulate(NAME, (agent, env), steps=2000).cost == pytest.approx(right, 0.02)
    assert simulate(NAME, agent, steps=2000, wrap=wrap).cost == pytest.approx(right, 0.02)


def test_wrap_keeps_the_episode_length_of_the_agents_own_environment():
    def agent(observation):  # the longest period for ten steps, and then the shortest
        return np.r_[np.zeros(N), 1 if observation[-1] < 10 else -1]

    short, long = (by_hand(lambda _, end=end: np.r_[np.zeros(N), end]) for end in (-1, 1))
    right = np.average([long, short], weights=[10 * 5, 5 * 0.1])
    env = gym.make("MTD-v0", scenario=NAME, max_episode_steps=15)
    estimate = simulate(NAME, (agent, env), steps=300, wrap=TimeAwareObservation)
    assert estimate.cost == pytest.approx(right, 0.05)


@pytest.mark.parametrize(("kind", "size"), [("observation", N), ("action", N + 1)])
def test_other_bounds_are_refused_only_if_the_agent_comes_without_its_environment(kind, size):
    def agent(observation):
        return np.ones(N + 1)

    setattr(agent, f"{kind}_space", gym.spaces.Box(-7, 7, (size,)))
    with pytest.raises(InputError, match=f"{kind} space"):
        evaluate(NAME, agent)
    uniform = Policy(np.full((N, N), 1 / N), periods=np.full(N, 5.0))
    env = gym.make("MTD-v0", scenario=NAME)
    assert evaluate(NAME, (agent, env)).cost == pytest.approx(evaluate(NAME, uniform).cost)


def test_a_clock_in_the_memory_is_noticed():
    class Clocked:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            state = 0 if state is None or episode_start[0] else state + 1
            return np.r_[np.zeros(N), 1 if state < 200 else -1], state

    with pytest.warns(UserWarning, match=r"\(agent, env\)"):
        simulate(NAME, Clocked())
    handed = Clocked(), gym.make("MTD-v0", scenario=NAME)
    right = by_hand(lambda _: np.r_[np.zeros(N), 1])
    assert simulate(NAME, handed, steps=2000).cost == pytest.approx(right, 0.01)


def test_a_gymnasium_vector_can_be_handed_over():
    env = gym.wrappers.vector.RescaleAction(
        gym.make_vec("MTD-v0", 4, scenario=NAME), *np.float32([0, 1])
    )
    estimate = simulate(NAME, (lambda _: np.full(N + 1, 0.5), env), steps=2000)
    assert estimate.cost == pytest.approx(by_hand(lambda _: np.zeros(N + 1)), 0.02)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_compiled_exported_and_frozen_networks():
    policy = trained(wrapped(ExposureAction)).policy
    assert evaluate(NAME, torch.compile(policy, backend="eager")) == evaluate(NAME, policy)
    net = torch.nn.Linear(N, N + 1).eval()
    right = evaluate(NAME, net).cost
    exported = torch.export.export(net, (torch.eye(N)[:1],)).module()
    for other in (exported, torch.jit.freeze(torch.jit.script(net))):
        assert evaluate(NAME, other).cost == pytest.approx(right, 1e-6)
    assert evaluate(NAME, net.bfloat16()).cost == pytest.approx(right, 0.02)

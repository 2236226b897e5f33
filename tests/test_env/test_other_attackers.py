import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import Follower, random_policy, shared_scenario

from mtd_gym import InputError, Policy, Scenario, evaluate, simulate

ATTACKERS = ["quantal", "mistaken", {"kind": "observer", "memory": 3}, Follower()]


def gains(scenario, p, tau):
    return scenario.attacks.exposure(np.array(tau)) * (scenario.attacks.reach @ p)


def by_attacker(scenario, choose, p, tau):
    attacks, true = scenario.attacks, gains(scenario, p, tau)
    owned = (attacks.owners == y for y in range(len(attacks.shares)))
    return sum(s * choose(own) @ true[own] for s, own in zip(attacks.shares, owned, strict=True))


@pytest.mark.parametrize("scenario", ["paper-5", "webapp-cve"])
def test_the_choices_by_hand(scenario):
    scenario, rng = Scenario.load(scenario), np.random.default_rng(0)
    p, tau = (each[0] for each in random_policy(scenario, rng))
    true = gains(scenario, p, tau)
    believed = true * np.exp(np.random.default_rng(4).normal(0, 0.8, len(true)))
    blind = gains(scenario, np.full(scenario.n, 1 / scenario.n), tau)

    def softmax(own):
        odds = np.exp(3 * true[own] / true[own].max())
        return odds / odds.sum()

    for attacker, choose in [
        ({"kind": "quantal", "sharpness": 3}, softmax),
        (
            {"kind": "mistaken", "error": 0.8, "seed": 4},
            lambda own: np.eye(own.sum())[believed[own].argmax()],
        ),
        ("observer", lambda own: np.eye(own.sum())[blind[own].argmax()]),
        (
            lambda seen: seen["action_mask"] / seen["action_mask"].sum(),
            lambda own: own[own] / own.sum(),
        ),
    ]:
        env = gym.make("MTD-v0", scenario=scenario, attacker=attacker).unwrapped
        env.reset(seed=0)
        loss = env.step(env.encode_action(p, tau))[4]["attack_loss"]
        assert loss == pytest.approx(by_attacker(scenario, choose, p, tau), 1e-5)


def test_the_observer_counts_the_last_moves_from_each_state():
    env = gym.make("MTD-v0", scenario="paper-5", attacker={"kind": "observer", "memory": 4})
    config, moves = env.reset(seed=0)[1]["config"], [[] for _ in range(5)]
    w = env.unwrapped.scenario.exposure(5.0)
    for _ in range(150):
        expected = (
            w * (np.bincount(np.array(moves[config][-4:], int), minlength=5) + 0.2)
        ).argmax()
        info = env.step(np.ones(6))[4]
        assert info["target"] == expected
        moves[config].append(config := info["config"])


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=2, **k)])
def test_the_observer_forgets_at_a_seeded_reset_and_at_no_other(make):
    env, w = make("MTD-v0", attacker="observer"), Scenario.load("paper-10").exposure(5.0)
    always = np.r_[np.where(np.arange(10) == w.argmin(), 1, -1), 1]
    always, targets = np.broadcast_to(always, env.action_space.shape), []
    env.reset(seed=0)
    for seed in (None, 1):
        for _ in range(20):
            env.step(always)
        env.reset(seed=seed, options={"config": w.argmin()})
        targets.append(np.max(env.step(always)[4]["target"]))
    assert targets == [w.argmin(), w.argmax()]


@pytest.mark.parametrize("attacker", ATTACKERS[:3], ids=str)
def test_sampled_outcomes_average_to_the_expected_ones_and_stay_under_the_guarantee(attacker):
    scenario = shared_scenario(3)
    policy, rates = Policy(*random_policy(scenario, np.random.default_rng(0)), scenario), []
    for outcomes in ("expected", "sampled"):
        env = gym.make_vec("MTD-v0", 2000, scenario=scenario, attacker=attacker, outcomes=outcomes)
        seen, totals = env.reset(seed=0)[0], []
        for _ in range(120):
            seen, *_, infos = env.step(policy.predict(seen)[0])
            totals.append([infos["cost"].sum(), infos["tau"].sum()])
        rates.append(np.divide(*np.sum(totals[20:], axis=0)))
    assert rates[1] == pytest.approx(rates[0], 0.015)
    assert simulate(scenario, policy, steps=4000, attacker=attacker).cost == pytest.approx(
        rates[0], 0.03
    )
    assert rates[0] < evaluate(scenario, policy).cost * 1.003


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
@pytest.mark.parametrize("attacker", ATTACKERS, ids=lambda each: str(each)[:12])
def test_vectors_copies_and_pickles(attacker, outcomes):
    options = {"scenario": "webapp-cve", "attacker": attacker, "outcomes": outcomes}
    check_env(gym.make("MTD-v0", render_mode="ansi", **options).unwrapped, skip_render_check=True)
    options["max_episode_steps"] = 7
    envs = [gym.make_vec("MTD-v0", 3, mode, **options) for mode in (None, "sync")]
    for env in envs:
        env.reset(seed=1)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (40, 3, 5))):
        if step == 20:
            envs += [copy.deepcopy(envs[0]), pickle.loads(pickle.dumps(envs[0]))]
        first, *others = (env.step(actions.astype(np.float32)) for env in envs)
        assert all(data_equivalence(first, other, exact=True) for other in others)


def test_a_spec_keeps_the_attacker():
    env = gym.make("MTD-v0", attacker={"kind": "mistaken", "error": 2, "seed": 3})
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    steps = [(each.reset(seed=0), each.step(np.ones(11, np.float32))) for each in (env, twin)]
    assert data_equivalence(*steps)


def test_an_own_attacker_may_ask_for_the_gains():
    def best(seen, gains):
        return np.where(seen["action_mask"], gains, -1).argmax()

    policy = Policy(np.full((4, 4), 0.25), np.ones(4))
    ours, theirs = (
        simulate("webapp-cve", policy, steps=200, attacker=a) for a in (best, "best-response")
    )
    assert ours.cost == pytest.approx(theirs.cost)


@pytest.mark.parametrize(
    ("attacker", "message"),
    [
        ("quantil", "did you mean 'quantal'"),
        ({"kind": "quantal", "error": 1}, "attacker: unknown key 'error'"),
        ({"kind": "observer", "memory": 0}, "memory is 0"),
        (3, "attacker is 3"),
        ("nowhere:nothing", "cannot load the attacker"),
        (lambda seen: 8, "it is 8, but this attacker has the attacks 0 to"),
        (lambda seen: np.ones(9), "sum to 1"),
        (lambda seen: np.ones(9) / 9, "another attacker"),
    ],
)
def test_bad_attackers(attacker, message):
    with pytest.raises(InputError, match=message):
        env = gym.make("MTD-v0", scenario="webapp-cve", attacker=attacker)
        env.reset(seed=0)
        env.step(np.zeros(5, np.float32))

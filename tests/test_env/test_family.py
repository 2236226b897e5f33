import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import own_family as own

from mtd_gym import InputError, Policy, Scenario, random_scenario
from mtd_gym.agents import RecordRegret, solve, split_gap
from mtd_gym.scenario.families import FAMILIES
from mtd_gym.wrappers import ExposureAction, RelativeCost, VectorExposureAction, VectorRelativeCost

ID = "MTDFamily-v0"


def actions(env, count):
    return np.random.default_rng(0).uniform(-1, 1, (count, *env.action_space.shape)).astype("f")


@pytest.mark.parametrize("observe", ["scenario", "outcome"])
@pytest.mark.parametrize("family", ["paper-a", "stack"])
def test_gymnasiums_checker_is_silent(family, observe):
    env = gym.make(ID, family=family, n=5, observe=observe)
    check_env(env.unwrapped, skip_render_check=True)
    flat = gym.wrappers.FlattenObservation(env)
    assert flat.reset(seed=0)[0] in flat.observation_space


@pytest.mark.parametrize("family", [*FAMILIES, own])
@pytest.mark.parametrize("options", [{"outcomes": "sampled"}, {"attacker": "quantal"}])
def test_an_episode_is_mtd_v0_on_the_drawn_scenario(family, options):
    env = gym.make(ID, family=family, n=None if family is own else 5, render_mode="ansi", **options)
    env.reset(seed=0, options={"scenario_seed": 7, "config": 1})
    scenario = Scenario.load(own(7)) if family is own else random_scenario(family, seed=7, n=5)
    assert env.unwrapped.scenario == scenario and scenario.name in env.render()
    twin = gym.make("MTD-v0", scenario=scenario, **options)
    twin.reset(seed=0, options={"config": 1})
    for step, action in enumerate(actions(env, 40)):
        for each in (env, twin):
            each.unwrapped.np_random = np.random.default_rng(step)
        expected = twin.step(action)[4] | {"scenario_seed": 7}
        assert env.step(action)[4] == pytest.approx(expected, 1e-9, 1e-14)


@pytest.mark.parametrize("family", ["timing", "mixed", "stack"])
def test_the_observation_is_enough_for_a_near_optimal_policy(family):
    """A scenario is rebuilt from the observation alone, with w linear between its periods."""
    env = gym.make(ID, family=family, n=5)
    seen = env.reset(seed=1)[0]
    periods = np.geomspace(*seen["bounds"][:2].astype(float), 16)
    w = seen.get("attack_exposure", seen["exposure"]).reshape(16, -1).astype(float)
    affects = seen["affects"].reshape(-1, 5) if "affects" in seen else np.eye(5)
    shares = seen["attackers"].reshape(len(affects), -1) if "affects" in seen else np.ones((5, 1))
    attackers = [{"share": float(column.max()), "attacks": []} for column in shares.T]
    for k in np.flatnonzero(shares.any(axis=1)):
        slopes = np.diff(np.r_[0, w[:, k]]) / np.diff(np.r_[0, periods])
        counts = np.round(2000 * np.diff(np.r_[0, slopes]).clip(0) / slopes[-1]).astype(int)
        time = {"distribution": "empirical", "samples": np.r_[0, periods[:-1]].repeat(counts)}
        reach = [f"c{j}" for j in np.flatnonzero(affects[k])]
        attack = {"name": f"a{k}", "affects": reach, "loss_rate": slopes[-1], "attack_time": time}
        attackers[shares[k].argmax()]["attacks"].append(attack)
    costs = seen["migration_cost"].reshape(5, 5)
    guess = solve(
        {"configurations": [{}] * 5, "attackers": attackers, "migration_cost": costs}
    ).policy
    assert split_gap(env.unwrapped.scenario, Policy(guess.transitions, guess.periods)).gap < 0.02


def test_a_hidden_scenario_shows_the_last_period_only():
    env = gym.make(ID, observe="outcome")
    first, info = env.reset(seed=0)
    assert [key for key, values in first.items() if values.any()] == ["state"]
    seen, *_, after = env.step(np.ones(11, np.float32))
    assert (seen["previous"].argmax(), seen["target"].argmax()) == (info["config"], after["target"])
    assert seen["migration_cost"] == np.float32(after["migration_cost"]) and seen["tau"] == 5


def test_training_never_draws_a_held_out_seed():
    def seeds(**options):
        env = gym.make_vec(ID, 300, n=2, **options)
        env.reset(seed=0)
        return {int(each.name.rpartition("seed")[2]) for each in env.unwrapped.scenarios}

    assert seeds(num_scenarios=3) == {1000, 1001, 1002}
    assert len(seeds()) == 300 and min(seeds()) >= 1000


@pytest.mark.parametrize(
    "options",
    [{"family": "stack"}, {"observe": "outcome", "attacker": "observer"}, {"family": "mixed"}],
    ids=str,
)
def test_the_native_vector_equals_sync_vector_env_also_when_wrapped(options):
    options = options | {"n": 4, "max_episode_steps": 4}
    native, is_shown = gym.make_vec(ID, 3, **options), "observe" not in options
    native = RecordRegret(VectorRelativeCost(VectorExposureAction(native) if is_shown else native))
    wrappers = [ExposureAction] * is_shown + [lambda env: RelativeCost(env, 100)]
    sync = RecordRegret(gym.make_vec(ID, 3, "sync", wrappers=wrappers, **options))
    assert data_equivalence(native.reset(seed=2), sync.reset(seed=2))
    for action in actions(native, 14):
        twin = pickle.loads(pickle.dumps(copy.deepcopy(native)))
        first, *others = (env.step(action) for env in (native, sync, twin))
        assert all(data_equivalence(first, other) for other in others)
    assert native.regret == pytest.approx(sync.regret) and native.regret > 0


def ever_fewer_attacks(seed):
    """Seed 1000 has them all. Each later seed lacks one more, and after a while an attacker too."""
    plain = random_scenario("stack", seed=seed, n=4).to_dict()
    plain["attackers"] = plain["attackers"][: 3 - (seed % 1000 > 1)]
    for attacker in plain["attackers"]:
        attacker["share"] = 1 / len(plain["attackers"])
        del attacker["attacks"][: seed % 1000]
    return plain


@pytest.mark.parametrize("attacker", ["best-response", "quantal"])
def test_nothing_is_left_of_the_previous_scenario(attacker):
    used, fresh = (gym.make(ID, family=ever_fewer_attacks, attacker=attacker) for _ in range(2))
    used.reset(options={"scenario_seed": 1000})
    seen, expected = (env.reset(seed=0, options={"scenario_seed": 3})[0] for env in (used, fresh))
    assert data_equivalence(seen, expected, exact=True)
    attacks = used.unwrapped.scenario.attacks
    for key in ("affects", "attackers"):
        assert not seen[key].reshape(20, -1)[len(attacks) :].any()
    assert not seen["attack_exposure"].reshape(16, 20)[:, len(attacks) :].any()
    twin = gym.make("MTD-v0", scenario=ever_fewer_attacks(3), attacker=attacker)
    twin.reset(seed=0)
    for action in actions(used, 10):
        assert used.step(action)[4]["attack_loss"] == pytest.approx(
            twin.step(action)[4]["attack_loss"]
        )


@pytest.mark.parametrize("rows", [1, 3])
def test_regret_is_against_each_episodes_own_scenario(rows):
    env = RecordRegret(gym.make_vec(ID, rows, family="timing", n=3, max_episode_steps=4))
    seen, infos = env.reset(seed=0)
    for _ in range(14):
        best = [solve(random_scenario("timing", seed=k, n=3)) for k in infos["scenario_seed"]]
        moves = [each.predict(state)[0] for each, state in zip(best, seen["state"], strict=True)]
        seen, *_, infos = env.step(np.array(moves))
    assert env.regret == pytest.approx(0, abs=1e-5)
    env.step(-np.ones((rows, 4))), env.step(-np.ones((rows, 4)))
    assert env.regret > 0.01


def test_the_observer_begins_each_scenario_with_a_blank_memory():
    env = gym.make(ID, n=4, attacker="observer", num_scenarios=1)
    w = random_scenario(seed=1000, n=4).exposure(5.0)
    always = np.r_[np.where(np.arange(4) == w.argmin(), 1, -1), 1]
    env.reset(seed=0)
    assert [env.step(always)[4]["target"] for _ in range(20)][-1] == w.argmin()
    env.reset(options={"config": w.argmin()})
    assert env.step(always)[4]["target"] == w.argmax()


def test_the_seed_that_is_played_can_be_read_and_a_wrong_one_is_not_passed_in_silence():
    env = gym.make_vec(ID, 2, n=2)
    assert env.reset(options={"scenario_seed": [4, 9]})[1]["scenario_seed"].tolist() == [4, 9]
    assert env.step(np.ones((2, 3)))[4]["scenario_seed"].tolist() == [4, 9]
    with pytest.warns(UserWarning, match="did you mean 'scenario_seed'"):
        assert env.reset(options={"scenario_seeds": 4})[1]["scenario_seed"].min() >= 1000
    for seed in (2**64, 2.0**60, -1, 1.5):
        with pytest.raises(InputError, match="scenario_seed"):
            env.reset(options={"scenario_seed": seed})


def test_what_cannot_fit_into_memory_is_refused():
    for make in (
        lambda: gym.make_vec(ID, 10**6, n=1000),
        lambda: gym.make_vec("MTD-v0", 10**12),
    ):
        with pytest.raises(InputError, match=r"GB of memory.*lower num_envs"):
            make()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_process_is_heeded():
    code = (
        "import resource, gymnasium as gym, pytest\n"
        "from mtd_gym import InputError\nfrom mtd_gym.agents import held_out\n"
        "resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)\n"
        "pytest.raises(InputError, gym.make_vec, 'MTDFamily-v0', 2048, n=300)\n"
        "pytest.raises(InputError, held_out, len, n=500, count=1000)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_spec_rebuilds_it():
    env = gym.make(ID, family="paper-b", n=3, nu=2, num_scenarios=5)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=3), twin.reset(seed=3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "paper"}, "did you mean"),
        ({"family": own, "n": 4}, "has 3 configurations, but n is 4"),
        ({"family": lambda seed: "paper-5" if seed == 1000 else "webapp-4"}, "its n is 4"),
        ({"family": lambda seed: "webapp-4" if seed == 1000 else "webapp-cve"}, "more attackers"),
        ({"observe": "outcome", "outcomes": "expected"}, "must be 'sampled'"),
        ({"num_scenarios": 0}, "num_scenarios is 0"),
    ],
)
def test_bad_families(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **options).reset(seed=0)


def test_mtd_v0_points_here():
    with pytest.warns(UserWarning, match=ID):
        gym.make("MTD-v0").reset(options={"scenario": "paper-5"})

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from mtd_gym import InputError, Scenario, random_scenario
from mtd_gym.agents import solve
from mtd_gym.utils import limits


def attack(name, affects, loss_rate):
    instant = {"distribution": "deterministic", "value": 0}
    return {"name": name, "affects": affects, "loss_rate": loss_rate, "attack_time": instant}


SMALL = {
    "version": 2,
    "configurations": [
        {"name": "a", "components": ["php", "mysql"]},
        {"name": "b", "components": ["php"]},
        {"name": "safe"},
    ],
    "attackers": [
        {"name": "x", "share": 0.25, "attacks": [attack("1", ["PHP"], 4), attack("2", "mysql", 5)]},
        {"name": "y", "share": 0.75, "attacks": [attack("3", ["b"], 1), attack("4", ["a"], 2)]},
    ],
    "migration_cost": [[0, 0, 9]] * 3,
}


def first_step(outcomes, count):
    env = gym.make_vec("MTD-v0", count, scenario=SMALL, outcomes=outcomes)
    env.reset(seed=0)
    return env.step(np.tile(env.encode_action([0.3, 0.5, 0.2], 2.0), (count, 1)))[4]


def test_the_rules_by_hand():
    assert Scenario.load(SMALL).exposure(2.0).tolist() == [2.5 + 3, 2 + 1.5, 0]
    expected = first_step("expected", 1)
    assert expected["attack_loss"][0] == pytest.approx(0.25 * 0.8 * 8 + 0.75 * 0.3 * 4)
    assert expected["target"][0] == 0
    sampled = first_step("sampled", 4000)
    assert np.bincount(sampled["target"]) / 4000 == pytest.approx([0.25, 0, 0, 0.75], abs=0.02)
    for key in ("attack_loss", "compromised"):
        assert sampled[key].mean() == pytest.approx(expected[key][0], 0.06)


@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
def test_the_vector_equals_single_environments(dynamics):
    options = {"scenario": "stack-12", "outcomes": "sampled", "dynamics": dynamics}
    envs = [gym.make_vec("MTD-v0", 3, mode, **options) for mode in ("vector_entry_point", "sync")]
    assert data_equivalence(*(env.reset(seed=1) for env in envs))
    for actions in np.random.default_rng(0).uniform(-1, 1, (20, 3, 13)):
        assert data_equivalence(*(env.step(actions) for env in envs))


@pytest.mark.parametrize("name", ["webapp-cve", "stack-27"])
def test_rendering_names_the_attack(name):
    text, image = (gym.make("MTD-v0", scenario=name, render_mode=m) for m in ("ansi", "rgb_array"))
    for env in (text, image):
        env.reset(seed=0)
        info = env.step(np.zeros(env.action_space.shape))[4]
    assert Scenario.load(name).attacks.names[info["target"]] in text.render()
    assert image.render().std() > 10


@pytest.mark.parametrize("source", [SMALL, random_scenario("stack", n=7, seed=1)])
def test_it_travels(source):
    scenario = Scenario.load(source)
    spec = EnvSpec.from_json(gym.make("MTD-v0", scenario=scenario).spec.to_json())
    for again in (
        Scenario.load(json.loads(json.dumps(scenario.to_dict()))),
        pickle.loads(pickle.dumps(scenario)),
        gym.make(spec).unwrapped.scenario,
    ):
        assert again == scenario and solve(again).cost == solve(scenario).cost
    assert scenario.to_dict()["version"] == 2


def test_what_version_1_can_express_is_written_as_version_1():
    plain = Scenario.load("paper-5").to_dict()
    assert Scenario.load(plain | {"version": 2}).to_dict() == plain and plain["version"] == 1


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("attackers 0 attacks 1 affects", ["mysqll"], r"\(x\): attacks\[1\].*did you mean 'mysql'"),
        ("attackers 0 attacks 1 affects", [], r"attacks\[1\]: 2: affects is empty"),
        ("attackers 0 attacks 1 name", "1", "duplicate attack '1'"),
        ("attackers 0 attacks", [], "attacks is empty"),
        ("attackers 0 attacks", [{}] * (limits.ATTACKS + 1), "over the limit of 20,000"),
        ("attackers 0 share", 0.5, "attackers: .*share sum to 1.25"),
        ("attackers 0 name", "Y", "duplicate name"),
        ("attackers", [], "attackers: it is empty"),
        ("attackers", [{}] * (limits.ATTACKERS + 1), "over the limit of 1,000"),
        ("configurations 1 loss_rate", 2, r"configurations\[1\]: it has loss_rate, and.*attackers"),
        ("configurations 2 name", "php", "names configurations.* and a component"),
        ("version", 1, "write version: 2"),
    ],
)
def test_errors_name_the_field(path, value, message):
    *parents, key = (int(part) if part.isdigit() else part for part in path.split())
    node = changed = copy.deepcopy(SMALL)
    for parent in parents:
        node = node[parent]
    node[key] = value
    with pytest.raises(InputError, match=message):
        Scenario.load(changed)


TABLE = """Scan of May
Attack,Attacker,Affects,Share,Loss rate,mean_attack_time (h),notes
1,x,PHP,25%,€4,90 min,
3,y,b,0.75,1,2,checked
2,x,"mysql; safe",,5,0.5,
"""


def tabled(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return Scenario.load(SMALL | {"attackers": tmp_path / "t.csv", "time_unit": "hours"})


def test_a_table_equals_the_list(tmp_path):
    def timed(name, affects, loss_rate, mean):
        time = {"distribution": "exponential", "mean": mean}
        return attack(name, affects, loss_rate) | {"attack_time": time}

    own = [timed("1", ["php"], 4, 1.5), timed("2", ["mysql", "safe"], 5, 0.5)]
    attackers = [
        {"name": "x", "share": 0.25, "attacks": own},
        {"name": "y", "share": 0.75, "attacks": [timed("3", ["b"], 1, 2)]},
    ]
    assert tabled(tmp_path, TABLE) == Scenario.load(SMALL | {"attackers": attackers})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PHP", "pph", "line 3, column 3: .*did you mean 'php'"),
        ("PHP", "", "line 3, column 3: affects is empty"),
        (",,5", ",0.3,5", "x disagree on its share: line 3, column 4 .* line 5, column 4"),
        ("0.75", "0.7", "share sum to 0.95"),
        ("0.75", "", "give the share of y"),
        ("2,x", "1,x", "line 5: x has the duplicate attack"),
        ("3,y", "3,", r"line 4, column 2 \(attacker\) is empty"),
        ("90 min", "0", "line 3, column 6 is 0; give a positive"),
        ("Loss rate", "loss", "no columns named 'loss_rate'"),
        ("notes", "distribution", "'checked', but a table's attack times are exponential"),
        ("checked\n", "\n" + "4,y,b,,1,1,\n" * limits.ATTACKS, "over the limit of 20,000"),
    ],
    ids=range(11),
)
def test_table_errors(tmp_path, old, new, message):
    with pytest.raises(InputError, match="attackers: .*" + message):
        tabled(tmp_path, TABLE.replace(old, new))

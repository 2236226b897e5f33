"""What earlier releases stored still loads, and gives the numbers that it gave then."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from mtd_gym import InputError, Scenario, evaluate
from mtd_gym.agents import solve

STORED = Path(__file__).parent / "data/v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def unpickled(name):
    return pickle.loads((STORED / f"pickles/{name}.pickle").read_bytes())


def rewards(env):
    actions = np.random.default_rng(0).uniform(-1, 1, (8, *env.action_space.shape)).astype("f")
    return [env.step(action)[1] for action in actions]


def test_pickled_records():
    scenario = unpickled("scenario")
    assert scenario.exposure(2.0) == pytest.approx(EXPECTED["exposure"], 1e-12)
    for name in ("policy", "solution"):
        assert evaluate(scenario, unpickled(name)).cost == pytest.approx(EXPECTED["cost"], 1e-12)
    evaluation, gap, estimate, error = unpickled("scores")
    assert evaluation.cost == gap.optimum == EXPECTED["cost"]
    assert estimate.high == 3 and isinstance(error, InputError)


@pytest.mark.parametrize("name", ["env", "vector_env"])
def test_pickled_environments_continue(name):
    env = unpickled(name)
    np.testing.assert_allclose(rewards(env), EXPECTED[name], 1e-9, 1e-12)
    assert env.render() == EXPECTED["text"] if name == "env" else "stored" in env.render()[0]


def test_a_spec_with_wrappers():
    env = gym.make(EnvSpec.from_json((STORED / "spec.json").read_text()))
    env.reset(seed=2)
    np.testing.assert_allclose(rewards(env), EXPECTED["spec"], 1e-9, 1e-12)


def test_a_finished_folder_is_found_by_the_command_that_made_it(cli, recwarn):
    shutil.copytree(STORED / "finished", ".", dirs_exist_ok=True)
    (table,) = Path("results").glob("*/table.md")
    rows = [line for line in table.read_text().splitlines() if line.startswith("|")]
    done = cli("benchmark", "suite.yaml")
    assert done.code == 0 and "4 finished runs match this suite and are kept, 0 to go" in done.err
    assert table.read_text().splitlines()[: len(rows)] == rows


def test_a_folder_with_former_defaults_keeps_them_for_new_seeds(cli, recwarn):
    (folder,) = STORED.glob("finished/results/*")
    shutil.copytree(folder, "o")
    done = cli("benchmark", STORED / "finished/suite.yaml", "--seeds", 2, "--out", "o")
    assert done.code == 0 and "sac keeps the settings stored in o" in done.err
    runs = json.loads(Path("o/results.json").read_text())["runs"]
    old, *others = (run["settings"] for run in runs if run["agent"] == "sac")
    assert others == [old] * 3 and (old["layers"], old["discount"]) == (2, 0.6)


@pytest.mark.parametrize("without", ["runs", "policies"])
def test_a_report_is_rebuilt_from_an_old_folder(cli, without):
    (folder,) = STORED.glob("finished/results/*")
    shutil.copytree(folder, "o", ignore=shutil.ignore_patterns(without, "table.*"))
    assert cli("report", "o").code == 0
    rows = (folder / "table.md").read_text().partition("\n\n")[0]
    assert Path("o/table.md").read_text().startswith(rows)


def test_version_2_files_open(cli, recwarn):
    shutil.copytree(STORED.with_name("v2"), "o")
    runs = json.loads(Path("o/results.json").read_text())["runs"]
    scenario = Scenario.load("o/scenario.yaml")
    assert pickle.loads(Path("o/scenario.pickle").read_bytes()) == scenario
    assert solve(scenario).cost == pytest.approx(runs[0]["optimum"], 1e-5)
    for run in runs:
        model = f"o/models/stored_{run['agent']}_seed0.npz"
        scores = json.loads(cli("evaluate", "o/scenario.yaml", model, "--json").out)
        assert scores["cost"] == pytest.approx(run["cost"], 1e-3)
    assert "2 finished runs match" in cli("benchmark", "o/suite.yaml", "--out", "o").err


def test_environments_that_0_2_0_pickled_continue():
    for env, expected in pickle.loads(
        (STORED.with_name("v2") / "environments.pickle").read_bytes()
    ):
        np.testing.assert_allclose([*np.ravel(rewards(env)), env.regret], expected, 1e-9, 1e-12)


def test_version_3_files_open(cli, recwarn):
    shutil.copytree(STORED.with_name("v3"), "o")
    assert Scenario.load("o/scenario.yaml").within_factor == 2
    for run in json.loads(Path("o/results.json").read_text())["runs"]:
        (model,) = Path("o/models").glob(f"*_{run['agent']}_seed0.npz")
        scenario = "paper-5" if run["family"] else "o/scenario.yaml"
        gap = json.loads(cli("evaluate", scenario, model, "--json").out)["gap"]
        assert gap == pytest.approx(
            run["family"]["elsewhere"][scenario] if run["family"] else run["gap"], 1e-3
        )
    assert "2 finished runs match" in cli("benchmark", "o/suite.yaml", "--out", "o").err

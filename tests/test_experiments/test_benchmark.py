import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mtd_gym import InputError, Policy, evaluate
from mtd_gym.agents import solve
from mtd_gym.experiments.runner.suite import SUITES, load_suite

BIN = Path(sys.executable).parent


@pytest.fixture(autouse=True)
def own_agents(cli, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "user_agents.py", tmp_path / "mine.py")
    yield
    sys.modules.pop("mine", None)


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())


def contents(folder):
    return {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in Path(folder).rglob("[!.]*.*")}


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_compare_end_to_end(cli):
    done = cli("compare", "webapp-4", "--steps", 1000, "--seeds", 1, "--out", "o", "--tensorboard")
    assert done.code == 0
    assert "attack-time distributions. Agents with it: ppo-timing" in done.out
    runs, optimum = results("o")["runs"], solve("webapp-4").cost
    assert [run["agent"] for run in runs] == ["vi", "rs", "ps", "ppo", "sac", "ppo-timing"]
    for run in runs:
        cost = evaluate("webapp-4", Policy(run["transitions"], run["periods"])).cost
        assert (run["cost"], run["gap"]) == pytest.approx((cost, cost / optimum - 1))
    for run in runs[3:]:
        stem = f"webapp-4_{run['agent']}_seed0"
        for stored in (f"o/policies/{stem}.json", f"o/models/{stem}.npz"):
            scores = json.loads(cli("evaluate", "webapp-4", stored, "--json").out)
            assert scores["cost"] == pytest.approx(run["cost"])
        assert scores["sampling"]["cost"] == pytest.approx(run["sampling"]["cost"], 0.05)
        logged = EventAccumulator(f"o/tensorboard/{stem}").Reload().Scalars("exact/gap")
        assert [event.value for event in logged] == pytest.approx([p["gap"] for p in run["curve"]])
    assert Path("o/gap.png").is_file()


def test_failures_are_reported_and_retried_while_the_rest_go_on(cli):
    command = ["compare", "--agents", "mine:dies,mine:raises,rs", "--seeds", 1, "--out", "o"]
    first = cli(*command)
    assert first.code == 1
    assert "exit code 3" in first.err and "RuntimeError" in first.err
    assert [run["agent"] for run in results("o")["runs"]] == ["rs"]
    assert "<b>broken" not in Path("o/report.html").read_text()
    Path("mended").touch()
    assert cli(*command).code == 1
    assert [failure["agent"] for failure in results("o")["failures"]] == ["mine:dies"]


def test_a_folder_with_other_settings_is_left_alone(cli):
    command = ["compare", "mine.yaml", "--agents", "mine:steady", "--seeds", 2, "--out", "o"]
    cli("scenarios", "paper-5", "--out", "mine.yaml")
    assert cli(*command).code == 0
    before = contents("o")
    assert "other settings (settings.steps)" in cli(*command, "--steps", 5).err
    assert "other settings" in cli(*command, "--seeds", 1).err
    Path("mine.yaml").write_text(Path("mine.yaml").read_text().replace("0.955", "0.9"))
    assert "migration_cost" in cli(*command).err
    assert contents("o") == before

    Path("theirs").mkdir()
    Path("theirs/results.json").write_text("precious")
    assert cli("compare", "--agents", "rs", "--out", "theirs").code == 2
    assert Path("theirs/results.json").read_text() == "precious"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_benchmark_resumes(cli, stop):
    command = ["compare", "--agents=mine:waits", "--seeds=3", "--jobs=1", "--out=o"]
    with subprocess.Popen(
        [BIN / "mtd-gym", *command],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(Path("waiting").exists)
            assert "in use" in cli(*command).err
        finally:
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        # The pipe closes only once the worker has gone too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    before = contents("o/runs")
    assert len(before) == 2
    Path("go").touch()
    assert cli(*command).code == 0
    assert before.items() <= contents("o/runs").items()
    assert [run["seed"] for run in results("o")["runs"]] == [0, 1, 2]


@pytest.fixture
def scheduler(tmp_path_factory):
    """A real scheduler and two workers, on loopback, in a folder without the user's files."""
    home = tmp_path_factory.mktemp("cluster")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]
    commands = [["scheduler", "--port", "0"]] + [["worker", "--nthreads", "2", "--no-nanny"]] * 2
    processes = [subprocess.Popen([BIN / "dask", *each, *shared], cwd=home) for each in commands]
    try:
        record = home / "scheduler.json"
        wait_until(lambda: record.exists() and record.read_text().endswith("}"))
        yield json.loads(record.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_local_results(cli, scheduler):
    cli("scenarios", "webapp-4", "--out", "mine.yaml")
    Path("agents").mkdir()
    Path("agents/__init__.py").touch()
    shutil.copy("mine.py", "agents/packaged.py")
    Path("suite.yaml").write_text(
        "scenarios: [mine.yaml]\nseeds: [3, 4]\nsteps: 1000\n"
        "agents: [vi, ppo, sac, ppo-timing, agents.packaged:steady,\n"
        "  {agent: 'mine:steady', period: 0.5}]\n"
    )
    command = [BIN / "mtd-gym", "benchmark", "suite.yaml", "--out"]
    subprocess.run([*command, "here"], check=True)
    subprocess.run([*command, "there", "--scheduler", scheduler], check=True, timeout=200)
    here, there = ([run | {"seconds": 0} for run in results(f)["runs"]] for f in ("here", "there"))
    assert len(here) == 11
    assert here == there
    assert len(list(Path("there/models").iterdir())) == 6


@pytest.mark.parametrize("name", SUITES)
def test_built_in_suites_avoid_the_tuning_seeds(name):
    assert len(load_suite(name, {}).seeds) >= 3 and max(load_suite(name, {}).seeds) < 100


def test_random_scenarios_are_named_after_their_arguments():
    draws = [f"{{random: paper-b, seed: 1, n: 3, nu: {nu}}}" for nu in (1, 2.5)]
    Path("suite.yaml").write_text(f"scenarios: [{', '.join(draws)}]\nagents: [vi]")
    names = [scenario.name for scenario in load_suite("suite.yaml", {}).scenarios]
    assert names == ["paper-b-n3-nu1-seed1", "paper-b-n3-nu2.5-seed1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenarios: [paper-5]\nagents: [vi]\nseed: 3", "did you mean 'seeds'"),
        ("scenarios: [paper-5, paper-5]\nagents: [vi]", "scenarios has the duplicate"),
        ("scenarios: [paper-5]\nagents: []", "agents is empty"),
        ("scenarios: [paper-5]\nagents: [{agent: ppo, step: 1}]", r"agents\[0\].*'steps'"),
        ("scenarios: [{random: x, seed: 1}]\nagents: [vi]", r"scenarios\[0\]: family"),
        ("version: 2", "newer"),
    ],
)
def test_bad_suites(text, message):
    Path("suite.yaml").write_text(text)
    with pytest.raises(InputError, match=r"suite\.yaml: .*" + message):
        load_suite("suite.yaml", {})


def test_a_version_1_folder_still_resumes(cli, repository, recwarn):
    shutil.copytree(repository / "tests/data/v1", "o")
    done = cli("benchmark", "o/suite.yaml", "--out", "o")
    assert done.code == 0
    assert "4 finished runs match this suite and are kept, 0 to go" in done.err
    assert results("o")["runs"][0]["cost"] == pytest.approx(1.010565177)

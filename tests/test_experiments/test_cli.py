"""The commands of mtd-gym, run as a user would run them."""

import csv
import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
from oracles import REFERENCE
from PIL import Image

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents import solve
from mtd_gym.experiments import reproduce


def test_solve_then_evaluate(cli):
    solved = json.loads(cli("solve", "timing-8", "--json").out)
    assert solved["lower_bound"] <= solved["cost"] == pytest.approx(0.05716801, 1e-6)
    on_grid = cli("solve", "timing-8", "--grid", "--json").out
    Path("p.json").write_text(on_grid, "utf-16")  # as PowerShell redirects
    scores = json.loads(cli("evaluate", "timing-8", "p.json", "--json").out)
    assert scores["gap"] == pytest.approx(0.057206343 / 0.05716801 - 1, abs=1e-6)
    assert (scores["where"], scores["when"]) == pytest.approx((0, scores["gap"]))
    assert "where 0.00% + when 0.07%" in cli("evaluate", "timing-8", "p.json").out


def test_solve_advises_and_draws(cli):
    out = cli("solve", "paper-10", "--plot", "new/p.png").out
    figures = REFERENCE["paper-10"]
    for baseline in ("random", "proportional", "single_period"):
        assert f"{1 - figures['continuous'] / figures[baseline]:.2%}" in out
    assert "upper bound (5)" in out
    assert "bound (" not in cli("solve", "timing-8").out.partition("\n")[2]
    with Image.open("new/p.png") as picture:
        assert np.asarray(picture).std() > 10


def test_scenarios_lists_and_writes_but_never_overwrites(cli):
    assert all(name in cli("scenarios").out for name in REFERENCE)
    assert cli("scenarios", "webapp-4", "--out", "mine.yaml").code == 0
    assert cli("scenarios", "paper-5", "--out", "mine.yaml").code == 2
    assert Scenario.load("mine.yaml") == Scenario.load("webapp-4")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve paper10", "did you mean 'paper-10'"),
        ("solve .", "not a regular file"),
        ("solve paper-5 --plot p.txt", "must end in"),
        ("evaluate paper-5 none.json", "none.json: cannot read"),
        ("evaluate paper-5 model.zip", "unpickles"),
        ("compare --agents pop", "did you mean 'ppo'"),
        ("compare --agents vi,vi", "duplicate"),
        ("compare --agents nowhere:train", "cannot load the agent"),
        ("compare --seeds 0", "seeds is 0"),
        ("compare --steps many", "steps is 'many'"),
        ("compare --jobs 0", "--jobs is 0"),
        ("benchmark standrd", "did you mean 'standard'"),
        ("reproduce --draws 1", "--draws"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, command, message):
    result = cli(*command.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "extra"),
    [
        ([], "rl"),
        (["--scheduler", "127.0.0.1:1"], "dask"),
        (["--agents=vi", "--tensorboard"], "tensorboard"),
    ],
)
def test_a_missing_extra_gives_the_install_command(cli, monkeypatch, flags, extra):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    result = cli("compare", *flags)
    assert result.code == 2
    assert f'pip install ".[{extra}]"' in result.err


def test_reproduce_writes_its_files_and_guards_them(cli):
    assert cli("reproduce", "--draws", 2, "--samples", "--out", "f").code == 0
    rows = list(csv.DictReader(Path("f/figure2.csv").read_text().splitlines()))
    assert len(rows) == 15 * 4
    for row in rows:
        assert float(row["low"]) < float(row["mean"]) < float(row["high"])
        assert 0 < abs(float(row["exact_mean"]) / float(row["mean"]) - 1) < 0.05
    assert Path("f/figure2.png").is_file()
    assert "other settings" in cli("reproduce", "--draws", 2, "--out", "f").err


# Means of 1,000 independent draws, from a separate LP: optimal, random and proportional sampling.
@pytest.mark.parametrize(
    ("panel", "x", "means"),
    [
        ("a", 10, (0.2036, 0.2284, 0.2209)),
        ("b", 2, (0.2133, 0.2196, 0.2133)),
        ("c", 1.5, (0.3128, 0.388, 0.3798)),
    ],
)
def test_the_panels_agree_with_the_reference(panel, x, means):
    points = reproduce.measure(panel, x, draws=8, samples=None, seed=0)
    for point, expected in zip(points, [*means, means[0]], strict=True):
        assert abs(point.mean - expected) < 1.5 * (point.high - point.mean) < 0.15 * expected


def test_solve_splits_the_loss_by_attacker(cli):
    solved = json.loads(cli("solve", "webapp-cve", "--json").out)
    losses = {each["name"]: each["attack_loss"] for each in solved["attackers"]}
    assert sum(losses.values()) == pytest.approx(solved["attack_loss"])
    plain = Scenario.load("webapp-cve").to_dict()
    plain["attackers"] = [plain["attackers"][0] | {"share": 1}]
    alone = evaluate(plain, Policy(solved["transitions"], solved["periods"])).attack_loss
    assert losses["novice"] == pytest.approx(0.15 * alone)
    assert solved["attackers"][1]["choices"][0] in cli("solve", "webapp-cve").out


def test_what_if_equals_solving_without_the_attacks(cli):
    solved = json.loads(cli("solve", "webapp-cve", "--what-if", "--json", "--plot", "p.png").out)
    patches = {patch["name"]: patch for patch in solved["what_if"]}
    assert len(patches) == len(solved["what_if"]) == 7 + 3 and Path("p.png").exists()
    for name, patch in patches.items():
        plain = Scenario.load("webapp-cve").to_dict()
        for attack in (attack for attacker in plain["attackers"] for attack in attacker["attacks"]):
            if name == attack["name"] or name in attack["affects"]:
                attack["loss_rate"] = 0
        assert patch["saving"] == pytest.approx(solved["cost"] - solve(plain).cost, abs=1e-4)
    savings = [patch["saving"] for patch in solved["what_if"]]
    assert savings == sorted(savings, reverse=True)
    assert patches["CVE-2015-6944"]["saving"] == 0
    assert patches["CVE-2015-6944"]["next_attack"] == "CVE-2015-3144"
    assert "saves nothing" in cli("solve", "webapp-cve", "--what-if").out


def test_what_if_finds_an_attack_that_leads_only_briefly(cli):
    def described(*attacks):
        listed = [
            {"name": name, "affects": ["c0", "c1"], "loss_rate": rate}
            | {"attack_time": {"distribution": "deterministic", "value": value}}
            for name, rate, value in attacks
        ]
        return {
            "period": {"min": 0.1, "max": 8760, "step": 24},
            "configurations": [{}, {}],
            "migration_cost": [[10, 10], [10, 10]],
            "attackers": [{"share": 1, "attacks": listed}],
        }

    Path("s.json").write_text(json.dumps(described(("early", 5, 24), ("late", 1000, 24.3))))
    first = json.loads(cli("solve", "s.json", "--what-if", "--json").out)["what_if"][0]
    assert first["name"] == "early"
    assert first["saving"] == pytest.approx(10 / 24 - 10 / 24.3, 1e-2)


def test_what_if_hardens_the_configurations_of_the_papers_game(cli):
    first = json.loads(cli("solve", "paper-5", "--what-if", "--json").out)["what_if"][0]
    plain = Scenario.load("paper-5").to_dict()
    for entry in plain["configurations"]:
        if entry["name"] == first["name"]:
            entry["loss_rate"] = 0
    assert (first["kind"], first["cost"]) == ("configuration", pytest.approx(solve(plain).cost))


@pytest.mark.filterwarnings("default")
def test_check_shows_what_was_understood_even_when_it_fails(cli):
    Path("log.csv").write_text("May\n\nhours;ok\n1,5;True\n3;False\n9+;False\n", "utf-16")
    Path("m.csv").write_text("to \\ from,a,$x$\na,1,2\n$x$,3,4\n")
    time = {"distribution": "empirical", "samples": "log.csv"}
    entries = [{"name": name, "attack_time": time} for name in ("a", "$x$")]
    Path("s.json").write_text(json.dumps({"configurations": entries, "migration_cost": "m.csv"}))
    done = cli("check", "s.json", "--plot", "p.png")
    shown = " ".join(done.out.split())
    for fact in (
        "log.csv (utf-16, semicolons)",
        "column: 'hours' header: line 3 rows: 3 used; skipped: 1 above the header, 1 empty",
        "a Kaplan-Meier 3 1 3 ",
        "rows are to, and its columns from",
        "a 1 3 $x$ 2 4",
    ):
        assert fact in shown
    assert done.code == 0 and done.err.count("finished_column: ok") == 1 and Path("p.png").exists()

    Path("m.csv").write_text("1,2\n3,x\n")
    failed = cli("check", "s.json")
    assert failed.code == 2 and "'3'  'x'" in failed.out and "mtd-gym check" not in failed.err
    assert "mtd-gym check" in cli("solve", "s.json").err

"""The report's tables, statistics and page."""

import csv
import dataclasses
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import document
from scipy import stats

from mtd_gym import Policy, Scenario
from mtd_gym.agents import explain
from mtd_gym.experiments import published
from mtd_gym.experiments.report import write_report
from mtd_gym.experiments.report.statistics import interval, summarise

HOSTILE = r"=1+1 <script>x</script> $\frac$ a|b_c & 50% ../網"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text(cli):
    plain = Scenario.load("webapp-4").to_dict() | {"name": HOSTILE, "description": HOSTILE}
    plain["configurations"][0]["name"] = r"$\nope{$"
    Path("s.json").write_text(json.dumps(plain))
    suite = {"scenarios": ["s.json"], "agents": [{"agent": "ps", "name": "[x]"}], "name": HOSTILE}
    Path("suite.json").write_text(json.dumps(suite))
    assert cli("benchmark", "suite.json", "--out", "o").code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["o", "s.json", "suite.json"]

    page = Page(Path("o/report.html").read_text("utf-8"))
    assert "script" not in page.tags and HOSTILE in page.text
    assert len(page.links) == 3 and all(link.startswith("data:") for link in page.links)
    for table in ("table.csv", "runs.csv"):
        assert (
            list(csv.reader(Path("o", table).read_text("utf-8").splitlines()))[1][0]
            == "'" + HOSTILE
        )
    assert r"&lt;/script&gt; \$\\frac\$ a\|b\_c" in Path("o/table.md").read_text("utf-8")
    assert r"\$\textbackslash{}frac\$ a\textbar{}b\_c \& 50\%" in Path("o/table.tex").read_text(
        "utf-8"
    )


def results_of_one_learner(policy, gap, reward, discount):
    """Results in which a single run of `ppo` on paper-5 has ended at this policy."""
    standard = published.load("standard")
    template = next(run for run in standard.runs if (run.scenario, run.agent) == ("paper-5", "ppo"))
    run = dataclasses.replace(
        template,
        gap=gap,
        transitions=policy.transitions.tolist(),
        periods=policy.periods.tolist(),
        settings=template.settings | {"reward": reward, "discount": discount},
    )
    scenarios = {"paper-5": standard.scenarios["paper-5"]}
    return dataclasses.replace(standard, scenarios=scenarios, runs=[run])


def test_each_cause_stands_in_its_own_column_in_every_format(tmp_path, no_figures):
    policy = Policy(np.full((5, 5), 0.2), np.full(5, 3.0))
    why = explain("paper-5", policy, reward="rate", discount=0.9)
    unfinished = why.gap - max(why.objective, why.nearby)
    shares = [why.gap, why.objective, why.nearby, unfinished]
    percentages = [f"{share:.2%}" for share in shares]
    assert len(set(percentages)) == 4  # or a swap of two equal cells would go unseen
    causes = ["wrong objective", "local optimum", "unfinished learning"]
    expected = [
        ["scenario", "learner", "gap", *causes, "main cause"],
        ["paper-5", "ppo", *percentages, "unfinished learning"],
    ]

    text = write_report(results_of_one_learner(policy, why.gap, "rate", 0.9), tmp_path)

    table = next(block for block in text.split("\n\n") if "main cause" in block)
    assert [re.split(" {2,}", line) for line in table.splitlines()] == expected

    markdown = (tmp_path / "table.md").read_text("utf-8")
    table = next(block for block in markdown.split("\n\n") if "main cause" in block)
    header, _alignments, row = table.splitlines()
    assert [line.strip("| ").split(" | ") for line in (header, row)] == expected

    html = (tmp_path / "report.html").read_text("utf-8")
    table = next(
        block for block in re.findall("(?s)<table>.*?</table>", html) if "main cause" in block
    )
    rows = re.findall("<tr.*?</tr>", table)
    assert [re.findall("<t[hd]>(.*?)</t[hd]>", row) for row in rows] == expected

    header, row = csv.reader((tmp_path / "table.causes.csv").read_text("utf-8").splitlines())
    assert ",".join(header) == "scenario,agent,gap,objective,nearby,unfinished,cause,remark"
    assert row[:2] == ["paper-5", "ppo"]
    # The published optimum has six digits.
    assert [float(cell) for cell in row[2:6]] == pytest.approx(shares, abs=1e-5)
    assert row[6:] == ["unfinished learning", ""]


@pytest.mark.long
def test_an_optimum_of_zero_is_reported_and_resumed(cli):
    times = [{"distribution": "deterministic", "value": 0.2}] * 2
    Path("s.json").write_text(json.dumps(document(times, [[0, 0], [0, 0]])))
    shutil.copy(Path(__file__).parents[1] / "user_agents.py", "zero_agents.py")
    for _ in range(2):
        done = cli(
            "compare", "s.json", "--agents", "vi,zero_agents:steady", "--seeds", 2, "--out", "o"
        )
        assert done.code == 0 and "inf" in done.out
    runs = json.loads(Path("o/results.json").read_text())["runs"]
    assert [run["gap"] for run in runs] == [0, None, None]


def test_interquartile_means_by_hand():
    rest = {"scenario": "s", "agent": "a", "steps": 1, "sampling": None, "curve": [0]}
    rest |= {"simulated": None, "regret": None, "settings": {}, "family": None, "against": None}
    runs = [
        SimpleNamespace(cost=1 + gap, gap=gap, where=where, when=gap - where, **rest)
        for gap, where in [(9, 9), (1, 1), (2, 0), (6, 2), (0, 0)]
    ]
    (summary,) = summarise(SimpleNamespace(runs=runs, scenarios={"s": {}}))
    assert (summary.gap, summary.where, summary.when, summary.median_gap) == (3, 1, 2, 2)


def test_the_stratified_interval_matches_scipys_bootstrap():
    rng = np.random.default_rng(1)
    strata = [rng.normal(centre, 1, 12) for centre in (0, 1, 5)]
    expected = stats.bootstrap(
        strata,
        lambda *parts, axis: stats.trim_mean(np.concatenate(parts, axis), 0.25, axis),
        method="percentile",
        random_state=rng,
    ).confidence_interval
    assert interval(strata) == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_the_page_loads_in_chromium(cli, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    cli("compare", "--agents", "vi,rs", "--out", "o")
    loaded = "[...document.images].map(image => image.naturalWidth > 0)"
    probe = f"<script>onload = () => document.title = {loaded}</script>"
    html = Path("o/report.html").read_text("utf-8")
    Path("probe.html").write_text(html.replace("<head>", "<head>" + probe), "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--dump-dom",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path}/profile"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    dom = subprocess.check_output([browser, *flags, (tmp_path / "probe.html").as_uri()], text=True)
    assert "<title>true,true,true</title>" in dom

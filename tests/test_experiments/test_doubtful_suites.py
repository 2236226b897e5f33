"""Suites that run with a warning, and what their reports say of it."""

import csv
from pathlib import Path

import pytest

from mtd_gym import Scenario
from mtd_gym.agents.registry.interface import Task
from mtd_gym.agents.registry.table import find
from mtd_gym.experiments import published
from mtd_gym.experiments.report.notes import agents_using_hidden_scenario
from mtd_gym.experiments.report.panels import label_agents
from mtd_gym.experiments.results import read_results
from mtd_gym.utils.errors import DoubtWarning

AGENTS = """
from mtd_gym.wrappers import ExposureAction

def train(env, *, seed, steps):
    return lambda seen: [1] * 4

def wrap(env, *, seed, steps):
    return (lambda seen: [1] * 4), ExposureAction(env)
"""
SUITE = """
seeds: 1
steps: 10
scenarios:
- {family: paper-a, n: 3, count: 2, observe: outcome, max_episode_steps: 5,
   agents: [blind, ps, plain, encoded, wrapped]}
- {family: paper-a, n: 3, count: 2, agents: [ps, ppo-general]}
agents:
- blind
- ps
- {name: plain, agent: 'doubtful:train'}
- {name: encoded, agent: 'doubtful:train', encoding: exposure}
- {name: wrapped, agent: 'doubtful:wrap'}
- {agent: ppo-general, attacker: observer, envs: 1}
"""


@pytest.mark.long
@pytest.mark.filterwarnings("always::mtd_gym.utils.errors.DoubtWarning")
def test_every_form_of_the_report_says_who_used_the_hidden_scenario(cli):
    Path("doubtful.py").write_text(AGENTS)
    Path("suite.yaml").write_text(SUITE)
    done = cli("benchmark", "suite.yaml", "--out", "o", "--jobs", 1)
    assert done.code == 0
    assert "blind on paper-a-n3-hidden-for5, seed 0: regret " in done.err
    assert done.err.count("warning: encoded on paper-a-n3-hidden-for5: ExposureAction") == 1
    assert done.err.count("warning: ppo-general on paper-a-n3: this learner resets") == 1

    files = [
        Path("o", name).read_text("utf-8") for name in ("table.md", "table.tex", "report.html")
    ]
    for text in (done.out, *files):
        assert "used hidden scenario" in text and "learn it: ps, encoded, wrapped." in text
        assert "resets before every step" in text
    for name in ("table.csv", "runs.csv"):
        rows = csv.DictReader(Path("o", name).read_text("utf-8").splitlines())
        marked = [row["agent"] for row in rows if row["used_hidden_scenario"] == "True"]
        assert marked == ["ps", "encoded", "wrapped"]
    labels = label_agents(read_results(Path("o/results.json"))).by_agent
    assert [agent for agent in labels if "‡" in labels[agent]] == ["ps", "encoded", "wrapped"]


def test_no_published_agent_used_a_hidden_scenario():
    assert agents_using_hidden_scenario(published.load("families")) == []


def test_a_users_agent_is_warned_of_rare_losses():
    config = {"attack_time": {"distribution": "exponential", "mean": 1e3}, "loss_rate": 1e3}
    rare = Scenario.load({"configurations": [config] * 2, "migration_cost": [[0.125] * 2] * 2})
    agent = find("user_agents:steady")
    settings = agent.settings({"reward": "advantage", "outcomes": "sampled"})
    task = Task(rare, 0, settings, report=lambda *_: None, listener=lambda _: None)
    with pytest.warns(DoubtWarning, match="pass memory="):
        agent.play(task)

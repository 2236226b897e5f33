import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from oracles import TIGHT, mixed_scenario, shared_scenario
from pettingzoo.test import api_test, seed_test
from scipy.optimize import linprog
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mtd_gym import InputError, Policy, Scenario, simulate, two_player
from mtd_gym.agents import attacker_gap, optimal_attacker, solve, split_gap


def uniform(seen):
    return seen["action_mask"] / seen["action_mask"].sum()


def reply_lp(scenario, attacker):
    """The least cost, over how often each state takes each period and each corner of p."""
    attacks, n, alpha = scenario.attacks, scenario.n, scenario.min_probability
    costs, columns = [], []
    for i, tau in ((i, tau) for i in range(n) for tau in scenario.period_grid):
        made = 0
        for y, share in enumerate(attacks.shares):
            seen = np.r_[np.eye(n)[i], tau, np.eye(len(attacks.shares))[y]].astype(np.float32)
            made += share * attacker(
                {"observation": seen, "action_mask": 1 * (attacks.owners == y)}
            )
        prices = made * attacks.exposure(np.array(tau)) @ attacks.reach + scenario.migration_cost[i]
        for p in alpha + max(1 - n * alpha, 0) * np.eye(n):
            costs.append(p @ prices)
            columns.append(np.r_[np.eye(n)[i] - p, tau])
    return linprog(costs, A_eq=np.transpose(columns), b_eq=np.eye(n + 1)[n], options=TIGHT).fun


@pytest.mark.parametrize("make", [mixed_scenario, shared_scenario])
@pytest.mark.parametrize("seed", range(6))
def test_gaps_against_an_lp(make, seed):
    scenario = make(seed)

    def quirky(seen):
        odds = seen["action_mask"] * (
            1.1 + np.sin(np.arange(len(seen["action_mask"])) * seen["observation"].sum())
        )
        return odds / odds.sum()

    assert attacker_gap(scenario, quirky).cost == pytest.approx(
        reply_lp(scenario, quirky), 1e-6, 1e-10
    )
    best = pickle.loads(pickle.dumps(optimal_attacker(scenario)))
    assert attacker_gap(scenario, best).gap < 1e-7
    assert reply_lp(scenario, best) == pytest.approx(solve(scenario, grid=True).cost, 1e-6, 1e-10)


@pytest.mark.parametrize(
    ("name", "cost", "gap", "own"),
    [("paper-5", 0.158557, 0.419, 0.97), ("paper-10", 0.096279, 0.551, 2.14)],
)
def test_the_uniform_attacker(name, cost, gap, own):
    found = attacker_gap(name, uniform)
    assert (found.cost, found.gap) == (pytest.approx(cost, abs=1e-6), pytest.approx(gap, abs=1e-3))
    assert split_gap(name, found.reply).gap == pytest.approx(own, abs=0.01)
    assert simulate(name, found.reply, steps=2000, attacker=uniform).cost == pytest.approx(
        cost, 0.05
    )


def test_no_exact_gap_in_silence():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="return its probabilities"):
        attacker_gap("paper-5", lambda seen: rng.integers(5) * (rng.random() < 0.03))

    class Recurrent:
        def predict(self, seen):
            return 0, "state"

    with pytest.warns(UserWarning, match="memory"):
        attacker_gap("paper-5", Recurrent())
    with pytest.raises(InputError, match="see p"):
        attacker_gap("paper-5", "quantal")


@pytest.mark.filterwarnings("ignore::UserWarning")  # advice on names, and on spaces that differ
@pytest.mark.parametrize("options", [{}, {"scenario": "webapp-cve", "outcomes": "sampled"}])
def test_pettingzoos_own_tests(options):
    api_test(two_player.env(render_mode="ansi", **options), num_cycles=500)
    seed_test(lambda: two_player.env(**options))


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
def test_the_game_is_zero_sum_and_has_the_optimum_as_its_value(outcomes):
    best, attacker = solve("webapp-cve", grid=True), optimal_attacker("webapp-cve")
    game = two_player.env("webapp-cve", outcomes=outcomes, reward="cost", max_cycles=3000)
    game.reset(seed=0)
    rng, paid, time = np.random.default_rng(0), {"defender": 0, "attacker": 0}, 0
    for agent in game.agent_iter():
        seen, reward, _, truncated, info = game.last()
        paid[agent], time = paid[agent] + reward, time + info["tau"] * (agent == "defender")
        if truncated:
            game.step(None)
        else:
            game.step(
                best.predict(seen)[0] if agent == "defender" else rng.choice(9, p=attacker(seen))
            )
    assert paid["attacker"] == -paid["defender"]
    assert paid["attacker"] / time == pytest.approx(best.cost, 0.06)


def periods(game, attack, count):
    """The defender's infos, with uniform moves at the longest period."""
    game.reset()
    infos = []
    for _ in range(count):
        game.step(np.ones(6))
        game.step(attack)
        infos.append(game.infos["defender"])
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
def test_the_game_heeds_its_outcomes_and_dynamics(outcomes, dynamics):
    game = two_player.env("paper-5", outcomes=outcomes, dynamics=dynamics, max_cycles=2000)
    game.reset(seed=0)
    played, w = periods(game, 2, 2000), Scenario.load("paper-5").exposure(5.0)
    assert played["attack_loss"].mean() == pytest.approx(w[2] / 5, 0.15)
    assert (played["attack_loss"] == 0).mean() == pytest.approx(
        0.8 * (outcomes == "sampled"), abs=0.04
    )
    moves = 0.8 * (0.1 / 5 if dynamics == "uniformized" else 1)
    assert (np.diff(played["config"]) != 0).mean() == pytest.approx(moves, abs=0.03)


def test_the_game_draws_from_an_attackers_probabilities_and_its_copies_draw_for_themselves():
    game = two_player.env("paper-5", max_cycles=1000)
    copies = [periods(copy.deepcopy(game), 0, 20)["config"].tolist() for _ in range(2)]
    assert copies[0] != copies[1]
    game.reset(seed=0)
    targets = periods(game, [0.7, 0, 0, 0.3, 0], 1000)["target"]
    assert np.bincount(targets) / 1000 == pytest.approx([0.7, 0, 0, 0.3], abs=0.05)


def test_the_attacker_sees_neither_p_nor_a_masked_attack():
    seen = []
    for weights in ([1, -1, -1, -1], [-1, -1, 0, 1]):
        game = two_player.env("webapp-cve")
        game.reset(seed=0)
        game.step(np.array([*weights, 0.5]))
        seen.append(game.last())
    np.testing.assert_equal(*seen)
    with pytest.raises(InputError, match="action_mask"):
        game.step(seen[0][0]["action_mask"].argmin())


class AttackerSide(gym.Env):
    def __init__(self):
        self.game = two_player.env("paper-5", max_cycles=10**9, reward="cost")
        self.observation_space = self.game.observation_space("attacker")
        self.action_space = self.game.action_space("attacker")
        self.rng = np.random.default_rng(0)

    def shown(self):
        self.game.step(self.rng.uniform(-1, 1, 6))
        return self.game.observe("attacker")

    def reset(self, *, seed=None, options=None):
        self.game.reset(seed=seed)
        return self.shown(), {}

    def step(self, attack):
        self.game.step(attack)
        reward = self.game.rewards["attacker"]
        return self.shown(), reward, False, False, {}


def test_a_trained_model_attacks_with_its_normaliser(tmp_path):
    env = VecNormalize(DummyVecEnv([AttackerSide]), norm_obs_keys=["observation"])
    model = PPO("MultiInputPolicy", env, n_steps=64, n_epochs=1, seed=1).learn(64)
    model.policy.action_net.reset_parameters()  # so that its choice depends much on what it sees
    model.policy.action_net.bias.data.zero_()

    def as_trained(seen):
        return model.predict(env.normalize_obs(seen), deterministic=True)[0]

    def losses(attacker):
        game = gym.make_vec("MTD-v0", 2, scenario="paper-5", attacker=attacker)
        game.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-1, 1, (30, 2, 6))
        return [copy.deepcopy(game).step(a)[4]["target"].tolist() for a in actions]

    assert (
        losses(model)
        == losses(as_trained)
        != losses(lambda s: model.predict(s, None, None, True)[0])
    )
    assert attacker_gap("paper-5", model).gap == attacker_gap("paper-5", as_trained).gap
    model.save(tmp_path / "m")
    with pytest.warns(UserWarning, match="VecNormalize"):
        losses(PPO.load(tmp_path / "m"))


@pytest.mark.long
def test_a_report_names_the_attacker_and_the_cost_against_it(cli, no_figures):
    Path("foe.py").write_text("def first(seen):\n    return 0\n")
    Path("suite.yaml").write_text(
        "scenarios: [paper-5]\nseeds: 1\nsteps: 300\nattacker: {kind: quantal, sharpness: 0}\n"
        "agents: [ppo, {agent: model-based, attacker: 'foe:first'}]"
    )
    done = cli("benchmark", "suite.yaml", "--out", "o", "--jobs", 1)
    assert "quantal (sharpness 0)" in done.out and "foe:first is simulated" in done.out
    scenario = Scenario.load("paper-5")
    for run, attacker in zip(
        json.loads(Path("o/results.json").read_text())["runs"], [uniform, lambda _: 0], strict=True
    ):
        policy = Policy(run["transitions"], run["periods"])
        right = simulate(scenario, policy, steps=4000, attacker=attacker).cost
        assert run["against"]["cost"] == pytest.approx(right, 0.04) and right < run["cost"]
    assert cli("evaluate", "paper-5", "o/models/paper-5_ppo_seed0.npz").code == 0
    assert "sharpness is 'x'" in cli("compare", "--attacker", "quantal,sharpness=x").err

"""The JAX form against the NumPy one. `make test-jax` runs these, where gymnax is installed."""

import copy
import re
import subprocess
import sys

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.environments.environment import Environment
from oracles import ATTACK_TIMES, attack_time, document, own_family, shared_scenario
from scipy import stats

from mtd_gym import InputError, Scenario, evaluate, jax_env, random_scenario
from mtd_gym.agents import explain, held_out, solve, split_gap
from mtd_gym.env.base import batch_of
from mtd_gym.env.jax import params as jax_params
from mtd_gym.env.jax import rules
from mtd_gym.wrappers import AdvantageReward, RelativeCost

COSTS = np.random.default_rng(0).uniform(0.05, 0.3, (9, 9))
DISCRETE = stats.poisson(1.5)
EVERY_LAW = Scenario.load(
    document([*map(attack_time, ATTACK_TIMES), DISCRETE, stats.pareto(2)], COSTS)
)
NO_PARETO = Scenario.load(document([*map(attack_time, ATTACK_TIMES), DISCRETE], COSTS[:8, :8]))
STEPS = 150
KEY = jax.random.key(0)


class Scripted:
    """Stands for an environment's generator, and gives these draws."""

    def __init__(self, draws):
        self.draws = iter(draws)

    def random(self, size=None, out=None):
        out[:] = next(self.draws)
        return out


def both(x64, reward="rate", id="MTD-v0", **options):
    """Each form's observations, rewards and infos, for the same draws and actions."""
    wrap = {"relative": RelativeCost, "advantage": AdvantageReward}.get(reward)
    ours = gym.make(id, reward="rate" if wrap else reward, disable_env_checker=True, **options)
    ours, rng = wrap(ours) if wrap else ours, np.random.default_rng(1)
    ours.reset(options={"config": 0} | ({} if id == "MTD-v0" else {"scenario_seed": 1001}))
    draws = rng.random((STEPS, batch_of(ours.unwrapped).draws_per_step), np.float32)
    actions = rng.uniform(-1.2, 1.2, (STEPS, *ours.action_space.shape)).astype(np.float32)
    actions[0], actions[1:40, -1] = -1, 1
    ours.unwrapped.np_random = Scripted(draws)
    expected = [ours.step(action) for action in actions]

    with jax.enable_x64(x64):
        env, params = jax_env.make(id, reward=reward, **options)

        def step(state, given):
            state, paid, info = env._play_period(state, *given, params)
            return state, (env.get_obs(state, params), paid, info)

        first = env._first_state(jnp.array([0.0, 0.5]), params)
        found = jax.lax.scan(step, first, (actions, jnp.asarray(draws, float)))[1]
    columns = [(seen, paid, info) for seen, paid, _, _, info in expected]
    return found, jax.tree.map(lambda *steps: np.array(steps), *columns)


def assert_equal(found, expected, x64):
    tolerance = 1e-9 if x64 else 1e-4
    assert found[1].dtype == (np.float64 if x64 else np.float32)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-4, 1e-5), found[0], expected[0])
    for a, b in zip(*(jax.tree.leaves(each[1:]) for each in (found, expected)), strict=True):
        np.testing.assert_allclose(a, b, tolerance, tolerance * np.median(abs(b)) + tolerance / 50)


SAMPLED, UNIFORMIZED = {"outcomes": "sampled"}, {"dynamics": "uniformized"}
FAMILY = {"id": "MTDFamily-v0", "num_scenarios": 3}


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"scenario": EVERY_LAW, "reward": "relative"},
        {"scenario": NO_PARETO, "reward": "advantage", **SAMPLED, **UNIFORMIZED},
        {"scenario": shared_scenario(3), "reward": "cost"},
        {"scenario": "webapp-cve", **SAMPLED},
        {"family": "stack", "n": 4, "reward": "relative", **FAMILY, **UNIFORMIZED},
        {"family": own_family, "observe": "outcome", **FAMILY},
    ],
    ids=["every law", "sampled", "shared", "shared, sampled", "shown family", "hidden family"],
)
def test_both_forms_play_alike(options, x64):
    assert_equal(*both(x64, **options), x64)


def test_a_long_log_has_pieces_of_its_own_and_one_period_needs_none(monkeypatch):
    monkeypatch.setattr(jax_params, "_MOST_SHARED_POLYNOMIALS", 0)
    assert_equal(*both(True, scenario=EVERY_LAW), True)
    fixed = document([attack_time("gamma")], [[0.1]], period={"min": 2, "max": 2})
    assert_equal(*both(False, scenario=fixed), False)


@pytest.mark.parametrize("x64", [False, True])
def test_each_laws_sampled_time_is_its_quantile(x64):
    u = np.random.default_rng(0).random(400, np.float32)
    with jax.enable_x64(x64):
        params = jax_env.make(scenario=EVERY_LAW, **SAMPLED)[1]
        draw = jax.vmap(
            jax.vmap(lambda k, u: rules._attack_time(params, 0, k, u), (None, 0)), (0, None)
        )
        found = jax.jit(draw)(jnp.arange(9), jnp.asarray(u, float))
    laws = [*(law for _, law in ATTACK_TIMES.values()), DISCRETE, stats.pareto(2)]
    for k, law in enumerate(laws):
        allowed = 1e-9 if x64 and k < 8 else 1e-4  # SciPy's continuous laws are interpolated
        np.testing.assert_allclose(found[k], law.ppf(u.astype(float)), allowed)


def rollout(env, params, actions, steps, count=4):
    def step(state, key):
        seen, state, *rest = env.step(key, state, actions[state.config], params)
        return state, (seen, *rest)

    def one_env(key):
        return jax.lax.scan(step, env.reset(key, params)[1], jax.random.split(key, steps))[1]

    return jax.jit(jax.vmap(one_env))(jax.random.split(KEY, count))


def test_rollouts_cost_what_evaluate_says_and_episodes_can_be_endless():
    best = solve("timing-8")
    env, params = jax_env.make(scenario="timing-8", max_episode_steps=None, **SAMPLED)
    actions = jnp.asarray(best.predict(np.eye(8))[0])
    _, _, terminated, truncated, info = rollout(copy.deepcopy(env), params, actions, 500, 400)
    assert isinstance(env, Environment) and not terminated.any() and not truncated.any()
    assert info["cost"][:, 20:].sum() / info["tau"][:, 20:].sum() == pytest.approx(best.cost, 0.02)


def test_episodes_are_truncated_and_a_family_then_draws_from_its_pool():
    env, params = jax_env.make(**FAMILY, n=3, max_episode_steps=3, legacy_step=True, flatten=True)
    seen, _, done, info = rollout(env, params, jnp.ones((3, 4)), 6, 50)
    assert done.tolist() == [[False, False, True] * 2] * 50 and not info["terminated"].any()
    assert set(np.ravel(info["scenario_seed"]).tolist()) == {1000, 1001, 1002}
    assert (info["scenario_seed"][:, 2] != info["scenario_seed"][:, 3]).any()
    assert env.observation_space(params).contains(seen[0, 0])
    flat = gym.wrappers.FlattenObservation(gym.make("MTDFamily-v0", n=3))
    start = {"scenario_seed": int(info["scenario_seed"][0, 0]), "config": int(info["config"][0, 0])}
    np.testing.assert_array_equal(seen[0, 0], flat.reset(options=start)[0])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_action_that_is_not_finite_is_never_played(bad):
    env, params = jax_env.make(reward="advantage", **SAMPLED)
    _, state = env.reset(KEY, params)
    state = env.step(KEY, state, jnp.ones(11), params)[1]
    for entry in (0, 10):
        _, after, reward, _, _, info = env.step(KEY, state, jnp.ones(11).at[entry].set(bad), params)
        assert np.isnan([reward, info["cost"], info["tau"]]).all() and info["target"] == -1
        jax.tree.map(
            np.testing.assert_array_equal, (after.config, after.sums), (state.config, state.sums)
        )
    assert np.isnan(jax_env.exact_cost(params, jnp.ones((10, 11)).at[3, 2].set(bad)))


@pytest.mark.parametrize("scenario", [EVERY_LAW, shared_scenario(3)], ids=["every law", "shared"])
def test_the_exact_cost_and_its_gradient(scenario):
    def cost(actions):
        return evaluate(scenario, lambda seen: actions[seen.argmax()]).cost

    n, rng = scenario.n, np.random.default_rng(0)
    actions, direction = rng.uniform(-0.9, 0.9, (2, n, n + 1))
    with jax.enable_x64(True):
        params = jax_env.make(scenario=scenario)[1]
        scored = jax.jit(jax.vmap(jax.value_and_grad(jax_env.exact_cost, 1), (None, 0)))
        (found,), (gradient,) = map(np.asarray, scored(params, actions[None]))
    assert found == pytest.approx(cost(actions), 1e-9)
    slope = (cost(actions + 1e-6 * direction) - cost(actions - 1e-6 * direction)) / 2e-6
    assert (gradient * direction).sum() == pytest.approx(slope, 1e-5)


def test_a_nearly_decomposable_chain_keeps_its_digits_in_float32():
    never = [{"distribution": "deterministic", "value": 9}] * 2
    plain = document(never, [[1, 0], [0, 5]], min_probability=1e-12)
    actions = jnp.array([[1.0, -1, 1], [-1, 1, 1]])
    assert jax_env.exact_cost(jax_env.make(scenario=plain)[1], actions) == pytest.approx(0.6, 1e-5)


def test_jax_functions_are_scored_as_they_are():
    weights = jax.random.normal(KEY, (63, 4)) / 8
    table = np.asarray(weights[:3])
    right = split_gap(random_scenario(seed=0, n=3), lambda seen: np.tanh(seen @ table)).gap
    for score in (split_gap, explain):
        found = score(
            random_scenario(seed=0, n=3), jax.jit(lambda seen: jnp.tanh(seen @ weights[:3]))
        )
        assert found.gap == pytest.approx(right, 1e-4)
    flat = jax.jit(lambda seen: jnp.tanh(seen[-3:] @ weights[:3]))
    assert held_out(flat, n=3, count=1).mean == pytest.approx(right, 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"attacker": "quantal"}, "attacker is quantal.*only best-response"),
        ({"render_mode": "ansi"}, "render_mode is not offered"),
        ({"outcome": "sampled"}, "did you mean 'outcomes'"),
        ({"id": "MTD-v1"}, "did you mean 'MTD-v0'"),
        ({"id": "MTDFamily-v0", "reward": "advantage"}, "waste would pay"),
        ({"id": "MTDFamily-v0", "num_scenarios": 10**9}, "lower num_scenarios"),
        ({"scenario": document([attack_time("gamma")], [[1e50]])}, "jax_enable_x64"),
    ],
)
def test_what_is_missing_is_named(options, message):
    with pytest.raises(InputError, match=message):
        jax_env.make(**options)


def test_wrong_shapes():
    env, params = jax_env.make()
    with pytest.raises(InputError, match=r"expected \(11,\)"):
        env.step(KEY, env.reset(KEY, params)[1], jnp.ones(10), params)
    with pytest.raises(InputError, match="one action for each state"):
        jax_env.exact_cost(params, jnp.ones(11))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:tensorflow_probability")  # under Rejax
def test_the_manuals_code_prints_what_it_says(repository, capsys):
    code = "\n".join(re.findall(r"```py\n(.*?)```", (repository / "docs/jax.md").read_text(), re.S))
    exec(code, {})
    promised = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_rejax_beats_proportional_sampling_with_every_seed(repository):
    command = [sys.executable, repository / "examples/pipelines/train_rejax.py"]
    lines = subprocess.check_output(command, text=True).splitlines()
    assert len(lines) == 2
    for line in lines:
        *gaps, usual = map(float, re.findall(r"([\d.]+)%", line))
        assert len(gaps) == 3 and max(gaps) < usual

"""Replaced parameters, explicit resets and extreme options are played rightly, or warned of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.wrappers.gym import GymnaxToGymWrapper
from oracles import document
from scipy import stats

from mtd_gym import InputError, evaluate, jax_env
from mtd_gym.utils.errors import DoubtWarning

KEY = jax.random.key(0)
COSTS = np.array([[0.1, 0.3], [0.2, 0.05]])
ACTIONS = np.array([[0.5, -0.2, 0.3], [0.1, 0.9, 0.8]])
FAMILY = {"id": "MTDFamily-v0", "n": 2, "num_scenarios": 2}


def scenario(mean=1.0, shape=2.0, costs=COSTS, **keys):
    times = [
        {"distribution": "exponential", "mean": mean},
        {"distribution": "gamma", "shape": shape, "scale": 0.5},
    ]
    return document(times, costs, **keys)


def outputs(env, params, steps=20):
    """The observations, rewards and truncations of some steps with the longest period."""
    action = jnp.ones(env.action_space(params).shape)

    def step(state, key):
        seen, state, reward, _, truncated, _ = env.step(key, state, action, params)
        return state, (seen, reward, truncated)

    return jax.lax.scan(step, env.reset(KEY, params)[1], jax.random.split(KEY, steps))[1]


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("law_parameters", {"mean": 3.0, "shape": 0.7}),
        ("bounds", {"period": {"min": 0.5, "max": 20}}),
        ("bounds", {"min_probability": 0.2}),
        ("migration_cost", {"costs": 2 * COSTS}),
    ],
)
def test_a_replaced_field_gives_the_changed_scenario(field, changes):
    env, params = jax_env.make(scenario=scenario(), outcomes="sampled")
    _, wanted = jax_env.make(scenario=scenario(**changes), outcomes="sampled")
    replaced = params.replace(**{field: getattr(wanted, field)})
    right = evaluate(scenario(**changes), lambda seen: ACTIONS[seen.argmax()]).cost
    assert jax.jit(jax_env.exact_cost)(replaced, ACTIONS) == pytest.approx(right, 1e-4)
    np.testing.assert_allclose(outputs(env, replaced)[1], outputs(env, wanted)[1], 1e-4)


def test_tables_that_cannot_follow_are_warned_of():
    _, params = jax_env.make(scenario=scenario())
    with pytest.warns(DoubtWarning, match="law_parameters.*under jit"):
        jax.jit(lambda x: params.replace(law_parameters=x * params.law_parameters))(3.0)
    with pytest.warns(DoubtWarning, match="mean is -1"):
        params.replace(law_parameters=-params.law_parameters)
    _, params = jax_env.make(scenario=document([stats.pareto(2)], [[0.1]]))
    with pytest.warns(DoubtWarning, match="from SciPy"):
        params.replace(bounds=2 * params.bounds)
    _, params = jax_env.make(**FAMILY)
    with pytest.warns(DoubtWarning, match="still show the old loss_rates"):
        params.replace(loss_rates=2 * params.loss_rates)


def test_costs_can_be_batched_but_need_their_first_axis():
    _, params = jax_env.make(scenario=scenario())
    batched = params.replace(migration_cost=jnp.stack([COSTS[None], 2 * COSTS[None]]))
    axes = jax.tree.map(lambda _: None, params).replace(migration_cost=0)
    costs = jax.jit(jax.vmap(jax_env.exact_cost, (axes, None)))(batched, ACTIONS)
    right = evaluate(scenario(costs=2 * COSTS), lambda seen: ACTIONS[seen.argmax()]).cost
    assert costs[1] == pytest.approx(right, 1e-4)
    with pytest.warns(DoubtWarning, match=r"give it the shape \(1, 2, 2\)"):
        jax.jit(jax_env.exact_cost)(params.replace(migration_cost=jnp.array(COSTS)), ACTIONS)


@pytest.mark.parametrize(("limit", "ends"), [(-1, 0), (None, 0), (5, 4)])
def test_a_replaced_time_limit(limit, ends):
    env, params = jax_env.make(scenario=scenario())
    assert outputs(env, params.replace(max_steps_in_episode=limit))[2].sum() == ends


def test_another_scenarios_parameters_play_as_in_their_own_environment():
    options = {"outcomes": "sampled", "reward": "advantage", "max_episode_steps": 3}
    env, _ = jax_env.make(scenario="paper-5", **options)
    own_env, params = jax_env.make(scenario="webapp-cve", **options)  # with several attackers
    jax.tree.map(np.testing.assert_array_equal, outputs(env, params), outputs(own_env, params))
    assert env.observation_space(params).shape == own_env.observation_space().shape


def test_parameters_of_another_kind_are_named():
    family, pool = jax_env.make(**FAMILY)
    env, params = jax_env.make(scenario=scenario())
    with pytest.raises(InputError, match="n = 5, but this family has n = 2"):
        family.reset(KEY, jax_env.make(**FAMILY | {"n": 5})[1])
    with pytest.raises(InputError, match="outcomes='sampled'"):
        outputs(jax_env.make(scenario=scenario(), outcomes="sampled")[0], params)
    with pytest.warns(DoubtWarning, match="only their first scenario"):
        env.reset(KEY, pool)
    with pytest.warns(DoubtWarning, match="other observations"):
        jax_env.make(**FAMILY, observe="outcome")[0].reset(KEY, pool)


def play_episodes(**options):
    adapted = GymnaxToGymWrapper(*jax_env.make(scenario=scenario(), **options))
    for _ in range(4):
        adapted.reset()
        adapted.step(np.ones(3))


def test_repeated_resets_warn_once_if_the_reward_learns():
    play_episodes(reward="rate")
    for reward in ("relative", "advantage"):
        with pytest.warns(DoubtWarning, match="each reset wipes") as caught:
            play_episodes(reward=reward)
        assert len(caught) == 1


def test_an_endless_family_is_warned_of():
    with pytest.warns(DoubtWarning, match="keep max_episode_steps"):
        jax_env.make(**FAMILY, max_episode_steps=None)
    jax_env.make(**FAMILY | {"num_scenarios": 1}, max_episode_steps=None)


def test_a_huge_memory_plays_like_a_long_one():
    huge, long = (
        outputs(*jax_env.make(scenario=scenario(), reward="advantage", memory=memory))[1]
        for memory in (10**12, 10**7)
    )
    np.testing.assert_allclose(huge, long, atol=1e-4)


def test_an_action_that_is_not_finite_takes_no_time():
    env, params = jax_env.make(scenario=scenario(), max_episode_steps=1)
    _, state = env.reset(KEY, params)
    _, after, _, _, truncated, _ = env.step(KEY, state, jnp.full(3, jnp.nan), params)
    assert (after.time, after.config, truncated) == (0, state.config, False)


def test_weights_that_are_all_at_the_bottom_have_no_gradient():
    _, params = jax_env.make(scenario=scenario())
    actions = jnp.array(ACTIONS).at[0, :2].set(-1)
    gradient = jax.jit(jax.grad(jax_env.exact_cost, 1))(params, actions)
    assert gradient[0, :2].tolist() == [0, 0]
    assert np.isfinite(gradient).all() and gradient[0, 2] != 0


def test_rare_sampled_losses_give_the_wrappers_warning():
    config = {"attack_time": {"distribution": "exponential", "mean": 1e4}, "loss_rate": 1e4}
    rare = {"configurations": [config] * 2, "migration_cost": [[0.125] * 2] * 2}
    with pytest.warns(DoubtWarning, match="favours periods that are too long; pass memory="):
        jax_env.make(scenario=rare, reward="advantage", outcomes="sampled")
    jax_env.make(scenario=rare, reward="advantage")


def test_bounds_may_be_replaced_by_a_tuple():
    _, params = jax_env.make(scenario=scenario())
    replaced = params.replace(bounds=(0.5, np.log(40), 0.01))
    wanted = scenario(period={"min": 0.5, "max": 20})
    right = evaluate(wanted, lambda seen: ACTIONS[seen.argmax()]).cost
    assert jax_env.exact_cost(replaced, ACTIONS) == pytest.approx(right, 1e-4)

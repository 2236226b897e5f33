"""``MTD-v0`` and ``MTDFamily-v0`` for gymnax, and a policy's exact cost as a JAX function.

This module needs the extra ``jax``. The implementation is in ``mtd_gym/env/jax``.
"""

from typing import Any

from mtd_gym.utils.errors import InputError, require_extra, warn

require_extra("gymnax", "jax", "mtd_gym.jax_env")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402

from mtd_gym.env.batch import EnvBatch  # noqa: E402
from mtd_gym.env.family.batch import FamilyBatch  # noqa: E402
from mtd_gym.env.family.definition import EPISODE_STEPS, FIRST_TRAINING_SEED, Family  # noqa: E402
from mtd_gym.env.family.environments import with_family  # noqa: E402
from mtd_gym.env.jax import rules  # noqa: E402
from mtd_gym.env.jax.environment import ENDLESS, JaxEnv  # noqa: E402
from mtd_gym.env.jax.params import EnvParams, check_shapes  # noqa: E402
from mtd_gym.env.rewards import warn_if_losses_are_rare  # noqa: E402
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, attacker_label, checked_attacker  # noqa: E402
from mtd_gym.game.step import Rules  # noqa: E402
from mtd_gym.scenario import DEFAULT, Scenario  # noqa: E402
from mtd_gym.utils import fields  # noqa: E402
from mtd_gym.utils.memory import require_memory  # noqa: E402
from mtd_gym.wrappers import NO_ADVANTAGE_IN_A_FAMILY  # noqa: E402

__all__ = ["exact_cost", "make"]

# The default of `make`'s argument `memory` for each reward. The first two rewards keep no
# estimates, so their value is only a placeholder.
_DEFAULT_MEMORY = {"rate": 2, "cost": 2, "relative": 1000, "advantage": 200}
_DEFAULT_POOL_SIZE = 1024
# Estimates of the RAM that one scenario of a pool takes.
_BYTES_PER_ATTACK = 20_000
_BYTES_PER_MOVE = 60


def make(
    id: str = "MTD-v0",
    *,
    reward: str = "rate",
    memory: int | None = None,
    max_episode_steps: int | None = EPISODE_STEPS,
    flatten: bool = False,
    legacy_step: bool = False,
    **options: Any,
) -> tuple[JaxEnv, EnvParams]:
    """Make a gymnax 1.x environment. Its numbers are float64 if x64 is on when you call this.

    Args:
        id: ``"MTD-v0"`` for one scenario, or ``"MTDFamily-v0"`` for a new one in each episode.
        reward: ``"rate"``, ``"cost"``, ``"relative"`` or ``"advantage"``, as defined below. The
            last two are those of the wrappers ``RelativeCost`` and ``AdvantageReward``. A family
            does not offer ``"advantage"``.
        memory: How far the reward's estimates look back: 1,000 steps by default for
            ``"relative"``, and 200 visits to each state for ``"advantage"``.
        max_episode_steps: The time limit; −1 or ``None`` makes episodes endless. A family
            draws a scenario only when an episode starts, so it needs a limit.
        flatten: Give a family's observation as one array, as ``FlattenObservation`` would.
        legacy_step: Let ``step`` return five values, with one ``done``.
        **options: Any of these, as ``gym.make`` takes them:

            - ``scenario``: A built-in name, a path, a dict or a ``Scenario``; ``"paper-10"`` by
              default.
            - ``outcomes``: ``"expected"``, the default, charges each step's expected cost.
              ``"sampled"`` draws the attack, and charges what happened.
            - ``dynamics``: ``"semi-markov"``, the default, makes a move in every step.
              ``"uniformized"`` makes it only with probability shortest period / chosen period.
            - For a family, in place of ``scenario``: ``family``, ``n``, ``observe``, ``nu``,
              ``spread``, ``max_attacks``, and ``num_scenarios``. The last is the size of the pool
              of scenarios, and 1,024 by default.

    Returns:
        The environment and its parameters. Its ``reset`` and ``step`` work under ``jit``, ``vmap``
        and ``scan``.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from mtd_gym import jax_env
        >>> env, params = jax_env.make("MTD-v0", scenario="paper-5")
        >>> reset_key, step_key = jax.random.split(jax.random.key(0))
        >>> observation, state = env.reset(reset_key, params)
        >>> action = jnp.ones(6)  # uniform moves, and the longest period
        >>> observation, state, reward, terminated, truncated, info = env.step(
        ...     step_key, state, action, params
        ... )
        >>> observation.shape, round(float(info["tau"]), 2)
        ((5,), 5.0)
        >>> bool(jnp.isclose(reward, -info["cost"] / info["tau"]))
        True
    """
    is_family = fields.choice(id, "id", ("MTD-v0", "MTDFamily-v0")) == "MTDFamily-v0"
    reward = fields.choice(reward, "reward", _DEFAULT_MEMORY)
    if memory is None:
        memory = _DEFAULT_MEMORY[reward]
    memory = fields.whole(memory, "memory", least=2)
    max_steps = ENDLESS
    if max_episode_steps not in (None, -1):
        max_steps = fields.whole(max_episode_steps, "max_episode_steps", least=1, most=ENDLESS - 1)

    if is_family:
        if reward == "advantage":
            raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
        # This puts the family under the key "scenario".
        options = with_family(options.pop("family", "paper-a"), options)
    _require_supported(options.pop("attacker", BEST_RESPONSE), options.pop("render_mode", None))
    fields.mapping(options, [], ["scenario", "outcomes", "dynamics"])
    outcomes = options.get("outcomes", "expected")
    dynamics = options.get("dynamics", "semi-markov")
    game_rules = Rules.of(outcomes, dynamics, "rate")  # `JaxEnv` computes its own reward

    if is_family:
        batch = _scenario_pool(options["scenario"], game_rules)
        if max_steps == ENDLESS and batch.count > 1:
            warn(
                "with endless episodes, each environment stays in the first of the family's "
                f"{batch.count:,} scenarios that it draws; keep max_episode_steps, also for Rejax "
                "and PureJaxRL"
            )
    else:
        batch = EnvBatch(Scenario.load(options.get("scenario", DEFAULT)), 1, game_rules)
        if reward == "advantage" and game_rules.sampled:
            warn_if_losses_are_rare(batch.scenario, memory)
    env = JaxEnv(
        batch,
        reward=reward,
        memory=memory,
        max_steps=max_steps,
        flatten=bool(flatten),
        legacy_step=bool(legacy_step),
    )
    return env, env.default_params


# So that `help(make)` also explains the task, the spaces, the reward, the infos and the episodes.
make.__doc__ = f"{make.__doc__}\n    {JaxEnv.__doc__}"


def _require_supported(given_attacker: object, render_mode: object) -> None:
    """Raise an error for the options of ``gym.make`` that the JAX form does not offer."""
    attacker = checked_attacker(given_attacker)
    if attacker != checked_attacker(BEST_RESPONSE):
        raise InputError(
            f"attacker is {attacker_label(attacker)}, but the JAX form has only {BEST_RESPONSE}; "
            "use gym.make_vec for the others"
        )
    if render_mode is not None:
        raise InputError(
            "render_mode is not offered by the JAX form; use gym.make to watch an environment"
        )


def _scenario_pool(family: Family, game_rules: Rules) -> EnvBatch:
    """A NumPy batch with one sub-environment in each of the family's first training scenarios."""
    count = _DEFAULT_POOL_SIZE if family.num_scenarios is None else family.num_scenarios
    bytes_each = _BYTES_PER_ATTACK * family.attacks + _BYTES_PER_MOVE * family.first.n**2
    require_memory(count * bytes_each, f"a pool of {count:,} scenarios", "lower num_scenarios")
    batch = FamilyBatch(family, count, game_rules)
    draws = np.zeros((count, 2))  # the seeds are given, and the first states do not matter
    batch.start(batch.rows, draws, {"scenario_seed": FIRST_TRAINING_SEED + batch.rows})
    return batch


def exact_cost(params: EnvParams, actions: jax.Array) -> jax.Array:
    """The long-run cost per unit time of a deterministic policy, as in :func:`mtd_gym.evaluate`.

    That is π·c / π·τ, where c is the expected cost of a step from each state, τ is its period, and
    π is the stationary distribution of the policy's moves. The function works under ``jit``,
    ``vmap`` and ``grad``. Where attacks tie, the gradient is their mean.

    Args:
        params: The parameters that :func:`make` returned for ``MTD-v0``.
        actions: The policy's action in each of the n states, with shape (n, n + 1).

    Returns:
        The cost per unit time, a scalar. It is NaN if an action is not finite.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from mtd_gym import jax_env
        >>> env, params = jax_env.make("MTD-v0", scenario="paper-10")
        >>> actions = jnp.ones((10, 11))  # uniform moves and the longest period, in every state
        >>> cost_and_gradient = jax.jit(jax.value_and_grad(jax_env.exact_cost, argnums=1))
        >>> cost, gradient = cost_and_gradient(params, actions)
        >>> round(float(cost), 3), gradient.shape
        (0.244, (10, 11))
    """
    if not isinstance(params, EnvParams) or params.is_family:
        raise InputError("params must be those of an MTD-v0; score a family's agent with held_out")
    check_shapes(params)
    n = params.migration_cost.shape[1]
    actions = jnp.asarray(actions)
    if actions.shape != (n, n + 1):
        raise InputError(
            f"actions has shape {actions.shape}, expected {(n, n + 1)}: one action for each state"
        )

    def step_cost(state: jax.Array, p: jax.Array, tau: jax.Array) -> jax.Array:
        period = rules.expected_period(params, scenario_index=0, state=state, p=p, tau=tau)
        return period.attack_loss + period.migration_cost

    transitions, periods = jax.vmap(lambda action: rules.decode(params, action))(actions)
    costs = jax.vmap(step_cost)(jnp.arange(n), transitions, periods)
    visits = rules.stationary_weights(transitions)
    return (visits * costs).sum() / (visits * periods).sum()

"""Both environments for gymnax, and a policy's exact cost inside a JAX graph."""

from typing import Any

from mtd_gym.utils.errors import InputError, require_extra

require_extra("gymnax", "jax", "mtd_gym.jax_env")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402

from mtd_gym.env.batch import EnvBatch  # noqa: E402
from mtd_gym.env.family.batch import FamilyBatch  # noqa: E402
from mtd_gym.env.family.definition import EPISODE_STEPS, FIRST_TRAINING_SEED  # noqa: E402
from mtd_gym.env.family.environments import with_family  # noqa: E402
from mtd_gym.env.jax import rules  # noqa: E402
from mtd_gym.env.jax.environment import ENDLESS, JaxEnv  # noqa: E402
from mtd_gym.env.jax.params import EnvParams  # noqa: E402
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, attacker_label, checked_attacker  # noqa: E402
from mtd_gym.game.step import Rules  # noqa: E402
from mtd_gym.scenario import DEFAULT, Scenario  # noqa: E402
from mtd_gym.utils import fields  # noqa: E402
from mtd_gym.utils.memory import require_memory  # noqa: E402
from mtd_gym.wrappers import NO_ADVANTAGE_IN_A_FAMILY  # noqa: E402

__all__ = ["exact_cost", "make"]

_MEMORY = {"rate": 2, "cost": 2, "relative": 1000, "advantage": 200}
_POOL = 1024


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
        id: ``"MTD-v0"`` or ``"MTDFamily-v0"``.
        reward: ``"rate"`` or ``"cost"``, as in ``MTD-v0``. Or ``"relative"`` or ``"advantage"``, as
            ``RelativeCost`` and ``AdvantageReward`` pay; each game then learns its own estimates.
        memory: That of those wrappers, and by default theirs.
        max_episode_steps: The time limit; −1 or ``None`` makes episodes endless.
        flatten: Give a family's observation as one array, as ``FlattenObservation`` would.
        legacy_step: Let ``step`` return five values, with one ``done``.
        **options: ``scenario``, ``outcomes`` and ``dynamics``. For a family, its arguments in place
            of ``scenario``; ``num_scenarios`` is the size of the pool, and 1,024 by default.

    Returns:
        The environment and its parameters.
    """
    is_family = fields.choice(id, "id", ("MTD-v0", "MTDFamily-v0")) == "MTDFamily-v0"
    reward = fields.choice(reward, "reward", _MEMORY)
    memory = fields.whole(_MEMORY[reward] if memory is None else memory, "memory", least=2)
    limit = ENDLESS
    if max_episode_steps not in (None, -1):
        limit = fields.whole(max_episode_steps, "max_episode_steps", 1, ENDLESS - 1)
    if is_family and reward == "advantage":
        raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
    if is_family:
        options = with_family(options.pop("family", "paper-a"), options)
    _refuse_what_is_missing(options)
    fields.mapping(options, [], ["scenario", "outcomes", "dynamics"])
    chosen = options.get("outcomes", "expected"), options.get("dynamics", "semi-markov")
    games = _games(options.get("scenario", DEFAULT), Rules.of(*chosen, "rate"), is_family)
    env = JaxEnv(games, reward, memory, limit, bool(flatten), bool(legacy_step))
    return env, env.default_params


def _refuse_what_is_missing(options: dict[str, Any]) -> None:
    attacker = checked_attacker(options.pop("attacker", BEST_RESPONSE))
    if attacker != checked_attacker(BEST_RESPONSE):
        raise InputError(
            f"attacker is {attacker_label(attacker)}, but the JAX form has only {BEST_RESPONSE}; "
            "use gym.make_vec for the others"
        )
    if options.pop("render_mode", None) is not None:
        raise InputError("render_mode is not offered by the JAX form; use gym.make to watch a game")


def _games(source: Any, played_by: Rules, is_family: bool) -> EnvBatch:
    if not is_family:
        return EnvBatch(Scenario.load(source), 1, played_by)
    count = source.num_scenarios or _POOL
    size = count * (20_000 * source.attacks + 60 * source.first.n**2)
    require_memory(size, f"a pool of {count:,} scenarios", "lower num_scenarios")
    games = FamilyBatch(source, count, played_by)
    games.start(
        games.rows, np.zeros((count, 2)), {"scenario_seed": FIRST_TRAINING_SEED + games.rows}
    )
    return games


def exact_cost(params: EnvParams, actions: jax.Array) -> jax.Array:
    """A deterministic policy's Σc / Στ, as :func:`mtd_gym.evaluate` gives it.

    It works under ``jit``, ``vmap`` and ``grad``. Where attacks tie, the gradient is their mean.

    Args:
        params: Those of an ``MTD-v0``.
        actions: The policy's action in each state, with the shape (n, n + 1).

    Returns:
        The cost per unit time. It is NaN if an action is not finite.
    """
    if not isinstance(params, EnvParams) or params.is_family:
        raise InputError("params must be those of an MTD-v0; score a family's agent with held_out")
    n, actions = params.migration_cost.shape[1], jnp.asarray(actions)
    if actions.shape != (n, n + 1):
        raise InputError(
            f"actions has shape {actions.shape}, expected {(n, n + 1)}: one action for each state"
        )
    game: Any = 0
    p, tau = jax.vmap(lambda action: rules.decode(params, action))(actions)
    parts = jax.vmap(lambda *decision: rules.expected(params, game, *decision))(
        jnp.arange(n), p, tau
    )
    visits = rules.stationary(p)
    return (visits * (parts["attack_loss"] + parts["migration_cost"])).sum() / (visits * tau).sum()

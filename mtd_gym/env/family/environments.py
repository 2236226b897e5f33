"""The single and the vector form of ``MTDFamily-v0``."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from mtd_gym.env.base import EnvBase
from mtd_gym.env.family.batch import LARGEST_INT64, FamilyBatch
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import space_of
from mtd_gym.env.single import MTDEnv
from mtd_gym.env.vector import MTDVectorEnv, with_mask_keys
from mtd_gym.game.outcome import INFO, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.interop.calling import flattened
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.utils.errors import InputError

FamilyLike = str | Callable[[int], ScenarioLike] | Family
_FAMILY_ARGUMENTS = ("n", "observe", "num_scenarios", "nu", "spread", "max_attacks")


def with_family(family: FamilyLike, arguments: dict[str, Any]) -> dict[str, Any]:
    """Turn the arguments of MTDFamily-v0 into those of MTD-v0, with a `Family` as ``scenario``."""
    for_family = {key: value for key, value in arguments.items() if key in _FAMILY_ARGUMENTS}
    for_env = {key: value for key, value in arguments.items() if key not in _FAMILY_ARGUMENTS}
    if not isinstance(family, Family):
        family = Family.of({"family": family, **for_family})
    if "scenario" in for_env:
        raise InputError("scenario is for MTD-v0; give family, which may be a function of a seed")
    if family.observe == "outcome":
        for_env.setdefault("outcomes", "sampled")
        if for_env["outcomes"] != "sampled":
            raise InputError("observe='outcome' shows what happened, so outcomes must be 'sampled'")
    return for_env | {"scenario": family}


class _FamilyBase(EnvBase):
    """Makes an environment of ``MTD-v0`` play a `FamilyBatch`, and observe a dict."""

    _batch: FamilyBatch

    def _new_batch(
        self, scenario: Family, size: int, rules: Rules, attacker: object
    ) -> FamilyBatch:
        return FamilyBatch(scenario, size, rules, attacker)

    def _restored_batch(self, state: Mapping[str, Any]) -> FamilyBatch:
        return FamilyBatch.from_state(state)

    def _single_observation_space(self) -> gym.Space:
        return space_of(self.family)

    @property
    def family(self) -> Family:
        """The family from which the scenarios are drawn."""
        return self._batch.family


class FamilyEnv(_FamilyBase, MTDEnv):
    """Moving target defense with a new scenario in every episode, to test generalisation.

    Make it with ``gym.make("mtd_gym:MTDFamily-v0")``.

    **The task.** A system runs one of n configurations. In each step the defender gives a
    probability p_j, of at least α, for each next configuration j, and the period τ for which it
    will run. Moving from i to j costs m_ij. An attacker who knows p and τ attacks the most
    promising configuration. The *exposure* w_j(τ) is the expected loss if it attacks j while j
    runs, so a period costs, in expectation::

        c = max_j p_j w_j(τ) + Σ_j p_j m_ij

    The objective is the least cost per unit time, Σc / Στ. Each reset draws a *scenario*, which
    gives m and w. All scenarios of a family share n, α and the bounds on τ.

    **Observation.** A dict of flat arrays. ``state`` is the configuration that ran last, one-hot.
    With ``observe="scenario"``, the default, the agent also sees these, flattened row by row:

    - ``migration_cost``: the n × n matrix m, in which row i has the costs of moving from i.
    - ``exposure``: 16 × n, each w_j at 16 periods that are log-spaced between the bounds.
    - ``bounds``: the shortest period, the longest period and α.

    Where attacks are not one for each configuration, as in the family ``stack``, or where
    ``max_attacks`` is given, three more keys describe the K attacks of the Y attackers. A scenario
    with fewer attacks is padded with zeros.

    - ``attack_exposure``: 16 × K, each attack's expected loss if it affects what runs.
    - ``affects``: K × n, 1 where the attack affects the configuration.
    - ``attackers``: K × Y, the probability that the attacker comes if it has the attack, or else 0.

    With ``observe="outcome"`` the scenario is hidden, and the agent sees the last period, or zeros
    at the start of an episode:

    - ``previous``, ``p`` and ``tau``: the state before it, one-hot, and the decision made there.
    - ``target``: the attack that was made, one-hot.
    - ``compromised``, ``attack_loss`` and ``migration_cost``: one number each, as in the info.

    **Action.** ``Box(-1, 1, (n + 1,))``: n weights, and then the period. With each entry x clipped
    and mapped to u = (x + 1) / 2::

        p_j = α + (1 − nα) u_j / (u_1 + ... + u_n)
        τ = min_period × (max_period / min_period) ** u_(n+1)

    **Reward.** −c / τ by default. Episode return is not the objective, so score an agent with
    :func:`mtd_gym.agents.held_out`.

    **Info.** ``config`` (the new state), ``target`` (the attack), ``tau``, ``cost`` with its parts
    ``attack_loss`` and ``migration_cost``, ``compromised`` (a time), and ``scenario_seed``.

    **Episodes.** A reset draws a configuration, and a scenario seed from 1,000 up; the seeds below
    that are held out for scoring. The options ``config`` and ``scenario_seed`` choose them instead.
    Episodes never terminate, and ``gym.make`` truncates them after 200 steps.

    Args:
        family: ``"paper-a"`` (the default), another family of :func:`mtd_gym.random_scenario`, or a
            function from a seed to a scenario.
        n: The number of configurations: 10 by default, or what the function gives.
        observe: ``"scenario"`` shows the scenario. ``"outcome"`` hides it, and samples outcomes.
        num_scenarios: Resets draw from only this many scenario seeds. By default, from 2³¹.
        nu: The mean attack time of the family ``paper-b``.
        spread: How far the migration costs of the family ``paper-c`` lie from their mean.
        max_attacks: The most attacks in any of a function's scenarios, if their number varies.
        **arguments: ``n`` to ``max_attacks`` above, and all those of ``MTD-v0`` but ``scenario``.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtd_gym:MTDFamily-v0", family="timing", n=4)
        >>> observation, info = env.reset(seed=0, options={"scenario_seed": 7})
        >>> {key: len(values) for key, values in observation.items()}
        {'bounds': 3, 'exposure': 64, 'migration_cost': 16, 'state': 4}
        >>> env.unwrapped.scenario.name
        'timing-n4-seed7'
    """

    def __init__(self, family: FamilyLike = "paper-a", **arguments: Any) -> None:
        super().__init__(**with_family(family, arguments))

    def _observation_reward_info(
        self, outcome: Outcome
    ) -> tuple[dict[str, np.ndarray], float, dict[str, float]]:
        one_hot_state, reward, info = super()._observation_reward_info(outcome)
        seed = self._batch.seeds.item()
        if seed > LARGEST_INT64:
            seed = np.uint64(seed)  # Gymnasium's vectors would put a Python integer into an int64
        info["scenario_seed"] = seed
        return self._batch.observations.single(one_hot_state), reward, info


class FamilyVectorEnv(_FamilyBase, MTDVectorEnv):
    """Many copies of ``MTDFamily-v0`` in one array, each with a scenario of its own.

    Make it with ``gym.make_vec("mtd_gym:MTDFamily-v0", num_envs=...)``. Seed for seed, it returns
    what Gymnasium's ``SyncVectorEnv`` of single environments returns.

    **The task.** In each sub-environment, a system runs one of n configurations. The defender gives
    a probability for each next configuration, and the period τ for which it will run. An attacker
    who knows both attacks the most promising configuration. The cost c of a period is the loss from
    that attack plus the cost of the move, and the objective is the least Σc / Στ. The costs and the
    attack times are drawn anew for every episode.

    **Observations.** A dict of arrays with a row for each sub-environment. ``state`` is the
    configuration that ran last, one-hot. By default the other keys show the scenario, flattened:

    - ``migration_cost``: n × n, the cost of moving from the row's configuration to the column's.
    - ``exposure``: 16 × n, the expected loss if a configuration is attacked while it runs, at 16
      log-spaced periods.
    - ``bounds``: min_period, max_period, and the floor α on every probability.

    With ``observe="outcome"`` they show the last period instead. :class:`mtd_gym.env.FamilyEnv` has
    those keys, three more that some families add, and the formula for c.

    **Actions.** ``Box(-1, 1, (num_envs, n + 1))``: n weights, and then the period. With each entry
    x clipped and mapped to u = (x + 1) / 2, the probabilities p_j and the period are::

        p_j = α + (1 − nα) u_j / (u_1 + ... + u_n)
        τ = min_period × (max_period / min_period) ** u_(n+1)

    **Rewards.** −c / τ by default, with shape (num_envs,). Episode return is not the objective, so
    score an agent with :func:`mtd_gym.agents.held_out`.

    **Infos.** Arrays of shape (num_envs,), each with Gymnasium's mask under ``_key``: ``config``
    (the new state), ``target`` (the attack), ``tau``, ``cost`` with its parts ``attack_loss`` and
    ``migration_cost``, ``compromised`` (a time), and ``scenario_seed``.

    **Episodes.** They never terminate, and ``gym.make_vec`` truncates them after 200 steps. The
    next step then resets that sub-environment to a scenario with a seed from 1,000 up. In
    ``reset``, the option ``scenario_seed`` is one seed for all, or one for each.

    Args:
        num_envs: The number of sub-environments.
        family: ``"paper-a"`` (the default), another family of :func:`mtd_gym.random_scenario`, or a
            function from a seed to a scenario.
        **arguments: The other arguments of ``MTDFamily-v0``, and ``autoreset_mode``.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtd_gym:MTDFamily-v0", num_envs=2, family="timing", n=4)
        >>> observations, infos = envs.reset(seed=0, options={"scenario_seed": [7, 8]})
        >>> [scenario.name for scenario in envs.unwrapped.scenarios]
        ['timing-n4-seed7', 'timing-n4-seed8']
    """

    _INFO_KEYS = with_mask_keys(*INFO, "scenario_seed")

    def __init__(self, num_envs: int = 1, family: FamilyLike = "paper-a", **arguments: Any) -> None:
        super().__init__(num_envs, **with_family(family, arguments))

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenario of each sub-environment. ``scenario`` is that of the first."""
        return [self._batch.scenario_of(env) for env in range(self.num_envs)]

    def _info_values(self, outcome: Outcome) -> list[np.ndarray]:
        return [*super()._info_values(outcome), self._batch.seeds.copy()]


class VectorFlat(gym.vector.VectorObservationWrapper):
    """Gymnasium's vector ``FlattenObservation`` for a family, without its slow loop over rows."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_observation_space = gym.spaces.flatten_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def observations(self, observations: Mapping[str, np.ndarray]) -> np.ndarray:
        return flattened(observations)

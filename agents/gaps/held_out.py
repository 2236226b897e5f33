"""Exact scores on scenarios that an agent never trained on."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.gaps.regret import RegretMeter
from mtd_gym.agents.gaps.split import Gap, split_against
from mtd_gym.agents.solver import optimum
from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import EPISODE_STEPS, FIRST_TRAINING_SEED, Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import generators
from mtd_gym.scenario.families import FAMILIES
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.guards import checked_rollout
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.scoring.table import tabulate_policy
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn
from mtd_gym.utils.memory import require_memory

_OTHER_GAME = "leave that out, or hand over the game that you mean as (agent, env)"
_TRAINING_DRAWS = 3  # for each held-out scenario, in the search for one that is in both sets


@dataclass(frozen=True)
class HeldOut:
    """An agent's scores on held-out scenarios.

    Attributes:
        mean: The mean of the gaps, or of the regrets.
        low: The lower end of a 95% interval for the family's mean; infinite for one scenario.
        high: The upper end.
        each: In the order of the scenarios' seeds, a :class:`Gap` for each, or with
            ``observe="outcome"`` the regret of its episode.
    """

    mean: float
    low: float
    high: float
    each: tuple[Any, ...]

    @classmethod
    def of(cls, each: Sequence[Any]) -> "HeldOut":
        values = np.array([score.gap if isinstance(score, Gap) else score for score in each])
        mean, margin = float(values.mean()), math.inf
        if len(values) > 1 and math.isfinite(mean):
            error = values.std(ddof=1) / math.sqrt(len(values))
            margin = float(special.stdtrit(len(values) - 1, 0.975) * error)
        return cls(mean, min(mean, 1e308) - margin, mean + margin, tuple(each))


def held_out(
    agent: Any,
    family: str | Callable[[int], Any] | None = None,
    *,
    n: int | None = None,
    observe: str | None = None,
    count: int = 100,
    max_episode_steps: int | None = None,
    seed: int = 0,
    encoding: str | None = None,
    wrap: Callable[[gym.Env], Any] | None = None,
    attacker: Any = BEST_RESPONSE,
    **arguments: Any,
) -> HeldOut:
    """Score an agent of ``MTDFamily-v0`` on the scenarios with seeds from 0 up.

    With ``observe="scenario"`` each score is the exact gap of the agent's policy. That policy is
    checked against play; if they differ, you get a warning and the regret of one episode instead.
    With ``observe="outcome"`` each score is the exact regret of one episode.

    Args:
        agent: An object with ``predict``, a torch module, a function, or a pair ``(agent, env)``.
            It acts through copies of its own wrappers, and keeps its ``state`` within an episode.
        family: As in ``MTDFamily-v0``. By default the one that the agent carries, or ``"paper-a"``.
            One that contradicts the agent's is an error, and so for ``n`` and ``observe``.
        n: The number of configurations.
        observe: ``"scenario"`` or ``"outcome"``. By default the agent's own, or the first.
        count: The number of scenarios, at most 1,000.
        max_episode_steps: The length of an episode. By default the agent's own, or 200.
        seed: Seeds the episodes.
        encoding: As in :func:`mtd_gym.evaluate`.
        wrap: As in :func:`mtd_gym.simulate`, for an ``MTDFamily-v0``.
        attacker: Whom the agent meets in its episodes. Scores stay against the best response.
        **arguments: ``nu``, ``spread`` and ``max_attacks``, as in ``MTDFamily-v0``.

    Returns:
        The mean with its interval, and each scenario's score.
    """
    fields.mapping(arguments, [], ["nu", "spread", "max_attacks", "num_scenarios"])
    player = AgentUnderTest(agent, encoding)
    drawn = _family_of(player, {"family": family, "n": n, "observe": observe, **arguments})
    seeds = range(fields.whole(count, "count", 1, FIRST_TRAINING_SEED))
    if max_episode_steps is not None:
        max_episode_steps = fields.whole(max_episode_steps, "max_episode_steps", least=1)
        _require_its_episodes(player, max_episode_steps)
    player.bind(drawn, wrap, max_episode_steps)
    scores = scores_on(player, drawn, seeds, fields.whole(seed, "seed"), attacker)
    warn_of_overlap(drawn, len(seeds))
    return HeldOut.of(scores)


def _family_of(player: AgentUnderTest, given: Mapping[str, Any]) -> Family:
    """What the agent carries, with the arguments that were given."""
    given = {key: value for key, value in given.items() if value is not None}
    if (own := player.family) is None:
        return Family.of({"family": "paper-a"} | given)
    values = {each.name: getattr(own, each.name) for each in dataclasses.fields(own)}
    if "family" not in given and str(own.family).startswith(":"):
        raise InputError(
            f"the agent was trained on the function {str(own.family)[1:]}; give it as family"
        )
    family = Family.of(values | given)
    if not plans_any_scenario(player.agent) and (
        family.observe != own.observe or not _same(family.first, own.first)
    ):
        raise InputError(
            f"the agent carries the family {own.name}, but the arguments ask for {family.name}; "
            + _OTHER_GAME
        )
    return family


def _require_its_episodes(player: AgentUnderTest, length: int) -> None:
    """The default length is nobody's choice, so another does not contradict it."""
    if player.episode_steps not in (None, EPISODE_STEPS, length):
        raise InputError(
            f"max_episode_steps is {length:,}, but the agent's episodes have "
            f"{player.episode_steps:,} steps; {_OTHER_GAME}"
        )


def _fingerprint(scenario: Scenario) -> bytes:
    w = scenario.attacks.exposure(scenario.log_periods(4))
    return scenario.migration_cost.tobytes() + w.tobytes()


def _same(first: Scenario, second: Scenario) -> bool:
    return _fingerprint(first) == _fingerprint(second)


def warn_of_overlap(family: Family, count: int) -> None:
    """A user's function may give one scenario for many seeds, as from a finite pool."""
    if family.family in FAMILIES:
        return
    draws = np.random.default_rng(0).random(_TRAINING_DRAWS * max(count, 30))
    trained_on = {_fingerprint(family.scenario(int(k))) for k in set(family.training_seeds(draws))}
    if seen := sum(_fingerprint(family.scenario(k)) in trained_on for k in range(count)):
        warn(
            f"at least {seen} of the {count} held-out scenarios also occur in training, so their "
            "scores may reward memory; let family give scenarios of their own to the seeds below "
            f"{FIRST_TRAINING_SEED:,}"
        )


def scores_on(
    player: AgentUnderTest,
    family: Family,
    seeds: Sequence[int],
    seed: int,
    attacker: Any = BEST_RESPONSE,
) -> list[Any]:
    """A Gap or a regret for each of these scenarios."""
    size, what = 32 * len(seeds) * family.first.n**2, f"{len(seeds):,} scenarios of this size"
    require_memory(size, what, "lower count or n")
    scenarios, numbers = [family.scenario(each) for each in seeds], np.array(seeds)
    if plans_any_scenario(player.agent):
        policies = [player.agent.policy_for(scenario) for scenario in scenarios]
        if family.observe == "scenario":
            return list(map(_gap, scenarios, policies))
        player = AgentUnderTest(_ByTable(policies)).bind(family, length=player.episode_steps)
    with generators.preserved(player.agent):
        generators.seed_all(seed % 2**32)
        if family.observe == "outcome":
            return _regrets(player, scenarios, numbers, seed, attacker)
        table = tabulate_policy(player, numbers)
        if table.doubt is None:
            return list(map(_gap, scenarios, map(Policy, table.p, table.tau, scenarios)))
        warn(
            "the agent does not play by one table in each scenario, as when it samples, or when it "
            "or its wrappers have memory; each gap is therefore the regret of one episode, with no "
            "where and when"
        )
        regrets = _regrets(player, scenarios, numbers, seed, attacker)
    optima = (optimum(scenario, grid=False).cost for scenario in scenarios)
    return [
        Gap(o * (1 + r), o, r, math.nan, math.nan) for o, r in zip(optima, regrets, strict=True)
    ]


def _gap(scenario: Scenario, policy: Policy) -> Gap:
    return split_against(optimum(scenario, grid=False).cost, scenario, policy)


def _regrets(
    player: AgentUnderTest, scenarios: list[Scenario], seeds: np.ndarray, seed: int, attacker: Any
) -> list[float]:
    """Of one episode in each scenario."""
    with checked_rollout(
        player, attacker=attacker, rows=len(seeds) if player.is_trusted else 1
    ) as loop:
        meters = [RegretMeter(batch_of(loop.envs[0]).rules.uniformized) for _ in scenarios]
        for numbers in loop.each_game(len(seeds), np.random.default_rng(seed), seeds):
            for seen in loop.play(player.episode_steps or EPISODE_STEPS):
                for row, k in zip(loop.rows, numbers, strict=True):
                    own = seen.env_indices == row
                    meters[k].add(scenarios[k], seen.states[own], seen.p[own], seen.tau[own])
    return [meter.regret for meter in meters]


class _ByTable:
    """Plays one policy in each game of a batch."""

    is_native = True

    def __init__(self, policies: list[Policy]) -> None:
        self._actions = np.array([each.predict(np.eye(len(each.periods)))[0] for each in policies])

    def predict(self, observations: dict) -> tuple[np.ndarray, None]:
        states = np.atleast_2d(observations["state"]).argmax(axis=1)
        return self._actions[np.arange(len(states)), states], None

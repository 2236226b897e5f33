"""Scores an agent on scenarios of a family that it was never trained on.

A family draws one scenario for each seed. Training uses the seeds from `FIRST_TRAINING_SEED` up,
and the seeds below that are held out.

An agent *carries* a family if it, or the environment that comes with it, says which family it was
trained on. Its *table* is its decision in each state of a scenario.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mtd_gym import Policy, Scenario
from mtd_gym.agents.gaps.regret import RegretMeter
from mtd_gym.agents.gaps.split import Gap, split_against
from mtd_gym.agents.solver import optimum
from mtd_gym.env.family.definition import EPISODE_STEPS, FIRST_TRAINING_SEED, Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import generators
from mtd_gym.scenario import ScenarioLike
from mtd_gym.scenario.families import FAMILIES
from mtd_gym.scoring.agent_under_test import AgentUnderTest, WrapFunction
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.scoring.setup_checks import checked_rollout
from mtd_gym.scoring.tabulation import tabulate_policy
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn
from mtd_gym.utils.memory import require_memory
from mtd_gym.wrappers import NO_EXPOSURE_WHEN_HIDDEN

_DEFAULT_FAMILY = "paper-a"
_BYTES_PER_MOVE = 32  # an allowance for the n × n arrays that are kept for each scenario
_HUGE = 1e308  # stands in for an infinite mean, whose lower end would be ∞ − ∞ and not a number

# The search for held-out scenarios that also occur in training draws so many training scenarios.
_DRAWS_PER_HELD_OUT_SCENARIO = 3
_LEAST_DRAWS = 90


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
    each: tuple[Gap | float, ...]

    @classmethod
    def of(cls, each: Sequence[Gap | float]) -> "HeldOut":
        """Summarise the scenarios' gaps or regrets by their mean and its t interval."""
        values = np.array([score.gap if isinstance(score, Gap) else score for score in each])
        mean = float(values.mean())
        margin = math.inf
        if len(values) > 1 and math.isfinite(mean):
            standard_error = values.std(ddof=1) / math.sqrt(len(values))
            margin = float(special.stdtrit(len(values) - 1, 0.975) * standard_error)
        return cls(mean, low=min(mean, _HUGE) - margin, high=mean + margin, each=tuple(each))


def held_out(
    agent: object,
    family: str | Callable[[int], ScenarioLike] | None = None,
    *,
    n: int | None = None,
    observe: str | None = None,
    count: int = 100,
    max_episode_steps: int | None = None,
    seed: int = 0,
    encoding: str | None = None,
    wrap: WrapFunction | None = None,
    attacker: object = BEST_RESPONSE,
    **arguments: float | None,
) -> HeldOut:
    """Score an agent of ``MTDFamily-v0`` on scenarios that training never draws.

    These are the family's scenarios with the seeds 0 to ``count`` − 1.

    With ``observe="scenario"`` each score is the exact gap of the agent's policy, which is
    cost / optimum − 1. That policy is checked against play. If they differ, you get a warning, and
    the regret of one episode instead.

    With ``observe="outcome"`` each score is the exact regret of one episode: what the agent's
    decisions gave up, as a share of what the optimum pays in the same time. You get a warning if
    the agent uses the hidden scenario, as it does under the exposure encoding.

    An argument wins over what the agent was trained with, as long as the agent's spaces fit. So
    another ``family`` tests how well the agent transfers.

    Args:
        agent: An object with ``predict``, a torch module, a function, or a pair ``(agent, env)``.
            It acts through copies of its own wrappers, and keeps its ``state`` within an episode.
        family: As in ``MTDFamily-v0``. By default the one that the agent was trained on, if that is
            known, or else ``"paper-a"``.
        n: The number of configurations. By default the agent's own, or 10.
        observe: ``"scenario"`` or ``"outcome"``. By default the agent's own, or ``"scenario"``.
        count: The number of scenarios, at most 1,000.
        max_episode_steps: The length of an episode. By default the agent's own, or 200.
        seed: Seeds the episodes.
        encoding: As in :func:`mtd_gym.evaluate`.
        wrap: As in :func:`mtd_gym.simulate`, for an ``MTDFamily-v0``.
        attacker: The attacker that the agent meets in its episodes. The scores are still those
            against the best response.
        **arguments: ``nu``, ``spread`` and ``max_attacks``, as in ``MTDFamily-v0``.

    Returns:
        The mean with its interval, and each scenario's score.

    Example:
        >>> import numpy as np
        >>> from mtd_gym.agents import held_out
        >>> def blind_agent(observation):  # uniform moves, and the longest period
        ...     return np.ones(4)
        >>> scores = held_out(blind_agent, "paper-a", n=3, count=3)
        >>> [f"{score.gap:.0%}" for score in scores.each]
        ['76%', '6%', '3%']
        >>> f"{scores.mean:.0%}"
        '28%'
    """
    fields.mapping(arguments, [], ["nu", "spread", "max_attacks", "num_scenarios"])
    tested = AgentUnderTest(agent, encoding)
    target = _family_to_score(tested, {"family": family, "n": n, "observe": observe, **arguments})
    count = fields.whole(count, "count", 1, FIRST_TRAINING_SEED)
    if max_episode_steps is not None:
        max_episode_steps = fields.whole(max_episode_steps, "max_episode_steps", least=1)
    tested.bind(target, wrap, max_episode_steps)
    scores = scores_on(tested, target, range(count), fields.whole(seed, "seed"), attacker)
    _warn_if_hidden_scenario_is_used(tested, target)
    warn_of_overlap(target, count)
    return HeldOut.of(scores)


def scores_on(
    tested: AgentUnderTest,
    family: Family,
    seeds: Sequence[int],
    episode_seed: int,
    attacker: object = BEST_RESPONSE,
) -> list[Gap] | list[float]:
    """Score an agent on some scenarios of a family, as `held_out` describes.

    Args:
        tested: The agent, already bound to ``family``.
        family: The family.
        seeds: The seeds of the scenarios, which may be held out or not.
        episode_seed: Seeds the episodes. It also seeds the process-wide random generators, which
            are restored afterwards.
        attacker: The attacker in the episodes whose regret is measured.

    Returns:
        A `Gap` for each scenario, or a regret if the family hides its scenario from the agent.
    """
    size = _BYTES_PER_MOVE * len(seeds) * family.first.n**2
    require_memory(size, f"{len(seeds):,} scenarios of this size", "lower count or n")
    scenarios = [family.scenario(scenario_seed) for scenario_seed in seeds]
    scenario_seeds = np.array(seeds)

    # Such an agent is handed each scenario, and answers with a policy.
    if plans_any_scenario(tested.agent):
        policies = [tested.agent.policy_for(scenario) for scenario in scenarios]
        if family.observe == "scenario":
            return _exact_gaps(scenarios, policies)
        tested = AgentUnderTest(_PolicyPerEnv(policies)).bind(family, length=tested.episode_steps)

    with generators.preserved(tested.agent):
        generators.seed_all(episode_seed % 2**32)
        if family.observe == "outcome":
            return _episode_regrets(tested, scenarios, scenario_seeds, episode_seed, attacker)
        table = tabulate_policy(tested, scenario_seeds)
        if table.inexactness is None:
            return _exact_gaps(scenarios, map(Policy, table.p, table.tau, scenarios))
        warn(
            "the agent does not play by one table in each scenario, as when it samples, or when it "
            "or its wrappers have memory; each gap is therefore the regret of one episode, with no "
            "where and when"
        )
        regrets = _episode_regrets(tested, scenarios, scenario_seeds, episode_seed, attacker)
    return list(map(_regret_as_gap, scenarios, regrets))


def warn_of_overlap(family: Family, count: int) -> None:
    """Warn if any of the first ``count`` held-out scenarios is found among the training ones.

    A user's function may give one scenario for many seeds, as when it draws from a finite pool.
    Only a sample of the training seeds is searched.
    """
    if family.family in FAMILIES:
        return
    num_draws = max(_DRAWS_PER_HELD_OUT_SCENARIO * count, _LEAST_DRAWS)
    training_seeds = set(family.training_seeds(np.random.default_rng(0).random(num_draws)))
    trained_on = {_fingerprint(family.scenario(int(seed))) for seed in training_seeds}
    overlap = sum(_fingerprint(family.scenario(seed)) in trained_on for seed in range(count))
    if overlap:
        warn(
            f"at least {overlap} of the {count} held-out scenarios also occur in training, so "
            "their scores may reward memory; let family give scenarios of their own to the seeds "
            f"below {FIRST_TRAINING_SEED:,}"
        )


def _warn_if_hidden_scenario_is_used(tested: AgentUnderTest, family: Family) -> None:
    """Warn if the family hides its scenario, and yet the agent's decisions are made from it."""
    if family.observe != "outcome":
        return
    if plans_any_scenario(tested.agent):
        warn(
            "the agent is handed each scenario, although observe='outcome' hides it, so the result "
            "uses the hidden scenario; say so when you publish it, or use observe='scenario'"
        )
    elif tested.encoding == "exposure":
        warn(NO_EXPOSURE_WHEN_HIDDEN)


def _family_to_score(tested: AgentUnderTest, arguments: Mapping[str, object]) -> Family:
    """The family that the agent carries, updated by those arguments that are not None."""
    given = {key: value for key, value in arguments.items() if value is not None}
    carried = tested.family
    if carried is None:
        return Family.of({"family": _DEFAULT_FAMILY} | given)

    # A saved agent knows a user's function only by its name, as ":name".
    if "family" not in given and str(carried.family).startswith(":"):
        function_name = str(carried.family).removeprefix(":")
        warn(
            f"the agent was trained on the function {function_name}, which its file does not hold, "
            f"so it is scored on {_DEFAULT_FAMILY}; give that function as family"
        )
        given["family"] = _DEFAULT_FAMILY

    defaults = carried.arguments()
    if "family" in given:
        # A built-in family is drawn at the agent's size, while a function decides its own.
        is_built_in = isinstance(given["family"], str) and given["family"] in FAMILIES
        defaults["n"] = carried.first.n if is_built_in else None
        if is_built_in and plans_any_scenario(tested.agent):
            defaults["max_attacks"] = None  # such an agent has no spaces to keep
    return Family.of(defaults | given)


def _fingerprint(scenario: Scenario) -> bytes:
    """Bytes that tell scenarios apart: the migration costs, and the exposures at four periods."""
    exposures = scenario.attacks.exposure(scenario.log_periods(4))
    return scenario.migration_cost.tobytes() + exposures.tobytes()


def _exact_gaps(scenarios: Sequence[Scenario], policies: Iterable[Policy]) -> list[Gap]:
    return [
        split_against(optimum(scenario, grid=False).cost, scenario, policy)
        for scenario, policy in zip(scenarios, policies, strict=True)
    ]


def _regret_as_gap(scenario: Scenario, regret: float) -> Gap:
    """A `Gap` of this size. Only a table's gap can be split into where and when."""
    optimal_rate = optimum(scenario, grid=False).cost
    cost = optimal_rate * (1 + regret)
    return Gap(cost=cost, optimum=optimal_rate, gap=regret, where=math.nan, when=math.nan)


def _episode_regrets(
    tested: AgentUnderTest,
    scenarios: Sequence[Scenario],
    scenario_seeds: np.ndarray,
    episode_seed: int,
    attacker: object,
) -> list[float]:
    """Play one episode in each scenario, and return the regret of each."""
    count = len(scenarios)
    num_envs = count if tested.has_known_predict else 1  # others might not take batches
    steps = EPISODE_STEPS if tested.episode_steps is None else tested.episode_steps
    with checked_rollout(tested, attacker=attacker, num_envs=num_envs) as rollout:
        meters = [RegretMeter(rollout.first_batch.rules.uniformized) for _ in scenarios]
        rng = np.random.default_rng(episode_seed)
        # Each round starts an episode in every active sub-environment. Episode k is in scenario k.
        for episodes in rollout.trajectories(count, rng, scenario_seeds):
            for decisions in rollout.play(steps):
                for env_index, k in zip(rollout.active_envs, episodes, strict=True):
                    own = decisions.env_indices == env_index
                    meters[k].add(
                        scenarios[k], decisions.states[own], decisions.p[own], decisions.tau[own]
                    )
    return [meter.regret for meter in meters]


class _PolicyPerEnv:
    """An agent for a vector of a family, which plays ``policies[k]`` in sub-environment k."""

    is_native = True  # see scoring.protocols.NativeAgent

    def __init__(self, policies: Sequence[Policy]) -> None:
        every_state = np.eye(len(policies[0].periods))
        # The shape is (policies, n, n + 1).
        self._actions = np.array([policy.predict(every_state)[0] for policy in policies])

    def predict(self, observations: Mapping[str, np.ndarray]) -> tuple[np.ndarray, None]:
        """Each sub-environment's action, and no recurrent state."""
        states = np.atleast_2d(observations["state"]).argmax(axis=1)
        return self._actions[np.arange(len(states)), states], None

"""The scores of a run on a family: means over scenarios that were held out of the training."""

import dataclasses
import math

import numpy as np

from mtd_gym.agents import Gap, HeldOut, split_gap
from mtd_gym.agents.gaps.held_out import scores_on, warn_of_overlap
from mtd_gym.agents.solver import optimum
from mtd_gym.env.family.definition import FIRST_TRAINING_SEED, Family
from mtd_gym.experiments.results import FamilyScores
from mtd_gym.experiments.runner.families import FamilyEntry
from mtd_gym.experiments.runner.scores import RunScorer, RunScores
from mtd_gym.experiments.runner.suite import AgentEntry
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.utils.errors import warn

_CURVE_SCENARIOS = 10  # a point of the learning curve uses at most so many held-out scenarios


class FamilyScorer(RunScorer):
    """The scorer of a run on a family of scenarios.

    It measures no regret in training, since that would take the optimum of every training scenario.
    """

    def __init__(self, entry: FamilyEntry, agent: AgentEntry, seed: int) -> None:
        super().__init__(agent, seed)
        self._entry = entry
        self._leaked_seeds: set[int] = set()  # of held-out scenarios that the training has seen

    def on_scenario_seeds(self, seeds: np.ndarray) -> None:
        """Note any held-out seeds among these. A family's environment calls this as it resets."""
        self._leaked_seeds.update(seeds[seeds < FIRST_TRAINING_SEED].tolist())

    def final_scores(self, actor: object) -> RunScores:
        """Score the actor on all held-out scenarios, and on the entry's other scenarios."""
        entry = self._entry
        if self._leaked_seeds:
            warn(
                f"it reset its environment to {len(self._leaked_seeds):,} of the held-out "
                "scenarios in training, so its score is not on unseen ones"
            )
        held_out = self._score_on(actor, entry.family, range(entry.count))
        warn_of_overlap(entry.family, entry.count)

        # A score by an episode's regret is a bare number, or a Gap whose parts are NaN.
        exact_scores = [
            score
            for score in held_out.each
            if isinstance(score, Gap) and not math.isnan(score.where)
        ]
        gaps = [score.gap if isinstance(score, Gap) else score for score in held_out.each]
        optima = np.array(
            [optimum(scenario, grid=False).cost for scenario in entry.held_out_scenarios()]
        )
        elsewhere = self._gaps_elsewhere(actor)
        return RunScores(
            cost=float(np.mean(optima * (1 + np.array(gaps)))),
            optimum=float(optima.mean()),
            gap=held_out.mean,
            where=float(np.mean([score.where for score in exact_scores])) if exact_scores else None,
            when=float(np.mean([score.when for score in exact_scores])) if exact_scores else None,
            family=FamilyScores(
                measure="gap" if exact_scores else "regret",
                low=held_out.low,
                high=held_out.high,
                each=gaps,
                training_gap=self._training_gap(actor),
                elsewhere=elsewhere,
            ),
        )

    def _quick_gap(self, actor: object) -> float:
        seeds = range(min(_CURVE_SCENARIOS, self._entry.count))
        return self._score_on(actor, self._entry.family, seeds).mean

    def _gaps_elsewhere(self, actor: object) -> dict[str, float]:
        """The gaps on the entry's other sizes and built-in scenarios, by their labels."""
        if not plans_any_scenario(actor):
            return {}
        gaps = {}
        for name_or_size in self._entry.elsewhere:
            if isinstance(name_or_size, str):
                gaps[name_or_size] = split_gap(name_or_size, actor).gap
            else:
                resized = dataclasses.replace(self._entry.family, n=name_or_size)
                seeds = range(self._entry.count)
                gaps[f"n = {name_or_size}"] = self._score_on(actor, resized, seeds).mean
        return gaps

    def _training_gap(self, actor: object) -> float | None:
        """The mean gap on up to `count` training scenarios, or None unless they are a fixed set."""
        family = self._entry.family
        if family.num_scenarios is None:
            return None
        count = min(family.num_scenarios, self._entry.count)
        seeds = range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + count)
        return self._score_on(actor, family, seeds).mean

    def _score_on(self, actor: object, family: Family, seeds: range) -> HeldOut:
        """The actor's gap or regret on the family's scenarios with these seeds."""
        under_test = AgentUnderTest(actor, self._encoding)
        under_test = under_test.bind(family, length=family.max_episode_steps)
        attacker = self._agent.settings.get("attacker", BEST_RESPONSE)
        return HeldOut.of(scores_on(under_test, family, seeds, self._seed, attacker))

"""A family as an entry of a suite, and a run's scores on it."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtd_gym import InputError, Scenario, fields
from mtd_gym.agents import Gap, HeldOut, split_gap
from mtd_gym.agents.gaps.held_out import scores_on
from mtd_gym.agents.solver import optimum
from mtd_gym.env.family.definition import HELD_OUT, Family
from mtd_gym.env.games import Decisions
from mtd_gym.errors import located
from mtd_gym.experiments.results import OnFamily
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.memory import require_memory
from mtd_gym.scenario import BUILT_IN

_ROUGH_COUNT = 10


@dataclass(frozen=True)
class Entry:
    family: Family
    count: int  # of held-out scenarios
    elsewhere: tuple[int | str, ...]  # other sizes and built-ins, for agents that play any scenario

    description = ""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Entry":
        own = {key: value for key, value in given.items() if key not in ("count", "elsewhere")}
        family, count = Family.of(own), fields.whole(given.get("count", 100), "count", 1, HELD_OUT)
        with located("elsewhere"):
            places = fields.sequence(given.get("elsewhere", []), "it")
            if places and family.observe != "scenario":
                raise InputError("it needs observe: scenario")
            checked = [
                each if each in BUILT_IN else fields.whole(each, "a size", 1) for each in places
            ]
        return cls(family, count, tuple(checked))

    @property
    def name(self) -> str:
        return self.family.name

    def to_dict(self) -> dict[str, Any]:
        extra = {"count": self.count, "elsewhere": list(self.elsewhere), "description": ""}
        return self.family.to_dict() | extra

    @property
    def scenarios(self) -> list[Scenario]:
        require_memory(32 * self.count * self.family.first.n**2, self.name, "lower count or n")
        return [self.family.scenario(seed) for seed in range(self.count)]


class FamilyScorer:
    """What `Scorer` is for one scenario. Regret in training would need every scenario's optimum."""

    regret = None

    def __init__(self, entry: Entry, seed: int, encoding: str | None, attacker: Any) -> None:
        self._entry, self._seed, self._encoding = entry, seed, encoding
        self._attacker, self.steps = attacker or BEST_RESPONSE, 0

    def __call__(self, decisions: Decisions) -> None:
        self.steps += len(decisions.tau)

    def rough_gap(self, actor: Any) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self._scored(actor, range(min(_ROUGH_COUNT, self._entry.count))).mean

    def scores(self, actor: Any) -> dict[str, Any]:
        entry, family = self._entry, self._entry.family
        held = self._scored(actor, range(entry.count))
        gaps = [each for each in held.each if isinstance(each, Gap) and not math.isnan(each.where)]
        values = [each.gap if isinstance(each, Gap) else each for each in held.each]
        optima = np.array([optimum(scenario, grid=False).cost for scenario in entry.scenarios])
        trained_on = range(HELD_OUT, HELD_OUT + min(family.num_scenarios or 0, entry.count))
        places = entry.elsewhere if getattr(actor, "plans_any_scenario", False) else ()
        on_family = OnFamily(
            *("gap" if gaps else "regret", held.low, held.high, values),
            training_gap=self._scored(actor, trained_on).mean if trained_on else None,
            elsewhere=dict(self._elsewhere(actor, place) for place in places),
        )
        return dict.fromkeys(["sampling", "transitions", "periods"]) | {
            "cost": float(np.mean(optima * (1 + np.array(values)))),
            "optimum": float(optima.mean()),
            "gap": held.mean,
            "where": float(np.mean([gap.where for gap in gaps])) if gaps else None,
            "when": float(np.mean([gap.when for gap in gaps])) if gaps else None,
            "family": on_family,
        }

    def _scored(self, actor: Any, seeds: range, family: Family | None = None) -> HeldOut:
        family = family or self._entry.family
        options = family.max_episode_steps, self._seed, self._encoding, None, self._attacker
        return HeldOut.of(scores_on(actor, family, seeds, *options))

    def _elsewhere(self, actor: Any, place: int | str) -> tuple[str, float]:
        if isinstance(place, str):
            return place, split_gap(place, actor).gap
        resized = dataclasses.replace(self._entry.family, n=place)
        return f"n = {place}", self._scored(actor, range(self._entry.count), resized).mean

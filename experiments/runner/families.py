"""A family as an entry of a suite, and a run's scores on it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.agents import Gap, HeldOut, split_gap
from mtd_gym.agents.gaps.held_out import warn_of_overlap
from mtd_gym.agents.solver import optimum
from mtd_gym.env.family.definition import FIRST_TRAINING_SEED, Family
from mtd_gym.experiments.results import OnFamily
from mtd_gym.scenario import BUILT_IN
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.utils import fields
from mtd_gym.utils.errors import located
from mtd_gym.utils.memory import require_memory

_ROUGH_COUNT = 10
Scored = Callable[[Family, range], HeldOut]  # one actor, on these seeds of a family


@dataclass(frozen=True)
class Entry:
    family: Family
    count: int  # of held-out scenarios
    elsewhere: tuple[int | str, ...]  # other sizes and built-ins, for agents that play any scenario

    description = ""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Entry":
        own = {key: value for key, value in given.items() if key not in ("count", "elsewhere")}
        family, count = (
            Family.of(own),
            fields.whole(given.get("count", 100), "count", 1, FIRST_TRAINING_SEED),
        )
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


def rough_family_gap(entry: Entry, scored: Scored) -> float:
    return scored(entry.family, range(min(_ROUGH_COUNT, entry.count))).mean


def family_scores(entry: Entry, actor: Any, scored: Scored) -> dict[str, Any]:
    """The fields of a run's record that say how good the actor is."""
    family, held = entry.family, scored(entry.family, range(entry.count))
    warn_of_overlap(family, entry.count)
    gaps = [each for each in held.each if isinstance(each, Gap) and not math.isnan(each.where)]
    values = [each.gap if isinstance(each, Gap) else each for each in held.each]
    optima = np.array([optimum(scenario, grid=False).cost for scenario in entry.scenarios])
    trained_on = range(
        FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + min(family.num_scenarios or 0, entry.count)
    )
    elsewhere = {}
    for place in entry.elsewhere if plans_any_scenario(actor) else ():
        if isinstance(place, str):
            elsewhere[place] = split_gap(place, actor).gap
        else:
            resized = dataclasses.replace(family, n=place)
            elsewhere[f"n = {place}"] = scored(resized, range(entry.count)).mean
    on_family = OnFamily(
        *("gap" if gaps else "regret", held.low, held.high, values),
        training_gap=scored(family, trained_on).mean if trained_on else None,
        elsewhere=elsewhere,
    )
    return dict.fromkeys(["sampling", "transitions", "periods"]) | {
        "cost": float(np.mean(optima * (1 + np.array(values)))),
        "optimum": float(optima.mean()),
        "gap": held.mean,
        "where": float(np.mean([gap.where for gap in gaps])) if gaps else None,
        "when": float(np.mean([gap.when for gap in gaps])) if gaps else None,
        "family": on_family,
    }

"""The model-based defender as an agent of the benchmark."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.agents.online.defender import ModelBased
from mtd_gym.agents.registry.interface import (
    BOUNDS,
    CHOICES,
    REACH,
    AgentType,
    Played,
    Task,
    with_attacker,
)
from mtd_gym.env import MTDEnv
from mtd_gym.env.base import add_listener
from mtd_gym.env.family.definition import Family
from mtd_gym.files.documents import typed
from mtd_gym.game.actions import encode
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.step import OUTCOMES
from mtd_gym.utils import fields
from mtd_gym.utils.errors import brief


class ModelBasedType(AgentType):
    in_compare = False
    shared = ("steps", "outcomes", "attacker")

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        fields.mapping(given, [], ["steps", "outcomes", "attacker_choices", "attacker"])
        if fields.choice(given.get("outcomes", "sampled"), "outcomes", OUTCOMES) != "sampled":
            raise InputError(
                "outcomes is 'expected', but model-based learns from what happened; "
                "give it outcomes: sampled, or leave it out"
            )
        choices = typed(given.get("attacker_choices", True))
        if not isinstance(choices, bool):
            raise InputError(f"attacker_choices is {brief(choices)}; give true or false")
        steps = fields.whole(given.get("steps", 10_000), "steps", least=1)
        chosen = {"steps": steps, "outcomes": "sampled", "attacker_choices": choices}
        return with_attacker(chosen, given.get("attacker"))

    def settings_on(self, target: Scenario | Family, given: Mapping[str, Any]) -> dict[str, Any]:
        if isinstance(target, Family) and (target.observe != "outcome" or target.is_shared):
            raise InputError(
                f"model-based plays a family only with observe: outcome and no shared attacks, "
                f"which {target.name} is not"
            )
        return self.settings(given)

    def told(self, settings: Mapping[str, Any], shared_attacks: bool = False) -> list[str]:
        return [BOUNDS] + [REACH] * shared_attacks + [CHOICES] * settings["attacker_choices"]

    def play(self, task: Task) -> Played:
        uses_choices = task.settings["attacker_choices"]
        if isinstance(task.scenario, Family):
            return Played(_Afresh(task.scenario.first, task.seed, uses_choices))
        defender = _told_of(task.scenario, task.seed, uses_choices)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*stops trusting")  # the note says so
            self._train(defender, task)
        gave_up = uses_choices and not defender.trusts_choices
        note = f"it stopped trusting the attacker's choices on {task.scenario.name}"
        return Played(defender.policy, defender.to_bytes(), notes=(note,) * gave_up)

    def _train(self, defender: ModelBased, task: Task) -> None:
        attacker = task.settings.get("attacker", BEST_RESPONSE)
        env = MTDEnv(task.scenario, outcomes="sampled", attacker=attacker)
        add_listener(env, task.listener)
        config = env.reset(seed=task.seed + 2**32)[1]["config"]  # not the defender's stream
        reports = (round(m * 10**e) for e in itertools.count(1) for m in (1, 1.5, 2, 3, 5, 7))
        due = next(reports)
        for step in range(task.settings["steps"]):
            if step == due:
                task.report(step, defender.policy)
                due = next(reports)
            p, tau = defender.decide(config)
            info = env.step(env.encode_action(p, tau))[4]
            defender.observe(config, p, tau, info)
            config = info["config"]


class _Afresh:
    """A new defender in each episode of a hidden family. It is the agent's recurrent state."""

    def __init__(self, like: Scenario, seed: int, attacker_choices: bool) -> None:
        seeds = itertools.count(seed * 2**16)
        self._like, self._new = like, lambda: _told_of(like, next(seeds), attacker_choices)

    def predict(self, seen: dict, state: Any = None) -> tuple[np.ndarray, Any]:
        config = int(seen["state"].argmax())
        if state is None:
            defender = self._new()
        else:
            defender, *decision = state
            info = {key: seen[key][0] for key in ("compromised", "attack_loss", "migration_cost")}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "after .* periods the defender")
                defender.observe(
                    *decision, info | {"config": config, "target": seen["target"].argmax()}
                )
        p, tau = defender.decide(config)
        return encode(self._like, p[None], np.array([tau]))[0], (defender, config, p, tau)


def _told_of(scenario: Scenario, seed: int, attacker_choices: bool) -> ModelBased:
    """A new defender that knows the bounds, and which attack affects what and whose it is."""
    return ModelBased(
        *(scenario.n, scenario.min_period, scenario.max_period, scenario.min_probability),
        seed=seed,
        attacker_choices=attacker_choices,
        affects=[np.flatnonzero(row).tolist() for row in scenario.attacks.reach],
        attackers=scenario.attacks.owners.tolist(),
    )

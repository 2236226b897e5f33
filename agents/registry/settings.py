"""The learners' settings, which the docstring of `train` explains. Reading them needs no torch."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtd_gym import InputError, Scenario
from mtd_gym.env.family.definition import Family
from mtd_gym.files.documents import read_document
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, attacker_label, checked_attacker
from mtd_gym.game.step import OUTCOMES
from mtd_gym.utils import fields
from mtd_gym.wrappers import NO_ADVANTAGE_IN_A_FAMILY

REWARDS = ("advantage", "relative", "rate")


def _setting(check: Callable[..., Any], **arguments: Any) -> Any:
    return dataclasses.field(metadata={"check": functools.partial(check, **arguments)})


def _optional(default: Any, check: Callable[..., Any], **arguments: Any) -> Any:
    """Files leave it out while it has its default, so that older ones stay equal to newer ones."""
    metadata = {"check": functools.partial(check, **arguments), "optional": True}
    return dataclasses.field(default=default, kw_only=True, metadata=metadata)


def _number_or_none(value: Any, field: str) -> float | None:
    return None if value in (None, "", "none", "null") else fields.number(value, field)


def _count(least: int = 1) -> Any:
    return _setting(fields.whole, least=least)


@dataclass(frozen=True)
class Settings:
    steps: int = _count()
    reward: str = _setting(fields.choice, choices=REWARDS)
    encoding: str = _setting(fields.choice, choices=ENCODINGS)
    envs: int = _count()
    learning_rate: float = _setting(fields.positive)
    outcomes: str = dataclasses.field(
        default="expected",
        kw_only=True,
        metadata={"check": functools.partial(fields.choice, choices=OUTCOMES)},
    )
    attacker: Any = dataclasses.field(
        default=BEST_RESPONSE,
        kw_only=True,
        metadata={"check": lambda value, _: checked_attacker(value)},
    )

    def to_dict(self) -> dict[str, Any]:
        """Plain data. An attacker that is an object is known only by its name."""
        order = ("steps", "reward", "encoding", "envs", "rollout", "batch_size")  # names folders
        values = {key: getattr(self, key) for key in order if hasattr(self, key)} | vars(self)
        for field in dataclasses.fields(self):
            if field.metadata.get("optional") and values[field.name] == field.default:
                del values[field.name]
        attacker = checked_attacker(values.pop("attacker"))
        if attacker != checked_attacker(BEST_RESPONSE):
            values["attacker"] = (
                attacker if isinstance(attacker, dict | str) else f":{attacker_label(attacker)}"
            )
        return values


@dataclass(frozen=True)
class SB3Settings(Settings):
    rollout: int = _count()
    batch_size: int = _count(2)
    fewest_rollouts: int = _optional(64, fields.whole, least=1)

    @property
    def used_envs(self) -> int:
        return min(self.envs, max(2, self.steps // (self.rollout * self.fewest_rollouts)))


@dataclass(frozen=True)
class NetworkSettings(SB3Settings):
    width: int = _count()
    layers: int = _count(0)
    discount: float = _setting(fields.fraction)
    reward_scale: float = _setting(fields.positive)


@dataclass(frozen=True)
class PPOSettings(NetworkSettings):
    epochs: int = _count()
    gae_lambda: float = _setting(fields.fraction)
    log_std: float = _setting(fields.number)
    last_log_std: float | None = _optional(None, _number_or_none)


@dataclass(frozen=True)
class RecurrentSettings(PPOSettings):
    """PPO's, for a network with an LSTM."""


@dataclass(frozen=True)
class SACSettings(NetworkSettings):
    gradient_steps: int = _count()
    buffer_size: int = _count()
    warm_up: int = _count(0)
    target_entropy: float = _setting(fields.number)
    target_update: float = _setting(fields.fraction)
    critics: int = _optional(2, fields.whole, least=1)
    first_temperature: float = _optional(0.1, fields.positive)


@dataclass(frozen=True)
class TimingSettings(SB3Settings):
    epochs: int = _count()
    log_std: float = _setting(fields.number)
    periods: int = _count(2)
    knots: int = _count(2)
    first_epsilon: float = _setting(fields.fraction)
    last_epsilon: float = _setting(fields.fraction)
    memory: int = _count(2)


@dataclass(frozen=True)
class GeneralSettings(Settings):
    width: int = _count()
    layers: int = _count()
    epochs: int = _count()
    first_std: float = _setting(fields.positive)
    last_std: float = _setting(fields.positive)


_SCHEMAS: dict[str, type[Settings]] = {
    "ppo": PPOSettings,
    "sac": SACSettings,
    "ppo-timing": TimingSettings,
    "ppo-general": GeneralSettings,
    "ppo-recurrent": RecurrentSettings,
}


def load_settings(
    agent: str, overrides: Mapping[str, Any], target: Scenario | Family | None = None
) -> Settings:
    """The tuned settings of a learner, with some replaced. Fails if it cannot train on `target`."""
    fields.choice(agent, "agent", _SCHEMAS)
    given = dict(overrides) if target is None else _suited(agent, overrides, target)
    tuned = _tuned()[agent]
    reward = fields.choice(given.get("reward", next(iter(tuned))), "reward", REWARDS)
    if reward not in tuned:
        raise InputError(f"reward is {reward!r}, but {agent} takes {' or '.join(map(repr, tuned))}")
    return checked_settings(agent, {**tuned[reward], **given, "reward": reward})


@functools.cache
def _tuned() -> dict[str, dict[str, dict[str, Any]]]:
    return read_document(Path(__file__).with_name("learners.yaml"))


def checked_settings(agent: str, values: Mapping[str, Any]) -> Settings:
    """From all of a learner's settings, as `to_dict` gives them."""
    kind = _SCHEMAS[fields.choice(agent, "agent", _SCHEMAS)]
    checks = {field.name: field.metadata["check"] for field in dataclasses.fields(kind)}
    fields.mapping(values, [], checks)
    return kind(**{key: check(values[key], key) for key, check in checks.items() if key in values})


def _suited(agent: str, given: Mapping[str, Any], target: Scenario | Family) -> dict[str, Any]:
    observe = target.observe if isinstance(target, Family) else None
    needed = {"ppo-timing": None, "ppo-general": "scenario", "ppo-recurrent": "outcome"}
    if needed.get(agent, observe) != observe:
        needs = f"a family with observe: {needed[agent]}" if needed[agent] else "one scenario"
        raise InputError(f"{agent} trains on {needs}, which {target.name} is not")
    if observe is None:
        return dict(given)
    if given.get("reward") == "advantage":
        raise InputError(NO_ADVANTAGE_IN_A_FAMILY)
    is_general = agent == "ppo-general"
    if is_general and _learns(given.get("attacker", BEST_RESPONSE)):
        raise InputError(
            "attacker learns from the moves that it sees, but ppo-general resets before every "
            "step, and a family's attacker forgets at every reset; train ppo against it instead"
        )
    fixed = {"reward": "relative", "encoding": "exposure"} if is_general else {"encoding": "plain"}
    for key, value in fixed.items():
        if given.get(key, value) != value:
            raise InputError(f"{key} is {given[key]!r}, but on a family {agent} takes {value!r}")
    suited = {"reward": "relative", **given}
    return suited | {"outcomes": "sampled"} if observe == "outcome" else suited


def _learns(attacker: Any) -> bool:
    if isinstance(attacker := checked_attacker(attacker), dict):
        return attacker["kind"] == "observer"
    own = fields.imported(attacker, "attacker") if isinstance(attacker, str) else attacker
    return hasattr(own, "observe")

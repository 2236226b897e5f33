"""The learners' settings. Reading them needs no torch."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtd_gym import InputError, fields
from mtd_gym.files.documents import read_document
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.game.attackers import BEST_RESPONSE, described, label
from mtd_gym.game.dynamics import OUTCOMES

REWARDS = ("relative", "rate")
_FEWEST_ROLLOUTS = 64  # a budget too small for these gets fewer environments


def _fraction(value: Any, field: str) -> float:
    if fields.non_negative(value, field) > 1:
        raise InputError(f"{field} is {value}; give a number from 0 to 1")
    return float(value)


def _setting(check: Callable[..., Any], **arguments: Any) -> Any:
    return dataclasses.field(metadata={"check": functools.partial(check, **arguments)})


def _count(least: int = 1) -> Any:
    return _setting(fields.whole, least=least)


@dataclass(frozen=True)
class Settings:
    steps: int = _count()  # the budget, rounded up to whole rollouts
    reward: str = _setting(fields.choice, choices=REWARDS)  # −(c − ρτ), or −c / τ
    encoding: str = _setting(fields.choice, choices=ENCODINGS)
    envs: int = _count()
    rollout: int = _count()  # steps in each environment between updates
    batch_size: int = _count(2)
    learning_rate: float = _setting(fields.positive)  # falls linearly to zero
    outcomes: str = dataclasses.field(
        default="expected",
        kw_only=True,
        metadata={"check": functools.partial(fields.choice, choices=OUTCOMES)},
    )
    attacker: Any = dataclasses.field(
        default=BEST_RESPONSE, kw_only=True, metadata={"check": lambda value, _: described(value)}
    )

    def to_dict(self) -> dict[str, Any]:
        """Plain data. An attacker that is an object is known only by its name."""
        values = dict(vars(self))
        attacker = described(values.pop("attacker"))
        if attacker != described(BEST_RESPONSE):
            values["attacker"] = (
                attacker if isinstance(attacker, dict | str) else f":{label(attacker)}"
            )
        return values

    @property
    def used_envs(self) -> int:
        return min(self.envs, max(2, self.steps // (self.rollout * _FEWEST_ROLLOUTS)))


@dataclass(frozen=True)
class NetworkSettings(Settings):
    width: int = _count()
    layers: int = _count(0)
    discount: float = _setting(_fraction)
    reward_scale: float = _setting(fields.positive)  # applied after units are removed


@dataclass(frozen=True)
class PPOSettings(NetworkSettings):
    epochs: int = _count()
    gae_lambda: float = _setting(_fraction)
    log_std: float = _setting(fields.number)  # at the start


@dataclass(frozen=True)
class SACSettings(NetworkSettings):
    gradient_steps: int = _count()  # for each rollout
    buffer_size: int = _count()
    warm_up: int = _count(0)  # random steps, at most a tenth of the budget
    target_entropy: float = _setting(fields.number)  # for each entry of the action
    target_update: float = _setting(_fraction)


@dataclass(frozen=True)
class TimingSettings(Settings):
    epochs: int = _count()
    log_std: float = _setting(fields.number)
    periods: int = _count(2)  # log-spaced choices
    knots: int = _count(2)  # p's parameters are interpolated between this many periods
    first_epsilon: float = _setting(_fraction)  # the share of random periods falls linearly
    last_epsilon: float = _setting(_fraction)
    memory: int = _count(2)  # vector steps that Q(i, τ) looks back


_SCHEMAS: dict[str, type[Settings]] = {
    "ppo": PPOSettings,
    "sac": SACSettings,
    "ppo-timing": TimingSettings,
}


def load_settings(agent: str, overrides: Mapping[str, Any]) -> Settings:
    """The tuned settings of a learner, with some replaced."""
    kind = _SCHEMAS[fields.choice(agent, "agent", _SCHEMAS)]
    checks = {field.name: field.metadata["check"] for field in dataclasses.fields(kind)}
    fields.mapping(overrides, [], checks)
    values = {**read_document(Path(__file__).with_name("learners.yaml"))[agent], **overrides}
    return kind(**{key: check(values[key], key) for key, check in checks.items() if key in values})

"""The defender that users drive."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy
from mtd_gym.agents.online import estimation, storage
from mtd_gym.agents.online.frame import frame_of
from mtd_gym.agents.online.history import checked
from mtd_gym.agents.online.knowledge import Knowledge
from mtd_gym.agents.online.relevance import Change
from mtd_gym.files.archives import opened, pack
from mtd_gym.files.writing import write_atomically
from mtd_gym.scenario.record import MAX_PERIOD, MIN_PERIOD
from mtd_gym.utils import fields
from mtd_gym.utils.errors import brief, warn


class ModelBased:
    """A live defender. It learns migration costs, loss rates and attack times, and plans on them.

    Args:
        n: The number of configurations, at most 300.
        min_period: The shortest period that it may choose.
        max_period: The longest one.
        min_probability: The floor α on every move's probability. The default is a scenario's.
        seed: Seeds its exploration.
        attacker_choices: Also learn from which attack was chosen, which needs the attacker's target
            to be seen. It stops doing so, with a warning, while the choices do not look like best
            responses.
        affects: For each attack, the indices of the configurations that it affects. By default
            attack j affects configuration j.
        attackers: For each attack, whose it is. By default there is one attacker.
    """

    def __init__(
        self,
        n: int,
        min_period: float = MIN_PERIOD,
        max_period: float = MAX_PERIOD,
        min_probability: float | None = None,
        *,
        seed: int = 0,
        attacker_choices: bool = True,
        affects: Sequence[Sequence[int]] | None = None,
        attackers: Sequence[int | str] | None = None,
    ) -> None:
        if not isinstance(attacker_choices, bool | np.bool_):
            raise InputError(f"attacker_choices is {brief(attacker_choices)}; give True or False")
        self._frame = frame_of(n, min_period, max_period, min_probability, affects, attackers)
        self._known = Knowledge(self._frame, bool(attacker_choices), fields.whole(seed, "seed"))

    @property
    def steps(self) -> int:
        """The number of periods observed."""
        return self._known.steps

    def decide(self, config: int) -> tuple[np.ndarray, float]:
        """Choose the next move. It may explore.

        Args:
            config: The index of the configuration that has just run.

        Returns:
            The probability of each next configuration, and the period.
        """
        return self._known.exploring_move(fields.whole(config, "config", 0, self._frame.n - 1))

    def observe(self, config: int, p: ArrayLike, tau: float, info: Mapping[str, Any]) -> None:
        """Learn from a period that followed ``config``, whoever decided it.

        It warns when it notices a change, and when it stops trusting the attacker's choices.

        Args:
            config: The configuration that ran before this period.
            p: The probabilities from which the next one was drawn.
            tau: The length of the period.
            info: As from ``MTD-v0`` with sampled outcomes: ``config``, ``target``, ``compromised``,
                ``attack_loss`` and ``migration_cost``. Without ``attacker_choices``, and against
                one attacker, ``target`` may be None when the attack missed.
        """
        needs_target = self._known.use_choices or len(self._frame.attacks.shares) > 1
        period = checked(self._frame, needs_target, config, p, tau, info)
        earlier_changes = len(self.changes)
        doubt = self._known.learn(period)
        for change in self.changes[earlier_changes:]:
            warn(
                f"after {self.steps:,} periods the defender finds that {change}, and learns it anew"
            )
        if doubt is not None:
            warn(
                f"after {self.steps:,} periods the defender stops trusting the attacker's choices, "
                f"since they {doubt.reason}; until later ones pass its test it learns from "
                "attack times alone, as with attacker_choices=False, which is slower"
            )

    def forget(self, attack: int | None = None) -> None:
        """Learn an attack anew, because you know that it has changed. All else is kept.

        Args:
            attack: Its index, which without ``affects`` is its configuration's. By default all
                attacks have changed.
        """
        count = len(self._frame.attacks)
        changed = range(count) if attack is None else [fields.whole(attack, "attack", 0, count - 1)]
        self._known.forget(changed)

    @property
    def changes(self) -> list[Change]:
        """The changes that it has noticed by itself, the earliest first."""
        return list(self._known.relevance.changes)

    @property
    def trusts_choices(self) -> bool:
        """Whether it now learns from which attack was chosen."""
        return self._known.relevance.trusts

    @property
    def policy(self) -> Policy:
        """Its best guess so far, with no exploration. Asking changes nothing."""
        return self._known.best_policy()

    def exposure(self, tau: ArrayLike) -> np.ndarray:
        """Estimate the loss that each attack causes in a period if it meets the system.

        Args:
            tau: A period, or an array of them.

        Returns:
            Each attack's w(τ), on a new last axis; NaN for an attack that it has not seen.
        """
        periods, belief = fields.float_array(tau, "tau"), self._known.best_belief()
        if not ((periods >= 0) & (periods <= self._frame.max_period)).all():
            raise InputError(f"tau must lie between 0 and max_period ({self._frame.max_period:g})")
        w = self._known.estimated(belief, 0.0).attacks.exposure(periods)
        return np.where(belief.known, w, np.nan)

    @property
    def observations(self) -> np.ndarray:
        """How often each attack met the running configuration, finished or not, since a change."""
        seen = self._known.history.columns
        holds = np.arange(self.steps) >= np.array(self._known.relevance.since)[seen.target]
        hits = seen.target[estimation.met(self._frame, seen) & holds]
        return np.bincount(hits, minlength=len(self._frame.attacks))

    def save(self, path: str | os.PathLike) -> None:
        """Write a NumPy ``.npz`` file to ``path``, from which :meth:`load` continues exactly."""
        write_atomically(Path(path), self.to_bytes())

    def to_bytes(self) -> bytes:
        """Internal: the content of that file."""
        return pack(*self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike) -> "ModelBased":
        """Returns the defender that :meth:`save` wrote to ``path``. Nothing is unpickled."""
        defender = cls.__new__(cls)
        with opened(Path(path), "a defender") as state:
            defender.__setstate__(state)
        return defender

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return storage.stored(self._known)

    def __setstate__(self, state: tuple[dict[str, Any], Mapping[str, np.ndarray]]) -> None:
        header, arrays = state
        ModelBased.__init__(self, **storage.arguments_in(header))
        storage.restore(self._known, header, arrays)

"""A trained model, acting on plain ``MTD-v0``, and its file."""

import dataclasses
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.online.storage import AGENT as DEFENDER
from mtd_gym.agents.registry.settings import Settings, checked_settings
from mtd_gym.agents.rl.general import General
from mtd_gym.agents.rl.models import build
from mtd_gym.env.base import add_listener
from mtd_gym.env.batch import DecisionListener
from mtd_gym.env.family.batch import observed_states_of
from mtd_gym.env.family.definition import Family
from mtd_gym.files.archives import opened, pack
from mtd_gym.files.writing import write_atomically
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import generators
from mtd_gym.interop.calling import flattened
from mtd_gym.scoring.policy import observed_states
from mtd_gym.utils import fields

# Version 1 lacks the setting `outcomes`, 2 `attacker` and families, and 3 the advantage reward.
VERSION = 4


class Learner:
    """A trained agent, from :func:`train` or :meth:`load`.

    Attributes:
        scenario: What it was trained on: a ``Scenario``, or a family.
        agent: The name of its algorithm.
        settings: All its settings.
        seed: Its seed.
        model: The model inside, which is SB3's for all but ``ppo-general``.
    """

    is_native = True  # see scoring.protocols.NativeAgent

    def __init__(self, scenario: Any, agent: str, settings: Settings, seed: int) -> None:
        self.scenario, self.agent, self.settings, self.seed = scenario, agent, settings, seed
        self.model, self._table = build(scenario, settings, seed)

    @property
    def plans_any_scenario(self) -> bool:
        """Internal: whether it has `policy_for`."""
        return isinstance(self.model, General)

    @property
    def trained_family(self) -> Family | None:
        """Internal: tells the scorers what it observes, and for how long."""
        return self.scenario if isinstance(self.scenario, Family) else None

    def policy_for(self, scenario: Scenario) -> Policy:
        """Internal: what ppo-general does in each state of any scenario."""
        batch = self.model.predict(observed_states_of(scenario), deterministic=True)
        return Policy(*actions.decode(scenario, batch), scenario)

    @property
    def steps(self) -> int:
        """The steps that it was trained for."""
        return self.model.num_timesteps

    def watch(self, listener: DecisionListener) -> None:
        """Internal: show `watcher` every decision of the training."""
        env: Any = self.model.env
        add_listener(env.env.unwrapped, listener)

    def undisturbed(self) -> AbstractContextManager:
        """Internal: whatever is drawn inside this has no effect on the training that follows."""
        return generators.preserved(self._table)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Act, with SB3's signature.

        Args:
            observation: One observation of the environment that it was trained in, or a batch.
            state: The memory that the last call returned; only ``ppo-recurrent`` has one.
            episode_start: Where that memory is to be cleared.
            deterministic: Act without exploration.

        Returns:
            The plain action or actions, whichever encoding it was trained in, and the new memory.
        """
        if isinstance(self.scenario, Family):
            with nullcontext() if deterministic else generators.LOCK:
                return self._in_family(observation, state, episode_start, deterministic)
        observed = observed_states(observation, self.scenario.n)
        states = observed.reshape(-1)
        with nullcontext() if deterministic else generators.LOCK:
            if self._table is None:
                one_hot = np.asarray(observation, np.float32).reshape(len(states), -1)
                batch = self.model.predict(one_hot, deterministic=deterministic)[0].astype(float)
            else:
                choices = self._table.choose(states, explore=not deterministic)
                seen = self._table.observe(states, choices)
                weights, _ = self.model.predict(seen, deterministic=deterministic)
                batch = self._table.complete(weights, choices)
        if self.settings.encoding == "exposure":
            batch = actions.from_exposure(self.scenario, batch)
        return batch.reshape(*observed.shape, -1).astype(np.float32), state

    def _in_family(
        self, seen: Any, state: Any, starts: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        if not isinstance(self.model, General):
            flat = flattened(seen) if isinstance(seen, Mapping) else np.asarray(seen)
            if flat.shape[-1:] != self.model.observation_space.shape:
                raise InputError(
                    f"this is no observation of {self.scenario.name}; check n and observe"
                )
            return self.model.predict(flat, state, starts, deterministic)
        if not isinstance(seen, Mapping) or "exposure" not in seen:
            raise InputError(
                "ppo-general takes the dict that observe='scenario' gives, unflattened"
            )
        batch = self.model.predict(
            {key: np.atleast_2d(each) for key, each in seen.items()}, deterministic
        )
        return batch.reshape(*np.shape(seen["state"])[:-1], -1).astype(np.float32), state

    def save(self, path: str | os.PathLike) -> None:
        """Write the weights, the settings and the scenario to ``path``, as a NumPy ``.npz``."""
        write_atomically(Path(path), self.to_bytes())

    def to_bytes(self) -> bytes:
        """Returns the content of that file."""
        try:
            return pack(*self.__getstate__())
        except TypeError:
            raise InputError(
                "the scenario has a distribution of your own, which a file cannot hold"
            ) from None

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Learner":
        """Returns the learner that :meth:`save` wrote to ``path``. Nothing is unpickled."""
        learner = cls.__new__(cls)
        with opened(Path(path), "a model") as state:
            learner.__setstate__(state)
        return learner

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """A pickle holds what the file holds."""
        header = {
            "version": VERSION,
            "agent": self.agent,
            "seed": self.seed,
            "steps": self.steps,
            "settings": self.settings.to_dict(),
            "scenario": self.scenario.to_dict(),
        }
        if isinstance(self.scenario, Family):  # a user's function is not stored, but its spaces are
            header["first"] = self.scenario.first.to_dict()
        weights = self.model.policy.state_dict()
        arrays: dict[str, Any] = {f"policy.{key}": each.numpy() for key, each in weights.items()}
        if self._table is not None:
            arrays.update(best_periods=self._table.best, epsilon=self._table.epsilon)
        return header, arrays

    def __setstate__(self, state: tuple[dict[str, Any], Any]) -> None:
        header, arrays = state
        fields.version(header, VERSION)
        if header["agent"] == DEFENDER:
            raise InputError("this is a model-based defender; read it with ModelBased.load")
        settings = checked_settings(header["agent"], header["settings"])
        harmless = dataclasses.replace(settings, attacker=BEST_RESPONSE)  # a file runs no code
        if "first" in header:
            target: Any = Family.stored(header["scenario"], Scenario(header["first"]))
        else:
            target = Scenario(header["scenario"])
        with generators.preserved():  # SB3 seeds them when it builds a model
            Learner.__init__(self, target, header["agent"], harmless, header["seed"])
        self.settings = settings
        policy = self.model.policy
        policy.load_state_dict(
            {key: torch.from_numpy(arrays[f"policy.{key}"]) for key in policy.state_dict()}
        )
        self.model.num_timesteps = header["steps"]
        if self._table is not None:
            self._table.best[:] = arrays["best_periods"]
            self._table.epsilon = float(arrays["epsilon"])

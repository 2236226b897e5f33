"""The class `Learner`: a trained model that acts in an unwrapped environment, and its file.

Users see only `Learner`'s public members. The training loop and the benchmark reach its insides
through the functions at the end of this file.
"""

import dataclasses
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.online.storage import AGENT_NAME as DEFENDER
from mtd_gym.agents.registry.settings import Settings, checked_settings
from mtd_gym.agents.rl.general import GeneralPPO
from mtd_gym.agents.rl.models import build_model
from mtd_gym.env.family.batch import observed_states_of
from mtd_gym.env.family.definition import Family
from mtd_gym.files.archives import open_archive, pack
from mtd_gym.files.writing import write_atomically
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import generators
from mtd_gym.interop.calling import flattened
from mtd_gym.scoring.policy import observed_states
from mtd_gym.utils import fields

# The version of the model file's format. Version 1 lacks the setting `outcomes`, 2 lacks `attacker`
# and families, and 3 lacks the advantage reward.
VERSION = 4

_LearnerObservation = ArrayLike | Mapping[str, np.ndarray]  # a family's observation is a dict
_LSTMState = tuple[np.ndarray, ...] | None


class Learner:
    """A trained agent, from :func:`train` or :meth:`load`.

    Attributes:
        scenario: What it was trained on: a ``Scenario``, or a family.
        agent: The name of its algorithm, such as ``"ppo"``.
        settings: All its settings, as attributes with the names that :func:`train` lists.
        seed: The seed of its training.
        model: The model inside, which is stable-baselines3's for all but ``ppo-general``.

    Example:
        >>> from mtd_gym.agents.rl import train
        >>> learner = train("paper-5", "ppo", steps=8, seed=3, progress_bar=False)
        >>> learner.agent, learner.scenario.name, learner.seed
        ('ppo', 'paper-5', 3)
    """

    is_native = True  # see scoring.protocols.NativeAgent

    def __init__(
        self, scenario: Scenario | Family, agent: str, settings: Settings, seed: int
    ) -> None:
        self.scenario = scenario
        self.agent = agent
        self.settings = settings
        self.seed = seed
        self.model, self._period_table = build_model(scenario, settings, seed)

    @property
    def steps(self) -> int:
        """The number of steps that it was trained for, over all sub-environments."""
        return self.model.num_timesteps

    def predict(
        self,
        observation: _LearnerObservation,
        state: _LSTMState = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, _LSTMState]:
        """Choose an action for an observation, with the signature of stable-baselines3.

        Args:
            observation: One observation of the environment that it was trained in, or a batch.
            state: The memory that the last call returned; only ``ppo-recurrent`` has one.
            episode_start: For each observation, whether that memory is to be cleared.
            deterministic: Act without exploration.

        Returns:
            The action, with shape (n + 1,) or (batch, n + 1) for n configurations, and the new
            memory. The action is in the plain encoding, whichever one it was trained in.

        Example:
            >>> import gymnasium as gym
            >>> from mtd_gym.agents.rl import train
            >>> learner = train("paper-5", "ppo", steps=8, progress_bar=False)
            >>> observation, info = gym.make("MTD-v0", scenario="paper-5").reset(seed=0)
            >>> action, _ = learner.predict(observation)
            >>> action.shape
            (6,)
        """
        # Exploration draws from the process-wide generators.
        with nullcontext() if deterministic else generators.LOCK:
            if isinstance(self.model, GeneralPPO):
                return _predict_general(self.model, observation, deterministic), state
            if isinstance(self.scenario, Family):
                flat = self._flat_observation(observation)
                return self.model.predict(flat, state, episode_start, deterministic)
            one_hot = fields.float_array(observation, "observation")
            return self._predict_in_scenario(one_hot, deterministic), state

    def _flat_observation(self, observation: _LearnerObservation) -> np.ndarray:
        """A family's observation as the one array that an SB3 model was trained on."""
        assert not isinstance(self.model, GeneralPPO)
        if isinstance(observation, Mapping):
            flat = flattened(observation)
        else:
            flat = np.asarray(observation)
        if flat.shape[-1:] != self.model.observation_space.shape:
            raise InputError(f"this is no observation of {self.scenario.name}; check n and observe")
        return flat

    def _predict_in_scenario(self, one_hot: np.ndarray, deterministic: bool) -> np.ndarray:
        """The plain actions of a model that was trained on one scenario, for one-hot states."""
        assert isinstance(self.scenario, Scenario) and not isinstance(self.model, GeneralPPO)
        observed = observed_states(one_hot, self.scenario.n)
        states = observed.reshape(-1)
        table = self._period_table
        if table is None:
            rows = one_hot.astype(np.float32).reshape(len(states), -1)
            batch, _ = self.model.predict(rows, deterministic=deterministic)
            batch = batch.astype(float)
        else:
            choices = table.choose(states, explore=not deterministic)
            with_periods = table.observations(states, choices)
            weights, _ = self.model.predict(with_periods, deterministic=deterministic)
            batch = table.full_actions(weights, choices)
        if self.settings.encoding == "exposure":
            batch = actions.from_exposure(self.scenario, batch)
        return batch.reshape(*observed.shape, -1).astype(np.float32)

    def save(self, path: str | os.PathLike) -> None:
        """Write the weights, the settings and the scenario to ``path``, as a NumPy ``.npz``.

        Example:
            >>> from mtd_gym.agents.rl import train
            >>> train("paper-5", "ppo", steps=8, progress_bar=False).save("model.npz")
        """
        write_atomically(Path(path), model_file_content(self))

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Learner":
        """Read a learner from a file. Nothing is unpickled, so the file can run no code.

        Args:
            path: A file that :meth:`save` wrote.

        Returns:
            The learner, which acts as the saved one did.

        Example:
            >>> from mtd_gym.agents.rl import Learner, train
            >>> train("paper-5", "ppo", steps=8, progress_bar=False).save("model.npz")
            >>> learner = Learner.load("model.npz")
            >>> learner.agent, learner.steps
            ('ppo', 8)
        """
        learner = cls.__new__(cls)
        with open_archive(Path(path), "a model") as state:
            learner.__setstate__(state)
        return learner

    # The next three members are for mtd-gym's scorers: see scoring/protocols.py.

    @property
    def trained_family(self) -> Family | None:
        """Internal: the family that it was trained on, or None for a single scenario."""
        return self.scenario if isinstance(self.scenario, Family) else None

    @property
    def plans_any_scenario(self) -> bool:
        """Internal: whether `policy_for` works, which is so only for ``ppo-general``."""
        return isinstance(self.model, GeneralPPO)

    def policy_for(self, scenario: Scenario) -> Policy:
        """Internal: the decision of ``ppo-general`` in each state of any scenario."""
        assert isinstance(self.model, GeneralPPO)
        batch = self.model.predict(observed_states_of(scenario), deterministic=True)
        p, tau = actions.decode(scenario, batch)
        return Policy(p, tau, scenario)

    def __getstate__(self) -> tuple[dict[str, object], dict[str, ArrayLike]]:
        """The JSON header and the arrays of the model file. A pickle holds the same."""
        header = {
            "version": VERSION,
            "agent": self.agent,
            "seed": self.seed,
            "steps": self.steps,
            "settings": self.settings.to_dict(),
            "scenario": self.scenario.to_dict(),
        }
        if isinstance(self.scenario, Family):
            # A family may be a user's function, which a file cannot hold. Its first scenario is
            # enough to rebuild the model's spaces.
            header["first"] = self.scenario.first.to_dict()
        weights = self.model.policy.state_dict()
        arrays = {f"policy.{key}": tensor.numpy() for key, tensor in weights.items()}
        if self._period_table is not None:
            arrays["best_periods"] = self._period_table.best
            arrays["epsilon"] = self._period_table.epsilon
        return header, arrays

    def __setstate__(self, state: tuple[Mapping[str, Any], Mapping[str, np.ndarray]]) -> None:
        header, arrays = state
        fields.version(header, VERSION)
        if header["agent"] == DEFENDER:
            raise InputError("this is a model-based defender; read it with ModelBased.load")
        settings = checked_settings(header["agent"], header["settings"])
        target: Scenario | Family
        if "first" in header:
            target = Family.stored(header["scenario"], Scenario(header["first"]))
        else:
            target = Scenario(header["scenario"])

        # A stored attacker may name a module to import, and a file must run no code.
        harmless = dataclasses.replace(settings, attacker=BEST_RESPONSE)
        with generators.preserved():  # building a model seeds the process-wide generators
            Learner.__init__(self, target, header["agent"], harmless, header["seed"])
        self.settings = settings

        policy = self.model.policy
        weights = {key: torch.from_numpy(arrays[f"policy.{key}"]) for key in policy.state_dict()}
        policy.load_state_dict(weights)
        self.model.num_timesteps = header["steps"]
        if self._period_table is not None:
            self._period_table.best[:] = arrays["best_periods"]
            self._period_table.epsilon = float(arrays["epsilon"])


def _predict_general(
    model: GeneralPPO, observation: _LearnerObservation, deterministic: bool
) -> np.ndarray:
    """The plain actions of ``ppo-general``, for one observation or a batch."""
    if not isinstance(observation, Mapping) or "exposure" not in observation:
        raise InputError("ppo-general takes the dict that observe='scenario' gives, unflattened")
    batch = {key: np.atleast_2d(values) for key, values in observation.items()}
    batch_shape = np.shape(observation["state"])[:-1]
    return model.predict(batch, deterministic).reshape(*batch_shape, -1).astype(np.float32)


def model_file_content(learner: Learner) -> bytes:
    """The bytes that `Learner.save` writes."""
    try:
        header, arrays = learner.__getstate__()
        return pack(header, arrays)
    except TypeError:
        raise InputError(
            "the scenario has a distribution of your own, which a file cannot hold"
        ) from None


def preserved_generators(learner: Learner) -> AbstractContextManager[None]:
    """A context in which random draws have no effect on the learner's further training."""
    return generators.preserved(learner._period_table)

"""A user's own attacker: what it observes, what it may answer, and how the step asks it.

`make_attacker` and `restored_attacker` are here too, since they build both a user's attacker and
the built-in ones.
"""

import copy
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.game.built_in_attackers import KINDS, AttackerModel, checked_attacker
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import AttackChoice, AttackerView, ChooseAttacks
from mtd_gym.interop import libraries, normalisers
from mtd_gym.interop.calling import AgentAdapter
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, brief, located, warn

AttackerObservation = dict[str, np.ndarray]


def make_attacker(attacker: object, arrays: GameArrays, num_envs: int) -> AttackerModel:
    """The attacker, built in or the user's, that an environment's argument ``attacker`` gives."""
    attacker = checked_attacker(attacker)
    if isinstance(attacker, Mapping):
        settings = {key: value for key, value in attacker.items() if key != "kind"}
        with located("attacker"):
            return KINDS[attacker["kind"]].model.create(arrays, num_envs, **settings)
    if isinstance(attacker, str):
        attacker = fields.import_reference(attacker, "attacker")
    if isinstance(attacker, type):
        attacker = attacker()
    attacker = as_trained(attacker)
    try:
        original = copy.deepcopy(attacker)
        copies = [copy.deepcopy(attacker) for _ in range(num_envs)]
    except Exception as error:  # the user's object may raise anything
        raise InputError(
            f"each environment needs a copy of the attacker, which failed ({type(error).__name__}: "
            f"{error}); give a function that calls it"
        ) from None
    return CustomAttacker(original, copies)


def restored_attacker(kind: str, stored_fields: Mapping[str, Any]) -> AttackerModel:
    """The attacker whose ``to_state`` gave this kind and these fields."""
    model = CustomAttacker if kind == CustomAttacker.kind else KINDS[kind].model
    return model(**stored_fields)


def attacker_observation(
    arrays: GameArrays, scenario_index: int, state: int, tau: float, attacker_index: int
) -> AttackerObservation:
    """What one of a scenario's attackers sees before it chooses.

    Returns:
        ``observation`` has the state one-hot, then τ, then the attacker's own index one-hot.
        ``action_mask`` has a 1 for each attack that this attacker has.
    """
    n = arrays.migration_cost.shape[1]
    attacker_count = arrays.shares.shape[1]
    observation = np.zeros(n + 1 + attacker_count, np.float32)
    observation[state] = 1.0
    observation[n] = tau
    observation[n + 1 + attacker_index] = 1.0

    firsts = arrays.firsts[scenario_index]
    mask = np.zeros(arrays.loss_rates.shape[1], np.int8)
    mask[firsts[attacker_index] : firsts[attacker_index + 1]] = 1
    return {"observation": observation, "action_mask": mask}


def attack_probabilities(answer: object, mask: np.ndarray) -> np.ndarray:
    """An attacker's answer, checked, as a probability for each attack.

    Args:
        answer: The index of one attack, or probabilities over all attacks.
        mask: The ``action_mask`` that the attacker was shown.
    """
    with located("the attacker's choice"):
        given = fields.float_array(answer, "it")
        allowed = np.flatnonzero(mask)
        remedy = (
            f"this attacker has the attacks {allowed[0]} to {allowed[-1]}, as action_mask shows"
        )
        # With only one attack, [0] is its index and [1] its probability.
        is_probabilities = given.shape == mask.shape and (len(mask) > 1 or given[0] != 0)
        if is_probabilities:
            if not ((given >= 0).all() and abs(given.sum() - 1) <= 1e-4):
                raise InputError(f"it sums to {given.sum():g}; give probabilities that sum to 1")
            if given[mask == 0].sum() > 1e-6:
                raise InputError(f"it gives a chance to an attack of another attacker; {remedy}")
            return given * mask / (given @ mask)
        if given.size != 1:
            raise InputError(
                f"it has shape {given.shape}; give one attack, or {len(mask)} probabilities"
            )
        if given.item() not in allowed:
            raise InputError(f"it is {given.item():g}, but {remedy}")
        return (np.arange(len(mask)) == given.item()).astype(float)


class AttackerAdapter:
    """A user's attacker as a function from an observation to a probability for each attack."""

    def __init__(self, attacker: object) -> None:
        if not callable(getattr(attacker, "predict", attacker)):
            raise InputError(
                f"attacker is {brief(attacker)}; give one of {', '.join(KINDS)}, a dict with the "
                "key 'kind', or a function of the observation"
            )
        self.attacker = attacker
        self.adapter = AgentAdapter(attacker, None, deterministic=True)

    def __call__(self, observation: AttackerObservation, **offered: np.ndarray) -> np.ndarray:
        """Ask the attacker. It gets those of the ``offered`` keywords that its signature names."""
        mask = observation["action_mask"]
        answer = self.adapter.act(observation, False, action_masks=mask > 0, **offered)
        return attack_probabilities(answer, mask)


def as_trained(attacker: object) -> object:
    """An SB3 model as a function that applies its ``VecNormalize``. Other attackers stay as given.

    Unlike the model, that function can be deep-copied. This warns of wrappers that it leaves out.
    """
    model = libraries.sb3_owner_of(attacker)
    if not libraries.is_from_sb3(model):
        return attacker

    layers = _training_env_layers(model)
    own_normalisers = [layer for layer in layers if libraries.normalises_observations(layer)]
    if not own_normalisers and normalisers.may_have_had_normaliser(model):
        warn(
            "the attacker may have lost the VecNormalize of its training; "
            + normalisers.RESTORE_ADVICE
        )
    left_out = [type(wrapper).__name__ for wrapper in layers[1:] if _may_change_play(wrapper)]
    if left_out:
        warn(
            f"the attacker plays without its wrappers ({', '.join(left_out)}), which is wrong if "
            "they change observations or actions; give a function that does what they do"
        )
    adapter = AgentAdapter(model, None, deterministic=True)

    def attack(observation: AttackerObservation, action_masks: np.ndarray) -> object:
        for normaliser in own_normalisers:
            observation = normaliser.normalize_obs(observation)
        answer = adapter.act(observation, False, action_masks=action_masks)
        _require_not_recurrent(adapter)
        return answer

    return attack


def _training_env_layers(model: Any) -> list[Any]:
    """An SB3 model's first sub-environment, and then the wrappers around it from the inside out."""
    env = model.get_env() if libraries.is_sb3_model(model) else None
    if not env:
        return []
    layers = [env]
    while inner := libraries.wrapped_envs(layers[0]):
        layers.insert(0, inner[0])
    return layers


def _may_change_play(wrapper: Any) -> bool:
    """Whether a wrapper may change observations or actions.

    An attacker is trained in an environment of its user's own, so we cannot play through these.
    """
    is_from_a_library = type(wrapper).__module__.startswith(("gymnasium.", "stable_baselines3."))
    if not is_from_a_library or isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper):
        return True
    inner = libraries.wrapped_envs(wrapper)[0]
    return libraries.single_spaces(wrapper) != libraries.single_spaces(inner)


def _require_not_recurrent(adapter: AgentAdapter) -> None:
    if adapter.is_recurrent:
        raise InputError(
            "the attacker's predict returns a recurrent state; wrap it in an object that keeps "
            "that state itself"
        )


_require_no_state = _require_not_recurrent  # as a cloudpickle of `as_trained` from 0.4.0 names it


@dataclass(eq=False)
class CustomAttacker(AttackerModel):
    """A user's attacker, with a separate copy in each sub-environment.

    Attributes:
        original: The user's object as it was given. It never plays, and `forget` copies it anew.
        copies: The one that plays in each sub-environment.
    """

    original: Any
    copies: list[Any]
    kind = "custom"
    is_random = True
    has_memory = True

    def __post_init__(self) -> None:
        self._adapters = [AttackerAdapter(attacker) for attacker in self.copies]

    @property
    def learns(self) -> bool:
        return hasattr(self.original, "observe")

    def chooser(self, playing: np.ndarray | None) -> ChooseAttacks:
        # The user's code may count its calls, so it is not asked where the answer would be ignored.
        env_indices = (
            range(len(self.copies)) if playing is None else np.flatnonzero(playing).tolist()
        )
        return functools.partial(self._choose, list(env_indices))

    def _choose(
        self, env_indices: list[int], arrays: GameArrays, view: AttackerView
    ) -> AttackChoice:
        attack_count = view.hit_probabilities.shape[1]
        gains = view.hit_probabilities * arrays.loss_rates * view.overshoot[:, :attack_count]
        chances = np.zeros(gains.shape)
        for env in env_indices:
            scenario = env if len(arrays.shares) > 1 else 0
            ask = self._adapters[env]
            for y in np.flatnonzero(arrays.shares[scenario]).tolist():
                shown = attacker_observation(arrays, scenario, view.states[env], view.tau[env], y)
                answer = ask(shown, p=view.p[env].copy(), gains=gains[env].copy())
                _require_not_recurrent(ask.adapter)
                chances[env] += arrays.shares[scenario, y] * answer
        # An attack with no chance never becomes the target, even where no attack gains anything.
        likeliest = chances.argmax(axis=1)[:, None]
        attacks = np.where(chances > 0, np.arange(attack_count), likeliest)
        return attacks.astype(np.uint32), chances

    def observe(self, env_indices: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        if self.learns:
            for env in env_indices.tolist():
                self.copies[env].observe(int(states[env]), int(configs[env]))

    def forget(self, env_indices: np.ndarray) -> None:
        for env in env_indices.tolist():
            self.copies[env] = copy.deepcopy(self.original)
            self._adapters[env] = AttackerAdapter(self.copies[env])

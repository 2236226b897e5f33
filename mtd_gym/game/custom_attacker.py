"""An attacker of the user's: what it is shown, and what it may answer."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.game.built_in_attackers import KINDS, AttackerModel, checked_attacker
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import Choice, Stakes
from mtd_gym.interop import libraries, normalisers
from mtd_gym.interop.calling import AgentAdapter
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, brief, located, warn


def attacker_observation(params: GameArrays, game: int, state: int, tau: float, y: int) -> dict:
    """What attacker y sees: the state one-hot, τ, and itself one-hot."""
    n, firsts = params.migration_cost.shape[1], params.firsts[game]
    seen, mask = np.zeros(n + len(firsts), np.float32), np.zeros(params.sizes.shape[1], np.int8)
    seen[state], seen[n], seen[n + 1 + y] = 1.0, tau, 1.0
    mask[firsts[y] : firsts[y + 1]] = 1
    return {"observation": seen, "action_mask": mask}


def chances_of(answer: Any, mask: np.ndarray) -> np.ndarray:
    """An attack, or probabilities over all attacks, as probabilities."""
    with located("the attacker's choice"):
        given, own = fields.float_array(answer, "it"), np.flatnonzero(mask)
        remedy = f"this attacker has the attacks {own[0]} to {own[-1]}, as action_mask shows"
        if given.shape == mask.shape and (len(mask) > 1 or given[0]):
            if not ((given >= 0).all() and abs(given.sum() - 1) <= 1e-4):
                raise InputError(f"it sums to {given.sum():g}; give probabilities that sum to 1")
            if given[mask == 0].sum() > 1e-6:
                raise InputError(f"it gives a chance to an attack of another attacker; {remedy}")
            return given * mask / (given @ mask)
        if given.size != 1:
            raise InputError(
                f"it has shape {given.shape}; give one attack, or {len(mask)} probabilities"
            )
        if given.item() not in own:
            raise InputError(f"it is {given.item():g}, but {remedy}")
        return (np.arange(len(mask)) == given.item()).astype(float)


class AttackerAdapter:
    """Asks a user's attacker for its chances, with those keywords that it takes."""

    def __init__(self, attacker: Any) -> None:
        if not callable(getattr(attacker, "predict", attacker)):
            raise InputError(
                f"attacker is {brief(attacker)}; give one of {', '.join(KINDS)}, a dict with the "
                "key 'kind', or a function of the observation"
            )
        self.attacker, self.adapter = attacker, AgentAdapter(attacker, None, deterministic=True)

    def __call__(self, seen: dict, **offered: Any) -> np.ndarray:
        mask = seen["action_mask"]
        return chances_of(self.adapter.one(seen, False, action_masks=mask > 0, **offered), mask)


def as_trained(attacker: Any) -> Any:
    """An SB3 model as a function, with its normaliser. Unlike a model, that can be copied."""
    model = libraries.owner_of(attacker)
    if not libraries.is_from_sb3(model):
        return attacker
    layers = [model.get_env()] if libraries.is_sb3_model(model) and model.get_env() else []
    while layers and (parts := libraries.wrapped_envs(layers[0])):
        layers.insert(0, parts[0])
    own = [each for each in layers if libraries.normalises_observations(each)]
    if not own and normalisers.may_have_had_one(model):
        warn(f"the attacker may have lost the VecNormalize of its training; {normalisers.RESTORE}")
    if changing := [type(each).__name__ for each in layers[1:] if _may_change_play(each)]:
        warn(
            f"the attacker plays without its wrappers ({', '.join(changing)}), which is wrong if "
            "they change observations or actions; give a function that does what they do"
        )
    adapter = AgentAdapter(model, None, deterministic=True)

    def attack(seen: dict, action_masks: np.ndarray) -> Any:
        for normaliser in own:
            seen = normaliser.normalize_obs(seen)
        answer = adapter.one(seen, False, action_masks=action_masks)
        _require_no_state(adapter)
        return answer

    return attack


def _may_change_play(layer: Any) -> bool:
    """An attacker's environment is its user's own, so we cannot play through its wrappers."""
    is_a_librarys = type(layer).__module__.startswith(("gymnasium.", "stable_baselines3."))
    if not is_a_librarys or isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper):
        return True
    return libraries.single_spaces(layer) != libraries.single_spaces(
        libraries.wrapped_envs(layer)[0]
    )


def _require_no_state(adapter: AgentAdapter) -> None:
    if adapter.is_recurrent:
        raise InputError(
            "the attacker's predict returns a recurrent state; wrap it in an object that keeps "
            "that state itself"
        )


@dataclass(eq=False)
class CustomAttacker(AttackerModel):
    """Each game has a copy of the user's object, and a fresh one whenever it begins anew."""

    original: Any
    copies: list[Any]
    kind, mixes, is_exact = "custom", True, False

    def __post_init__(self) -> None:
        self._askers = [AttackerAdapter(each) for each in self.copies]
        self._playing: np.ndarray | None = None

    @property
    def learns(self) -> bool:
        return hasattr(self.original, "observe")

    def among(self, playing: np.ndarray) -> "CustomAttacker":
        twin = copy.copy(self)
        twin._playing = playing
        return twin

    def choose(self, params: GameArrays, stakes: Stakes) -> Choice:
        gains = stakes.hits * params.loss_rates * stakes.overshoot[:, : stakes.hits.shape[1]]
        chances = np.zeros(gains.shape)
        rows = np.arange(len(gains)) if self._playing is None else np.flatnonzero(self._playing)
        for row in rows.tolist():
            game, ask = row if len(params.shares) > 1 else 0, self._askers[row]
            for y in np.flatnonzero(params.shares[game]).tolist():
                seen = attacker_observation(params, game, stakes.states[row], stakes.tau[row], y)
                answer = ask(seen, p=stakes.p[row].copy(), gains=gains[row].copy())
                _require_no_state(ask.adapter)
                chances[row] += params.shares[game, y] * answer
        # An attack with no chance never becomes the target, even where no attack gains anything.
        likeliest = chances.argmax(axis=1)[:, None]
        attacks = np.where(chances > 0, np.arange(len(chances[0])), likeliest)
        return attacks.astype(np.uint32), chances

    def observe(self, games: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        if self.learns:
            for game in games.tolist():
                self.copies[game].observe(int(states[game]), int(configs[game]))

    def forget(self, games: np.ndarray) -> None:
        for game in games.tolist():
            self.copies[game] = copy.deepcopy(self.original)
            self._askers[game] = AttackerAdapter(self.copies[game])


def make_attacker(attacker: Any, params: GameArrays, games: int) -> AttackerModel:
    """From the argument `attacker` of an environment."""
    attacker = checked_attacker(attacker)
    if isinstance(attacker, Mapping):
        keys = {key: value for key, value in attacker.items() if key != "kind"}
        with located("attacker"):
            return KINDS[attacker["kind"]][0].facing(params, games, **keys)
    if isinstance(attacker, str):
        attacker = fields.imported(attacker, "attacker")
    attacker = as_trained(attacker() if isinstance(attacker, type) else attacker)
    try:
        original, *copies = (copy.deepcopy(attacker) for _ in range(1 + games))
    except Exception as error:  # the user's object may raise anything
        raise InputError(
            f"each game needs a copy of the attacker, which failed ({type(error).__name__}: "
            f"{error}); give a function that calls it"
        ) from None
    return CustomAttacker(original, copies)


def restored_attacker(kind: str, kept: Mapping[str, Any]) -> AttackerModel:
    """From its `kind` and its fields."""
    return (CustomAttacker if kind == CustomAttacker.kind else KINDS[kind][0])(**kept)

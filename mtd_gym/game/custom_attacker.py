"""An attacker of the user's: what it is shown, and what it may answer."""

import copy
import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtd_gym import fields
from mtd_gym.errors import InputError, brief, located
from mtd_gym.game.built_in_attackers import KINDS, Attacker, described
from mtd_gym.game.params import Params
from mtd_gym.game.step import Choice, Stakes


def observation(params: Params, game: int, state: int, tau: float, y: int) -> dict:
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


class Asker:
    """Calls a function, or an object's `predict`, with the keywords that it takes."""

    def __init__(self, attacker: Any) -> None:
        self.attacker, self.keywords, self.has_state = attacker, set[str](), False
        function = getattr(attacker, "predict", attacker)
        if not callable(function):
            raise InputError(
                f"attacker is {brief(attacker)}; give one of {', '.join(KINDS)}, a dict with the "
                "key 'kind', or a function of the observation"
            )
        with suppress(TypeError, ValueError):  # compiled code has no signature
            self.keywords = set(inspect.signature(function).parameters)

    def __call__(self, seen: dict, **offered: Any) -> np.ndarray:
        mask = seen["action_mask"].copy()
        offered.update(deterministic=True, action_masks=mask.astype(bool))
        taken = {key: value for key, value in offered.items() if key in self.keywords}
        answer = getattr(self.attacker, "predict", self.attacker)(seen, **taken)
        if hasattr(self.attacker, "predict") and isinstance(answer, tuple) and len(answer) == 2:
            answer, self.has_state = answer[0], self.has_state or answer[1] is not None
        return chances_of(answer, mask)


@dataclass(eq=False)
class Custom(Attacker):
    """Each game has a copy of the user's object, and a fresh one whenever it begins anew."""

    original: Any
    copies: list[Any]
    playing: np.ndarray | None = None
    kind, mixes, is_exact = "custom", True, False

    def among(self, playing: np.ndarray) -> "Custom":
        return replace(self, playing=playing)

    def choose(self, params: Params, stakes: Stakes) -> Choice:
        gains = stakes.hits * params.loss_rates * stakes.overshoot[:, : stakes.hits.shape[1]]
        chances = np.zeros(gains.shape)
        rows = np.arange(len(gains)) if self.playing is None else np.flatnonzero(self.playing)
        for row in rows.tolist():
            game, ask = row if len(params.shares) > 1 else 0, Asker(self.copies[row])
            for y in np.flatnonzero(params.shares[game]).tolist():
                seen = observation(params, game, stakes.states[row], stakes.tau[row], y)
                answer = ask(seen, p=stakes.p[row].copy(), gains=gains[row].copy())
                if ask.has_state:
                    raise InputError(
                        "the attacker's predict returns a recurrent state; wrap it in an object "
                        "that keeps that state itself"
                    )
                chances[row] += params.shares[game, y] * answer
        # An attack with no chance never becomes the target, even where no attack gains anything.
        likeliest = chances.argmax(axis=1)[:, None]
        attacks = np.where(chances > 0, np.arange(len(chances[0])), likeliest)
        return attacks.astype(np.uint32), chances

    def observe(self, games: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        if hasattr(self.original, "observe"):
            for game in games.tolist():
                self.copies[game].observe(int(states[game]), int(configs[game]))

    def forget(self, games: np.ndarray) -> None:
        for game in games.tolist():
            self.copies[game] = copy.deepcopy(self.original)


def make_attacker(attacker: Any, params: Params, games: int) -> Attacker:
    """From the argument `attacker` of an environment."""
    attacker = described(attacker)
    if isinstance(attacker, Mapping):
        keys = {key: value for key, value in attacker.items() if key != "kind"}
        with located("attacker"):
            return KINDS[attacker["kind"]][0].facing(params, games, **keys)
    if isinstance(attacker, str):
        attacker = fields.imported(attacker, "attacker")
    original = Asker(attacker() if isinstance(attacker, type) else copy.deepcopy(attacker)).attacker
    return Custom(original, [copy.deepcopy(original) for _ in range(games)])


def restored_attacker(kind: str, kept: Mapping[str, Any]) -> Attacker:
    """From its `kind` and its fields."""
    return (Custom if kind == Custom.kind else KINDS[kind][0])(**kept)

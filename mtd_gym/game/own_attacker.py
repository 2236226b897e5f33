"""An attacker of the user's: what it is shown, and what it may answer."""

import copy
import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mtd_gym import fields
from mtd_gym.errors import InputError, brief, located
from mtd_gym.game.attackers import KINDS, BestResponse, Period, described
from mtd_gym.game.rules import Choice
from mtd_gym.scenario.board import Board


def observation(starts: np.ndarray, shape: tuple[int, ...], state: int, tau: float, y: int) -> dict:
    """What attacker y sees: the state one-hot, τ, and itself one-hot. `shape` is that of A."""
    count, n = shape
    seen, mask = np.zeros(n + len(starts), np.float32), np.zeros(count, np.int8)
    seen[state], seen[n], seen[n + 1 + y] = 1.0, tau, 1.0
    mask[starts[y] : starts[y + 1]] = 1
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


class Own(BestResponse):
    """Each game has a copy of the user's object, and a fresh one whenever it begins anew."""

    mixes, is_exact = True, False

    def __init__(self, games: int, attacker: Any) -> None:
        self._original = Asker(copy.deepcopy(attacker))
        self._copies = [copy.deepcopy(self._original) for _ in range(games)]

    def choose(
        self, board: Board, period: Period, overshoot: np.ndarray, gains: np.ndarray
    ) -> Choice:
        (states, p, tau, playing), chances = period, np.zeros(gains.shape)
        for game in np.flatnonzero(playing).tolist():
            own = game * (len(board.starts) > 1)
            for y in np.flatnonzero(board.shares[own]).tolist():
                seen = observation(
                    board.starts[own], board.reach.shape[1:], states[game], tau[game], y
                )
                answer = self._copies[game](seen, p=p[game].copy(), gains=gains[game].copy())
                if self._copies[game].has_state:
                    raise InputError(
                        "the attacker's predict returns a recurrent state; wrap it in an object "
                        "that keeps that state itself"
                    )
                chances[game] += board.shares[own, y] * answer
        return as_choice(chances)

    def observe(self, period: Period, configs: np.ndarray) -> None:
        if hasattr(self._original.attacker, "observe"):
            for game in np.flatnonzero(period[3]).tolist():
                self._copies[game].attacker.observe(int(period[0][game]), int(configs[game]))

    def forget(self, games: np.ndarray) -> None:
        for game in games.tolist():
            self._copies[game] = copy.deepcopy(self._original)


def as_choice(chances: np.ndarray) -> Choice:
    """An attack with no chance never becomes the target, even where no attack gains anything."""
    likeliest = chances.argmax(axis=1)[:, None]
    return np.where(chances > 0, np.arange(chances.shape[1]), likeliest), chances


def make_attacker(attacker: Any, board: Board, games: int) -> BestResponse:
    """From the argument `attacker` of an environment."""
    attacker = described(attacker)
    if isinstance(attacker, Mapping):
        keys = {key: value for key, value in attacker.items() if key != "kind"}
        with located("attacker"):
            return KINDS[attacker["kind"]][0](board, games, **keys)
    if isinstance(attacker, str):
        attacker = fields.imported(attacker, "attacker")
    return Own(games, attacker() if isinstance(attacker, type) else attacker)

"""The one set of guards: where we cannot vouch for an agent's set-up, we say so."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import Family
from mtd_gym.interop import generators, libraries, normalisers
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.wrapper_stack import WrapperStack
from mtd_gym.utils.errors import OWN_LOOP, WrappedAgentError, warn


@contextmanager
def checked_rollout(player: AgentUnderTest, **options: Any) -> Iterator[Rollout]:
    """The way to get a `Rollout`. The options are that class's."""
    if not player.is_vouched_for:
        _vouch(Rollout(player))
        player.is_vouched_for = True
    loop = Rollout(player, **options)
    with loop.adapter.undisturbed():
        yield loop


def _vouch(loop: Rollout) -> None:
    player = loop.player
    _require_spaces(loop, "shape")
    knows_them = _require_its_normaliser(loop) if libraries.is_sb3_model(player.agent) else False
    if player.stack is None:
        _require_spaces(loop, "bounds", only_of_actions=knows_them)
    for unseen in loop.stack.unseen:
        warn(
            f"{unseen} cannot be seen from here, and the score is wrong if they change "
            f"observations or actions; build them with wrap= in simulate or held_out, {OWN_LOOP}"
        )


def _require_spaces(loop: Rollout, what: str, only_of_actions: bool = False) -> None:
    """Those that the agent declares must be those of its game."""
    for kind in ("action",) if only_of_actions else ("observation", "action"):
        declared, given = loop.player.declared_space(kind), getattr(loop, f"{kind}_space")
        if declared is not None and _outline(declared, what) != _outline(given, what):
            raise WrappedAgentError(
                f"the agent's {kind} space is {declared}, but that of {loop.player.target.name} is "
                f"{given}. Check the scenario, or check n and observe. If the agent was trained "
                "under wrappers, pass (agent, env), or give wrap= to mtd_gym.simulate or held_out"
            )


def _outline(space: Any, what: str) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {key: _outline(part, what) for key, part in space.items()}
    if what == "bounds" and isinstance(space, gym.spaces.Box):
        return space.low.tolist(), space.high.tolist()
    return space.shape


def _require_its_normaliser(loop: Rollout) -> bool:
    """Returns whether the model is known to have been trained on what it is shown."""
    model = loop.player.agent
    present = list(filter(libraries.normalises_observations, loop.stack.layers))
    had_one = normalisers.may_have_had_one(model)
    if present and had_one and not any(normalisers.is_young(each, model) for each in present):
        return True
    shown = np.array([loop.shown()[0] for _ in each_state(loop)])
    fits = normalisers.was_trained_on(model, shown)
    # Under other wrappers, such as one that adds noise, a misfit proves nothing.
    is_proof = bool(present) or np.isin(shown[:, np.ptp(shown, axis=0) > 0], (0, 1)).all()
    own = WrapperStack(loop.player.own_env).layers if loop.player.own_env and not present else ()
    if not fits and any(map(libraries.normalises_observations, own)):
        raise WrappedAgentError(
            "the model carries a VecNormalize, but the environment that it is to be scored in has "
            "none; add it there, or pass the model alone"
        )
    remedy = f"{normalisers.RESTORE}, build that with wrap= in simulate or held_out, {OWN_LOOP}"
    if fits is False and is_proof:
        message = (
            "the model was trained on other observations than its environment now gives, as when "
            f"it has lost its VecNormalize or has a fresh one; {remedy}"
        )
        if not isinstance(loop.player.target, Family):
            raise WrappedAgentError(message)
        warn(f"the scores are wrong, since {message}")
    elif not fits and had_one and (fits is None or vars(model).get("replay_buffer") is None):
        warn(
            "the model may have been trained under a VecNormalize that it no longer has, and the "
            f"score is wrong if that normalised observations; {remedy}"
        )
    return bool(fits)


def each_state(loop: Rollout) -> Iterator[int]:
    """Begin all rows in one state after the other, in a family in its scenario of seed 0."""
    same = np.zeros(loop.width, np.int64)
    for state in range(batch_of(loop.envs[0]).n):
        loop.begin(None if state else 0, same, same + state)
        yield state


def warn_of_chance(loop: Rollout) -> None:
    """No finite play shows that a wrapper which draws random numbers never acts."""
    loop.begin(0)
    singles: list[Any] = [env for env in loop.envs if isinstance(env, gym.Env)]
    twins = [copy.deepcopy(env.np_random) for env in singles]
    others = [*loop.envs, *(env.np_random for env in singles), loop.player.agent]
    fingerprint = generators.fingerprint(loop.env, but=others)
    has_drawn = False
    for _ in range(2):  # some wrappers sit out the first step of an episode
        actions = loop.ask()
        before = fingerprint()
        loop.step(actions)
        has_drawn |= fingerprint() != before
        for env, twin in zip(singles, twins, strict=True):
            twin.random(batch_of(env).draws_per_step * (1 + loop.starts.any()))
    pairs = zip(singles, twins, strict=True)
    if has_drawn or any(env.np_random.random() != twin.random() for env, twin in pairs):
        warn(
            f"the agent's wrappers ({loop.stack.names}) draw random numbers, and an exact score is "
            f"wrong if they ever change observations or actions; use mtd_gym.simulate, {OWN_LOOP}"
        )

"""Checks that an agent is scored in the set-up that it was trained in.

A wrong scenario, a missing wrapper or a lost normaliser would give a score that looks fine and is
wrong. Where we can prove such a fault we raise an error, and where we only suspect one we warn.
The package's docstring lists the checks that can refuse a wrapped agent, here and in other files.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np

from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import Family
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import generators, libraries, normalisers
from mtd_gym.scoring.agent_under_test import AgentUnderTest, SpaceKind
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.wrapper_stack import WrapperStack
from mtd_gym.utils.errors import OWN_LOOP_REMEDY, WrappedAgentError, warn

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_NORMALISER_REMEDY = (
    f"{normalisers.RESTORE_ADVICE}, build that with wrap= in simulate or held_out, "
    + OWN_LOOP_REMEDY
)


@contextmanager
def checked_rollout(
    tested: AgentUnderTest,
    *,
    episodes: bool = True,
    deterministic: bool = True,
    attacker: object = BEST_RESPONSE,
    num_envs: int = 1,
) -> Iterator[Rollout]:
    """Open a `Rollout`, with that class's arguments. Every scorer gets its rollouts from here.

    The first rollout of an agent is preceded by the checks of its set-up. On exit, the agent's
    training mode and exploration noise are as they were.
    """
    if not tested.is_setup_checked:
        _check_setup(Rollout(tested))  # in a rollout of its own, since the checks may reset it
        tested.is_setup_checked = True
    rollout = Rollout(tested, episodes, deterministic, attacker, num_envs)
    with rollout.adapter.undisturbed():
        yield rollout


def warn_if_wrappers_are_random(rollout: Rollout) -> None:
    """Play two steps, and warn if the wrappers draw random numbers meanwhile.

    A random wrapper may change an action only rarely, so no finite play shows that it never does.
    """
    rollout.reset(seed=0)
    # A wrapper may draw from its own generator, or from a process-wide one. Around a single
    # environment it may also draw from that one's `np_random`, which the environment uses too.
    # So a copy of each `np_random` makes only the environment's draws, and the two are compared.
    single_envs = [env for env in rollout.base_envs if isinstance(env, gym.Env)]
    env_generators = [env.np_random for env in single_envs]
    generator_copies = [copy.deepcopy(generator) for generator in env_generators]
    excluded = [*rollout.base_envs, *env_generators, rollout.tested.agent]
    read_other_generators = generators.state_reader(rollout.env, excluded)

    has_drawn = False
    for _ in range(2):  # some wrappers sit out the first step of an episode
        actions = rollout.choose_actions()
        before = read_other_generators()
        rollout.step(actions)
        has_drawn |= read_other_generators() != before
        steps_and_resets = 2 if rollout.episode_starts.any() else 1  # both draw equally many
        for env, generator_copy in zip(single_envs, generator_copies, strict=True):
            generator_copy.random(batch_of(env).draws_per_step * steps_and_resets)

    if has_drawn or any(
        env.np_random.random() != generator_copy.random()
        for env, generator_copy in zip(single_envs, generator_copies, strict=True)
    ):
        warn(
            f"the agent's wrappers ({rollout.stack.names}) draw random numbers, and an exact score "
            "is wrong if they ever change observations or actions; use mtd_gym.simulate, "
            f"{OWN_LOOP_REMEDY}"
        )


def _check_setup(rollout: Rollout) -> None:
    """Check the agent's spaces and its normaliser, and warn of wrappers that we cannot copy."""
    tested = rollout.tested
    _require_matching_space(rollout, "observation", _shapes)
    _require_matching_space(rollout, "action", _shapes)

    observations_are_confirmed = False
    if libraries.is_sb3_model(tested.agent):
        observations_are_confirmed = _check_normaliser(rollout, tested.agent)

    # If the agent came with no environment, and declares other bounds than ours, then it was
    # probably trained under a wrapper. What its training shows of the observations overrules that.
    if tested.stack is None:
        if not observations_are_confirmed:
            _require_matching_space(rollout, "observation", _bounds)
        _require_matching_space(rollout, "action", _bounds)

    for wrappers in rollout.stack.unknown_wrappers:
        warn(
            f"{wrappers} cannot be seen from here, and the score is wrong if they change "
            "observations or actions; build them with wrap= in simulate or held_out, "
            + OWN_LOOP_REMEDY
        )


def _require_matching_space(
    rollout: Rollout, kind: SpaceKind, aspect: Callable[[gym.Space], object]
) -> None:
    """Raise if the agent declares a space that differs from the environment's.

    Only one ``aspect`` of the two spaces is compared: `_shapes` or `_bounds`.
    """
    declared = rollout.tested.declared_space(kind)
    given = rollout.observation_space if kind == "observation" else rollout.action_space
    if declared is not None and aspect(declared) != aspect(given):
        raise WrappedAgentError(
            f"the agent's {kind} space is {declared}, but that of {rollout.tested.target.name} is "
            f"{given}. Check the scenario, or check n and observe. If the agent was trained "
            "under wrappers, pass (agent, env), or give wrap= to mtd_gym.simulate or held_out"
        )


def _shapes(space: gym.Space) -> object:
    """The shape of a space, or of each of its parts, as plain data that can be compared."""
    if isinstance(space, gym.spaces.Dict):
        return {key: _shapes(part) for key, part in space.items()}
    return space.shape


def _bounds(space: gym.Space) -> object:
    """Like `_shapes`, but with the lower and upper bounds of each ``Box``."""
    if isinstance(space, gym.spaces.Dict):
        return {key: _bounds(part) for key, part in space.items()}
    if isinstance(space, gym.spaces.Box):
        return space.low.tolist(), space.high.tolist()
    return space.shape


def _check_normaliser(rollout: Rollout, model: "BaseAlgorithm") -> bool:
    """Raise or warn if a stable-baselines3 model seems to lack the normaliser of its training.

    The model passes if its environment has a normaliser that is old enough to be that one, or if
    `normalisers.was_trained_on` recognises the observations. Otherwise a proven loss is an error,
    and a possible one is a warning. In a family, unrecognised observations only give a warning.

    Returns:
        Whether the model is known to have been trained on observations like the present ones.
    """
    layers = rollout.stack.layers
    env_normalisers = [layer for layer in layers if libraries.normalises_observations(layer)]
    may_have_had_normaliser = normalisers.may_have_had_normaliser(model)
    if env_normalisers and may_have_had_normaliser:
        is_fresh = any(normalisers.is_newer_than_model(each, model) for each in env_normalisers)
        if not is_fresh:
            return True

    observations = np.array([rollout.flat_observations()[0] for _ in rollout.each_state()])
    matches_training = normalisers.was_trained_on(model, observations)  # None if that is unknown
    if matches_training:
        return True

    if not env_normalisers and _carries_normaliser(rollout.tested):
        raise WrappedAgentError(
            "the model carries a VecNormalize, but the environment that it is to be scored in has "
            "none; add it there, or pass the model alone"
        )

    # A mismatch is proof only if the state is shown through a normaliser, or still one-hot. Under
    # other wrappers, such as one that adds noise, it proves nothing.
    if matches_training is False and (env_normalisers or _state_entries_are_binary(observations)):
        message = (
            "the model was trained on other observations than its environment now gives, as when "
            f"it has lost its VecNormalize or has a fresh one; {_NORMALISER_REMEDY}"
        )
        if not isinstance(rollout.tested.target, Family):
            raise WrappedAgentError(message)
        warn(f"the scores are wrong, since {message}")
    elif may_have_had_normaliser:
        # An off-policy model looks as if it had a normaliser even when it had none.
        is_off_policy = vars(model).get("replay_buffer") is not None
        if matches_training is None or not is_off_policy:
            warn(
                "the model may have been trained under a VecNormalize that it no longer has, and "
                f"the score is wrong if that normalised observations; {_NORMALISER_REMEDY}"
            )
    return False


def _carries_normaliser(tested: AgentUnderTest) -> bool:
    """Whether the model's own environment normalises observations."""
    if tested.model_env is None:
        return False
    return any(map(libraries.normalises_observations, WrapperStack(tested.model_env).layers))


def _state_entries_are_binary(observations: np.ndarray) -> bool:
    """Whether the entries that differ between the states' observations are all 0 or 1."""
    varies = np.ptp(observations, axis=0) > 0
    return bool(np.isin(observations[:, varies], (0, 1)).all())

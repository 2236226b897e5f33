"""The ``MTD-v0`` environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.env.base import EnvBase
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import CONFIG, TARGET, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.scenario import DEFAULT, ScenarioLike

_OBSERVATION_TYPE = np.dtype(np.float32)


class MTDEnv(EnvBase, gym.Env[np.ndarray, Any]):
    """Moving target defense: choose where to migrate a system, and how long to stay there.

    Make it with ``gym.make("mtd_gym:MTD-v0")``.

    **The task.** A system runs one of n configurations at a time. In each step the defender gives
    a probability p_j for each next configuration j, and a period τ. The next configuration is drawn
    from p, and runs for the time τ. Moving from configuration i to j costs m_ij, and removes any
    intruder, also where j is i. The *state* is the configuration i that ran last.

    An attacker knows p and τ, but not the draw, and attacks one configuration j. That takes a
    random time a_j. If j is the one that runs, the defender loses L_j for each unit of time from
    a_j until the period ends. The attacker picks the j with the greatest expected loss, so a period
    costs, in expectation::

        c = max_j p_j L_j E[max(τ − a_j, 0)] + Σ_j p_j m_ij

    The scenario gives n, m, L, the distribution of each a_j, the bounds on τ, and a floor α on
    every p_j. It may also have several attackers, and attacks that affect several configurations.
    The objective is the least long-run cost per unit time, Σc / Στ. ``env.unwrapped.scenario`` has
    ``n``, ``min_period``, ``max_period``, and α as ``min_probability``.

    **Observation.** ``Box(0, 1, (n,))``: the state, one-hot.

    **Action.** ``Box(-1, 1, (n + 1,))``: a weight for each configuration, and then the period on a
    log scale. Each entry x is clipped to the box, and mapped to u = (x + 1) / 2::

        p_j = α + (1 − nα) u_j / (u_1 + ... + u_n)
        τ = min_period × (max_period / min_period) ** u_(n+1)

    If all weights are −1, p is uniform. :meth:`encode_action` and :meth:`decode_action` convert.

    **Reward.** −c / τ by default. Its mean weighs a short period like a long one, so **episode
    return is not the objective**, and can rank policies wrongly. Score a policy with
    :func:`mtd_gym.evaluate`, and see :class:`mtd_gym.wrappers.AdvantageReward` for a reward that
    agrees with the objective.

    **Info.** After a reset, ``target`` is −1 and the amounts are 0.

    - ``config``: the index of the new state.
    - ``target``: the index of the attack that was chosen; in the simplest scenarios, that of the
      configuration attacked.
    - ``tau``: the period τ.
    - ``attack_loss``, ``migration_cost`` and ``cost``: the two terms of c, and c itself.
    - ``compromised``: the time for which the system was compromised. Like the costs, it is an
      expectation unless outcomes are sampled.

    **Episodes.** They start in a uniformly drawn configuration, or in ``options={"config": i}``.
    They never terminate, and ``gym.make`` truncates them after 200 steps.

    Args:
        scenario: A built-in name (``"paper-10"`` by default), a path, a dict or a ``Scenario``.
        outcomes: ``"expected"`` charges the expectation c. ``"sampled"`` draws the attack time too,
            and charges what happened.
        dynamics: ``"semi-markov"`` moves by p. With ``"uniformized"``, the state changes only with
            probability min_period / τ, so that every step stands for the same time. Each step is
            still charged c, and the long-run mean of c / τ is then the objective.
        reward: ``"rate"`` for −c / τ, or ``"cost"`` for −c.
        attacker: ``"best-response"`` is the attacker above. ``"quantal"`` chooses by a softmax,
            ``"mistaken"`` misjudges the losses, and ``"observer"`` estimates p from past moves.
            Settings go in a dict, such as ``{"kind": "quantal", "sharpness": 2}``.
            docs/attackers.md lists them, and says how to give an attacker of your own.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtd_gym:MTD-v0", scenario="webapp-4")
        >>> observation, info = env.reset(seed=0, options={"config": 0})
        >>> observation.tolist()
        [1.0, 0.0, 0.0, 0.0]
        >>> action = env.unwrapped.encode_action(p=[0.25, 0.25, 0.25, 0.25], tau=0.5)
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> round(info["cost"], 2), round(reward, 2)
        (0.55, -1.1)
    """

    metadata = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT,
        *,
        outcomes: str = "expected",
        dynamics: str = "semi-markov",
        reward: str = "rate",
        attacker: object = BEST_RESPONSE,
        render_mode: str | None = None,
    ) -> None:
        rules = Rules.of(outcomes, dynamics, reward)
        self._batch = self._new_batch(scenario, 1, rules, attacker)
        self._batch.set_render_mode(render_mode, self.metadata)
        self.observation_space = self._single_observation_space()
        self.action_space = self._single_action_space()
        self.render_mode = render_mode
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start in a uniformly drawn configuration, or in ``options["config"]``.

        A seed also clears what the attacker has learned.
        """
        batch = self._batch
        batch.check_reset_options(options)
        super().reset(seed=seed)
        if seed is not None:
            batch.attacker.forget(batch.rows)
        batch.start(batch.rows, self.np_random.random((1, batch.draws_per_step)), options)
        self._started = True
        observation, _, info = self._observation_reward_info(batch.reset_outcome())
        return observation, info

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one period. An action with NaN, infinity or a wrong shape raises ``InputError``."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        batch = self._batch
        p, tau = actions.decode(batch.scenario, actions.as_batch(action, batch.action_shape))
        draws = self.np_random.random(out=batch.draws_buffer)
        outcome = batch.play(p, tau, draws, reuse_outcomes=True)  # only Python numbers leave here
        observation, reward, info = self._observation_reward_info(outcome)
        return observation, reward, False, False, info

    def render(self) -> Any:
        """The last twelve periods, as ``render_mode`` asks."""
        return self._batch.renderers[0].render() if self._batch.renderers else None

    def close(self) -> None:
        """Close the window of the render mode ``"human"``."""
        for renderer in self._batch.renderers:
            renderer.close()

    def _observation_reward_info(self, outcome: Outcome) -> tuple[Any, float, dict[str, float]]:
        """What `reset` and `step` return. For speed, the keys of `INFO` are written out."""
        config = outcome.indices.item(CONFIG)
        amounts = outcome.amounts.ravel().tolist()  # in the order of `AMOUNTS` in game/outcome.py
        tau, cost, attack_loss, migration_cost, compromised, reward, _ = amounts
        info = {
            "config": config,
            "target": outcome.indices.item(TARGET),
            "tau": tau,
            "cost": cost,
            "attack_loss": attack_loss,
            "migration_cost": migration_cost,
            "compromised": compromised,
        }
        observation = np.zeros(self._batch.n, _OBSERVATION_TYPE)
        observation[config] = 1.0
        return observation, reward, info

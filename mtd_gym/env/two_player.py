"""The game with the attacker as a second player, for PettingZoo."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from mtd_gym.utils import fields
from mtd_gym.utils.errors import require_extra

require_extra("pettingzoo", "pettingzoo", "mtd_gym.two_player")

from pettingzoo import AECEnv  # noqa: E402
from pettingzoo.utils import OrderEnforcingWrapper  # noqa: E402

from mtd_gym.env.base import EnvBase  # noqa: E402
from mtd_gym.game import actions, custom_attacker  # noqa: E402
from mtd_gym.game.built_in_attackers import BEST_RESPONSE  # noqa: E402
from mtd_gym.game.outcome import INFO, Outcome  # noqa: E402
from mtd_gym.game.step import Rules  # noqa: E402
from mtd_gym.scenario import DEFAULT, ScenarioLike  # noqa: E402


def env(
    scenario: ScenarioLike = DEFAULT,
    *,
    outcomes: str = "expected",
    dynamics: str = "semi-markov",
    reward: str = "rate",
    max_cycles: int = 200,
    render_mode: str | None = None,
) -> AECEnv:
    """Make the zero-sum game between the agents ``"defender"`` and ``"attacker"``.

    The defender observes and acts as in ``MTD-v0``. The attacker then picks an attack by its index,
    or gives probabilities over all attacks, from which the game draws. Its ``observation`` is the
    state one-hot, τ, and which of the scenario's attackers it is, one-hot; ``action_mask`` marks
    the attacks that this attacker has. Both are paid after its move.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        outcomes: ``"expected"`` or ``"sampled"``. The attacker is drawn in either case.
        dynamics: ``"semi-markov"``, or ``"uniformized"`` for the paper's p̃.
        reward: ``"rate"`` pays the defender −c / τ, and ``"cost"`` −c. The attacker gets the
            opposite.
        max_cycles: The periods after which an episode is truncated.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.

    Returns:
        A PettingZoo AEC environment. Its ``unwrapped`` has ``scenario``, ``encode_action`` and
        ``decode_action``.
    """
    game = TwoPlayerEnv(scenario, outcomes, dynamics, reward, max_cycles, render_mode)
    return OrderEnforcingWrapper(game)


class TwoPlayerEnv(EnvBase, AECEnv):
    metadata = {  # noqa: RUF012
        "name": "mtd_v0",
        "render_modes": ["human", "rgb_array", "ansi"],
        "render_fps": 4,
        "is_parallelizable": False,
    }

    def __init__(
        self,
        scenario: ScenarioLike,
        outcomes: str,
        dynamics: str,
        reward: str,
        max_cycles: int,
        render_mode: str | None,
    ) -> None:
        super().__init__()
        rules = Rules.of(outcomes, dynamics, reward)
        self._batch = self._new_batch(scenario, 1, rules, BEST_RESPONSE)
        self._batch.set_render_mode(render_mode, self.metadata)
        states, moves = self._single_observation_space(), self._single_action_space()
        self.max_cycles = fields.whole(max_cycles, "max_cycles", least=1)
        self.possible_agents, attacks = ["defender", "attacker"], self.scenario.attacks
        high = np.r_[
            np.ones(self.scenario.n), self.scenario.max_period, np.ones_like(attacks.shares)
        ]
        seen: Any = {
            "observation": spaces.Box(np.float32(0), high.astype(np.float32), dtype=np.float32),
            "action_mask": spaces.Box(0, 1, (len(attacks),), np.int8),
        }
        self.observation_spaces = {"defender": states, "attacker": spaces.Dict(seen)}
        self.action_spaces = {"defender": moves, "attacker": spaces.Discrete(len(attacks))}
        self.render_mode = render_mode
        self._np_random: np.random.Generator | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """Made on first use, so that copies of a game that has not begun draw differently."""
        if self._np_random is None:
            self._np_random, _ = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> None:
        self._batch.require_valid(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(seed)
        self.agents, self._cycles = list(self.possible_agents), 0
        self._tau, self._who = np.zeros(1), 0
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self._batch.start(self._batch.rows, self.np_random.random((1, 1)), options)
        self._enter(self._batch.as_started())

    def observe(self, agent: str) -> Any:
        if agent == "defender":
            return self._batch.observe()[0]
        state, tau = self._batch.states[0], self._tau[0]
        return custom_attacker.attacker_observation(self._batch.params, 0, state, tau, self._who)

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if self.truncations[agent]:
            self._was_dead_step(action)
            return
        (self._defend if agent == "defender" else self._attack)(action)
        self._cumulative_rewards[agent] = 0.0
        self._accumulate_rewards()

    def render(self) -> Any:
        return self._batch.renderers[0].render() if self._batch.renderers else None

    def close(self) -> None:
        for renderer in self._batch.renderers:
            renderer.close()

    def _defend(self, action: Any) -> None:
        batch = actions.as_batch(action, (self.scenario.n + 1,))
        self._p, self._tau = actions.decode(self.scenario, batch)
        bounds = np.cumsum(self.scenario.attacks.shares)
        self._who = int(np.searchsorted(bounds[:-1], self.np_random.random() * bounds[-1], "right"))
        self._clear_rewards()
        self.agent_selection = "attacker"

    def _attack(self, action: Any) -> None:
        chances = custom_attacker.chances_of(action, self.observe("attacker")["action_mask"])
        is_sure = chances.max() == 1
        chosen = chances.argmax() if is_sure else self.np_random.choice(len(chances), p=chances)
        choice = np.array([[chosen]], np.uint32), np.ones((1, 1))
        draws = self.np_random.random((1, self._batch.draws_per_step))
        outcome = self._batch.play(self._p, self._tau, draws, choose=lambda *_: choice)
        reward, self._cycles = float(outcome["reward"][0]), self._cycles + 1
        self.rewards = {"defender": reward, "attacker": -reward}
        self.truncations = dict.fromkeys(self.agents, self._cycles >= self.max_cycles)
        self._enter(outcome)

    def _enter(self, outcome: Outcome) -> None:
        self.agent_selection, info = "defender", {key: outcome[key].item() for key in INFO}
        # The expected costs would show p to the attacker.
        self.infos = {"defender": info, "attacker": {"tau": info["tau"]}}

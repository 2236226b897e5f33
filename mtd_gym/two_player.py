"""The game with the attacker as a second player, for PettingZoo."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from mtd_gym import fields
from mtd_gym.errors import InputError, require_extra

require_extra("pettingzoo", "pettingzoo", "mtd_gym.two_player")

from pettingzoo import AECEnv  # noqa: E402
from pettingzoo.utils import OrderEnforcingWrapper  # noqa: E402

from mtd_gym.env.base import EnvBase  # noqa: E402
from mtd_gym.env.display import Display  # noqa: E402
from mtd_gym.game import actions, own_attacker  # noqa: E402
from mtd_gym.game.rules import OUTCOME  # noqa: E402
from mtd_gym.scenario import DEFAULT, ScenarioLike  # noqa: E402

__all__ = ["env"]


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

    The defender observes and acts as in ``MTD-v0``. The attacker then picks an attack by its index.
    Its ``observation`` is the state one-hot, τ, and which of the scenario's attackers it is,
    one-hot; ``action_mask`` marks the attacks that this attacker has. Both are paid after its move.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        outcomes: As in ``MTD-v0``. The attacker is drawn in either case.
        dynamics: As in ``MTD-v0``.
        reward: The defender's, as in ``MTD-v0``. The attacker gets the opposite.
        max_cycles: The periods after which an episode is truncated.
        render_mode: As in ``MTD-v0``.

    Returns:
        A PettingZoo AEC environment. Its ``unwrapped`` has ``scenario``, ``encode_action`` and
        ``decode_action``.
    """
    game = _Game(scenario, outcomes, dynamics, reward, max_cycles, render_mode)
    return OrderEnforcingWrapper(game)


class _Game(EnvBase, AECEnv):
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
        states, moves = self._set_up(scenario, outcomes, dynamics, reward)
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
        self.render_mode, self._display = render_mode, None
        if render_mode is not None:
            fields.choice(render_mode, "render_mode", ["human", "rgb_array", "ansi"])
            self._display = Display(self.rules, render_mode, fps=4)
        self.np_random, _ = seeding.np_random()

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> None:
        config = self.rules.requested_start(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(seed)
        self.agents, self._cycles = list(self.possible_agents), 0
        self._tau, self._who = np.zeros(1), 0
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self._enter(self.rules.start(self.np_random.random((1, 1)), config))

    def observe(self, agent: str) -> Any:
        state, attacks = int(self._state[0]), self.scenario.attacks
        if agent == "defender":
            return (np.arange(self.scenario.n) == state).astype(np.float32)
        layout = attacks.layout.starts, attacks.reach.shape
        return own_attacker.observation(*layout, state, self._tau[0], self._who)

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if self.truncations[agent]:
            self._was_dead_step(action)
            return
        (self._defend if agent == "defender" else self._attack)(action)
        self._cumulative_rewards[agent] = 0.0
        self._accumulate_rewards()

    def render(self) -> Any:
        return None if self._display is None else self._display.render()

    def close(self) -> None:
        if self._display is not None:
            self._display.close()

    def _defend(self, action: Any) -> None:
        batch = actions.as_batch(action, (self.scenario.n + 1,))
        self._p, self._tau = actions.decode(self.scenario, batch)
        bounds = np.cumsum(self.scenario.attacks.shares)
        self._who = int(np.searchsorted(bounds[:-1], self.np_random.random() * bounds[-1], "right"))
        self._clear_rewards()
        self.agent_selection = "attacker"

    def _attack(self, action: Any) -> None:
        if np.size(action) != 1:
            raise InputError(f"the attacker's action has shape {np.shape(action)}; give one attack")
        chosen = own_attacker.chances_of(action, self.observe("attacker")["action_mask"]).argmax()
        draws, choice = self.np_random.random((1, self.rules.draws)), np.array([[chosen]])
        played = self._state, self._p, self._tau, draws
        outcome = self.rules.step(*played, choice=(choice, np.ones((1, 1))))
        reward, self._cycles = float(outcome["reward"][0]), self._cycles + 1
        self.rewards = {"defender": reward, "attacker": -reward}
        self.truncations = dict.fromkeys(self.agents, self._cycles >= self.max_cycles)
        self._enter(outcome)

    def _enter(self, outcome: np.ndarray) -> None:
        self._state, self.agent_selection = outcome["config"].copy(), "defender"
        info = dict(zip((OUTCOME.names or ())[:-1], outcome.item(), strict=False))
        # The expected costs would show p to the attacker.
        self.infos = {"defender": info, "attacker": {"tau": info["tau"]}}
        if self._display is not None:
            self._display.record(
                *(info[k] for k in ("config", "target", "tau", "cost", "compromised"))
            )

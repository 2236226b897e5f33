"""The game with the attacker as a second player, for PettingZoo."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from mtd_gym.utils.errors import require_extra

require_extra("pettingzoo", "pettingzoo", "mtd_gym.two_player")

from pettingzoo import AECEnv  # noqa: E402
from pettingzoo.utils import OrderEnforcingWrapper  # noqa: E402

from mtd_gym.env.base import EnvBase  # noqa: E402
from mtd_gym.env.renderer import Frame  # noqa: E402
from mtd_gym.game import actions, custom_attacker  # noqa: E402
from mtd_gym.game.built_in_attackers import BEST_RESPONSE  # noqa: E402
from mtd_gym.game.outcome import INFO, Outcome  # noqa: E402
from mtd_gym.game.step import Rules  # noqa: E402
from mtd_gym.interop import private  # noqa: E402
from mtd_gym.scenario import DEFAULT, ScenarioLike  # noqa: E402
from mtd_gym.utils import fields  # noqa: E402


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

    **The task.** A system runs one of n configurations. A cycle is one turn of each agent. First
    the defender gives a probability p_j for each next configuration j, and the period τ for which
    that will run. The attacker then picks one of K attacks, seeing τ but neither p nor the draw. In
    the simplest scenarios, attack j affects just configuration j. If the attack affects the running
    configuration, it causes a loss from when it succeeds until the period ends. The cost c of the
    period is that loss plus the cost of the move. The defender minimises Σc / Στ.

    **The defender** observes the configuration that ran last, one-hot. Its action is in
    ``Box(-1, 1, (n + 1,))``: n weights, and then the period. With each entry x clipped and mapped
    to u = (x + 1) / 2, and the scenario's floor α on every probability::

        p_j = α + (1 − nα) u_j / (u_1 + ... + u_n)
        τ = min_period × (max_period / min_period) ** u_(n+1)

    **The attacker.** A scenario has Y attackers, often just one, each with attacks of its own. In
    each cycle one of them is drawn, and the agent ``"attacker"`` plays it. It observes a dict:

    - ``observation``, with shape (n + 1 + Y,): the configuration that ran last one-hot, then τ,
      then the attacker who was drawn, one-hot.
    - ``action_mask``, with shape (K,): 1 for each attack that this attacker has.

    Its action is the index of such an attack, or K probabilities, from which one attack is drawn.

    **Rewards** come after the attacker's move: −c / τ for the defender, and the opposite for the
    attacker.

    **Infos.** The defender gets ``config`` (the new state), ``target`` (the attack), ``tau``,
    ``cost`` with its parts ``attack_loss`` and ``migration_cost``, and ``compromised`` (a time).
    The attacker gets only ``tau``.

    **Episodes** start in a uniformly drawn configuration, or in ``options={"config": i}``. They
    never terminate, and are truncated after ``max_cycles`` periods.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        outcomes: ``"expected"`` charges the expectation of c for the attack that was made, and
            ``"sampled"`` what happened. Which attacker comes is drawn in either case.
        dynamics: ``"semi-markov"`` moves by p. With ``"uniformized"``, the state changes only with
            probability min_period / τ, so that every cycle stands for the same time.
        reward: ``"rate"`` pays the defender −c / τ, and ``"cost"`` −c.
        max_cycles: The number of cycles, and so of periods, after which an episode is truncated.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.

    Returns:
        A PettingZoo AEC environment. Its ``unwrapped`` has ``scenario``, ``encode_action`` and
        ``decode_action``.

    Example:
        >>> from mtd_gym import two_player
        >>> game = two_player.env("webapp-4")
        >>> game.reset(seed=0, options={"config": 0})
        >>> game.step(game.unwrapped.encode_action(p=[0.25, 0.25, 0.25, 0.25], tau=0.5))
        >>> game.agent_selection, game.observe("attacker")["action_mask"].tolist()
        ('attacker', [1, 1, 1, 1])
        >>> game.step(2)
        >>> game.rewards["defender"] == -game.rewards["attacker"] < 0
        True
    """
    unwrapped = TwoPlayerEnv(scenario, outcomes, dynamics, reward, max_cycles, render_mode)
    return OrderEnforcingWrapper(unwrapped)


class TwoPlayerEnv(EnvBase, AECEnv):
    """The environment inside the wrapper that :func:`env` returns, which describes the game."""

    metadata = {  # noqa: RUF012
        "name": "mtd_v0",
        "render_modes": ["human", "rgb_array", "ansi"],
        "render_fps": 4,
        "is_parallelizable": False,
    }

    # Pickles store these by name. The first three last from the defender's turn to the attacker's.
    _p: np.ndarray  # with shape (1, n)
    _tau: np.ndarray  # with shape (1,)
    _who: int  # the index of the scenario's attacker who came
    _cycles: int  # the periods played in this episode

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
        self.render_mode = render_mode
        self.max_cycles = fields.whole(max_cycles, "max_cycles", least=1)
        self.possible_agents = ["defender", "attacker"]
        self.observation_spaces = {
            "defender": self._single_observation_space(),
            "attacker": self._attacker_observation_space(),
        }
        self.action_spaces = {
            "defender": self._single_action_space(),
            "attacker": spaces.Discrete(len(self.scenario.attacks)),
        }
        self._np_random: np.random.Generator | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator. It is made on first use, so that copies made before that draw apart."""
        if self._np_random is None:
            self._np_random, _ = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator

    def observation_space(self, agent: str) -> spaces.Space:
        """The observation space of ``"defender"`` or ``"attacker"``."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        """The action space of ``"defender"`` or ``"attacker"``."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start in a uniformly drawn configuration, or in ``options["config"]``."""
        batch = self._batch
        batch.check_reset_options(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(seed)
        self.agents = list(self.possible_agents)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        private.clear_cumulative_rewards(self)
        self._cycles = 0
        self._tau = np.zeros(1)
        self._who = 0
        batch.start(batch.rows, self.np_random.random((1, 1)), options)
        self._hand_to_defender(batch.reset_outcome())

    def observe(self, agent: str) -> np.ndarray | custom_attacker.AttackerObservation:
        """What ``"defender"`` or ``"attacker"`` sees now."""
        batch = self._batch
        if agent == "defender":
            return batch.observe()[0]
        return custom_attacker.attacker_observation(
            batch.params, 0, batch.states[0], self._tau[0], self._who
        )

    def step(self, action: Any) -> None:
        """Take the action of the agent whose turn it is."""
        agent = self.agent_selection
        if self.truncations[agent]:
            private.remove_finished_player(self, action)
            return
        if agent == "defender":
            self._defend(action)
        else:
            self._attack(action)
        private.end_turn(self, agent)

    def render(self) -> Frame:
        """The last twelve periods, as ``render_mode`` asks."""
        return self._batch.renderers[0].render() if self._batch.renderers else None

    def close(self) -> None:
        """Close the window of the render mode ``"human"``."""
        for renderer in self._batch.renderers:
            renderer.close()

    def _attacker_observation_space(self) -> spaces.Dict:
        scenario = self.scenario
        attacker_count = len(scenario.attacks.shares)
        high = np.r_[np.ones(scenario.n), scenario.max_period, np.ones(attacker_count)]
        return spaces.Dict(
            {
                "observation": spaces.Box(np.float32(0), high.astype(np.float32), dtype=np.float32),
                "action_mask": spaces.Box(0, 1, (len(scenario.attacks),), np.int8),
            }
        )

    def _defend(self, action: ArrayLike) -> None:
        """Keep the defender's decision, and draw which of the scenario's attackers comes."""
        checked_action = actions.as_batch(action, self._batch.action_shape)
        self._p, self._tau = actions.decode(self.scenario, checked_action)
        cumulative_shares = np.cumsum(self.scenario.attacks.shares)
        draw = self.np_random.random() * cumulative_shares[-1]
        self._who = int(np.searchsorted(cumulative_shares[:-1], draw, "right"))
        self.rewards.update(dict.fromkeys(self.rewards, 0))
        self.agent_selection = "attacker"

    def _attack(self, action: object) -> None:
        """Play the period against the attacker's action, and pay both."""
        mask = self.observe("attacker")["action_mask"]
        chances = custom_attacker.attack_probabilities(action, mask)
        if chances.max() == 1:
            attack = int(chances.argmax())
        else:
            attack = self.np_random.choice(len(chances), p=chances)
        certain_attack = np.array([[attack]], np.uint32), np.ones((1, 1))
        draws = self.np_random.random((1, self._batch.draws_per_step))
        outcome = self._batch.play(
            self._p, self._tau, draws, choose_attacks=lambda arrays, view: certain_attack
        )
        reward = float(outcome["reward"][0])
        self.rewards = {"defender": reward, "attacker": -reward}
        self._cycles += 1
        self.truncations = dict.fromkeys(self.agents, self._cycles >= self.max_cycles)
        self._hand_to_defender(outcome)

    def _hand_to_defender(self, outcome: Outcome) -> None:
        self.agent_selection = "defender"
        info = {key: outcome[key].item() for key in INFO}
        # The expected costs would show p to the attacker.
        self.infos = {"defender": info, "attacker": {"tau": info["tau"]}}

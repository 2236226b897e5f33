"""The games of one environment: all that lasts from one step to the next."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.env.renderer import Renderer
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.custom_attacker import make_attacker, restored_attacker
from mtd_gym.game.outcome import CONFIG, Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import Rules, step
from mtd_gym.scenario import Scenario
from mtd_gym.utils import fields
from mtd_gym.utils.errors import suggest, warn
from mtd_gym.utils.jit import jit
from mtd_gym.utils.memory import require_memory


class Decisions(NamedTuple):
    """Some that were played, each with its game and its expected cost against that attacker."""

    env_indices: np.ndarray
    states: np.ndarray
    p: np.ndarray
    tau: np.ndarray
    costs: np.ndarray


DecisionListener = Callable[[Decisions], None]
_OPTIONS = ("config", "scenario_seed", "reset_mask")


class EnvBatch:
    """One game or many, all of one scenario. Chance comes in as `draws_per_step` uniform draws."""

    family: Any = None

    def __init__(
        self, scenario: Scenario, count: int, rules: Rules, attacker: Any = BEST_RESPONSE
    ) -> None:
        self.scenario, self.count, self.rules = scenario, count, rules
        what = f"{count:,} games of {scenario.n:,} configurations"
        require_memory(count * self._bytes_per_game(), what, "lower num_envs")
        self.n, self.action_shape = scenario.n, (scenario.n + 1,)
        self.params = self._params()
        self.attacker = make_attacker(attacker, self.params, count)
        self.rows, self.states = np.arange(count), np.zeros(count, np.int64)
        self.last_outcome = Outcome(self.states, np.zeros((count, scenario.n)))
        self.before_last: Outcome | None = None
        self.renderers: list[Renderer] = []
        self.listeners: list[DecisionListener] = []
        # A scorer may decide each game's first state and scenario, whatever a reset asks for.
        self.pinned_states: np.ndarray | None = None
        self.pinned_seeds: np.ndarray | None = None

    def _bytes_per_game(self) -> int:
        return 20_000 + 100 * self.scenario.n + 40 * len(self.scenario.attacks)

    def _params(self) -> GameArrays:
        return GameArrays.tabulated(self.scenario)

    @cached_property
    def draws_per_step(self) -> int:
        """A reset takes as many."""
        draws = self.rules.draws(self.params.shares.shape[1] > 1 or self.attacker.mixes)
        return max(draws, 1 if self.family is None else 2)  # a reset's second picks the scenario

    @cached_property
    def room_for_draws(self) -> np.ndarray:
        """Filling this is quicker than making an array in every step."""
        return np.empty((self.count, self.draws_per_step))

    def scenario_of(self, game: int) -> Scenario:
        return self.scenario

    def set_render_mode(self, mode: str | None, metadata: Mapping[str, Any]) -> None:
        if mode is not None:
            fields.choice(mode, "render_mode", metadata["render_modes"])
            shown = self.scenario, self.rules, mode, metadata["render_fps"]
            self.renderers = [Renderer(*shown) for _ in self.rows]

    def require_valid(self, options: dict | None) -> None:
        """Unknown options are ignored, since libraries such as Minari pass their own."""
        for key in options or ():
            if key == "scenario" or (key == "scenario_seed" and self.family is None):
                warn(
                    f"options[{key!r}] is ignored; for a new scenario in each episode, use "
                    "MTDFamily-v0, whose reset takes options['scenario_seed']"
                )
            elif key not in _OPTIONS and (hint := suggest(key, _OPTIONS)).startswith("did you"):
                warn(f"options[{key!r}] is ignored; {hint}")
        self._asked_config(options)

    def _asked_config(self, options: dict | None) -> int | None:
        if not options or "config" not in options:
            return None
        return fields.whole(options["config"], "options['config']", 0, self.scenario.n - 1)

    def start(self, rows: np.ndarray, draws: np.ndarray, options: dict | None = None) -> None:
        """Begin an episode in these games."""
        config = (
            self._asked_config(options) if self.pinned_states is None else self.pinned_states[rows]
        )
        self.states = self.states.copy()  # the last outcome may hold them
        self.states[rows] = draws[:, 0] * self.n if config is None else config
        for row in rows.tolist() if self.renderers else ():
            self.renderers[row].begin(self.scenario_of(row), int(self.states[row]))

    def as_started(self) -> Outcome:
        """What a reset shows of all games."""
        outcome = Outcome(self.states, self.last_outcome.p)
        outcome.show_start(self.rows, self.states)
        return outcome

    def play(
        self,
        p: np.ndarray,
        tau: np.ndarray,
        draws: np.ndarray,
        playing: np.ndarray | None = None,
        choose: Any = None,
        spare: Outcome | None = None,
    ) -> Outcome:
        """Games outside the mask `playing` must start anew. `choose` stands in for the attacker."""
        attacker = self.attacker if playing is None else self.attacker.among(playing)
        choose, states = choose or attacker.choose, self.states
        self.last_outcome = outcome = step(
            self.params, self.rules, states, p, tau, draws, choose, spare
        )
        self.states = outcome.indices[CONFIG]
        if self.listeners or self.renderers or not attacker.is_exact:
            self._tell(outcome, self.rows if playing is None else np.flatnonzero(playing))
        return outcome

    def _tell(self, outcome: Outcome, rows: np.ndarray) -> None:
        self.attacker.observe(rows, outcome.states, outcome["ran"])
        for row in rows.tolist() if self.renderers else ():
            self.renderers[row].record(outcome, row)
        for listener in self.listeners:
            played = outcome.states, outcome.p, outcome["tau"], outcome["expected_cost"]
            listener(Decisions(rows, *(each[rows] for each in played)))

    def observe(self) -> Any:
        """Each game's observation, which is its state one-hot."""
        observations = np.zeros((self.count, self.scenario.n), np.float32)
        _mark(self.states, observations)
        return observations

    def plain_actions(self, batch: np.ndarray) -> np.ndarray:
        """For actions in the exposure encoding."""
        return actions.from_exposure(self.scenario, batch)

    def to_state(self) -> dict[str, Any]:
        """Plain data, a Scenario and the user's own objects."""
        return {
            "scenario": self.scenario,
            "rules": self.rules._asdict(),
            "attacker": self.attacker.to_state(),
            "states": self.states,
            "timelines": [renderer.to_state() for renderer in self.renderers],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "EnvBatch":
        games = cls(state["scenario"], len(state["states"]), Rules(**state["rules"]))
        games.restore(state)
        return games

    def restore(self, state: Mapping[str, Any]) -> None:
        self.attacker = restored_attacker(*state["attacker"])
        self.states = np.array(state["states"], np.int64)
        self.renderers = [
            Renderer.from_state(self.scenario_of(row), self.rules, stored)
            for row, stored in enumerate(state["timelines"])
        ]


@jit
def _mark(states: np.ndarray, observations: np.ndarray) -> None:
    for row, state in enumerate(states):
        observations[row, state] = 1.0

"""`EnvBatch`: the state of an environment's sub-environments, which lasts from step to step."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtd_gym.env.renderer import Renderer
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.custom_attacker import make_attacker, restored_attacker
from mtd_gym.game.outcome import CONFIG, RUNNING, Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import ChooseAttacks, Rules, step
from mtd_gym.scenario import Scenario
from mtd_gym.utils import fields
from mtd_gym.utils.errors import suggest, warn
from mtd_gym.utils.jit import jit
from mtd_gym.utils.memory import require_memory

if TYPE_CHECKING:
    from mtd_gym.env.family.definition import Family

ResetOptions = Mapping[str, Any]
_RESET_OPTIONS = ("config", "scenario_seed", "reset_mask")


class Decisions(NamedTuple):
    """A batch of decisions that reached the environment, with one entry for each.

    Attributes:
        env_indices: The sub-environment in which each decision was made.
        states: The state in which it was made.
        p: The move probabilities, with shape (decisions, n).
        tau: The period.
        costs: The expected cost of the period against the environment's own attacker, also where
            outcomes are sampled.
    """

    env_indices: np.ndarray
    states: np.ndarray
    p: np.ndarray
    tau: np.ndarray
    costs: np.ndarray


DecisionListener = Callable[[Decisions], None]


class EnvBatch:
    """One or many sub-environments that play the same scenario.

    The batch has no random generator. Its environment hands it uniform random numbers, with
    `draws_per_step` of them for each sub-environment.

    Attributes:
        scenario: The scenario. In a family it is an example, with the size and the bounds of all.
        family: The family of a `FamilyBatch`, and otherwise None.
        count: The number of sub-environments.
        rows: Their indices, 0 to ``count`` − 1.
        all_envs_mask: True for each of them.
        n: The number of configurations.
        action_shape: The shape of one sub-environment's action, (n + 1,).
        rules: The options that change the step.
        params: The scenario or scenarios as `GameArrays`, which the rules call ``arrays``.
        attacker: Who chooses the attacks.
        states: The configuration that ran last in each sub-environment.
        last_outcome: What the last step returned.
        renderers: One for each sub-environment, if there is a render mode.
        listeners: Each is called with the `Decisions` of every step.
        pinned_states: Set by a scorer: the state in which each sub-environment starts, whatever a
            reset asks for.
        pinned_seeds: The same for the seed of each sub-environment's scenario, in a family.
    """

    family: "Family | None" = None

    def __init__(
        self, scenario: Scenario, count: int, rules: Rules, attacker: object = BEST_RESPONSE
    ) -> None:
        self.scenario = scenario
        self.count = count
        self.rules = rules
        self.n = scenario.n
        self.action_shape = (self.n + 1,)
        require_memory(
            count * self._bytes_per_env(),
            f"{count:,} environments of {self.n:,} configurations",
            "lower num_envs",
        )
        self.params = self._new_arrays()
        self.attacker = make_attacker(attacker, self.params, count)
        self.rows = np.arange(count)
        self.all_envs_mask = np.ones(count, bool)
        self.states = np.zeros(count, np.int64)
        self.last_outcome = Outcome(self.states, np.zeros((count, self.n)))
        self._spare_outcome: Outcome | None = None  # for the next step to overwrite
        self.renderers: list[Renderer] = []
        self.listeners: list[DecisionListener] = []
        self.pinned_states: np.ndarray | None = None
        self.pinned_seeds: np.ndarray | None = None

    def _bytes_per_env(self) -> int:
        """A rough upper bound, most of which is for random numbers that are drawn ahead."""
        return 20_000 + 100 * self.n + 40 * len(self.scenario.attacks)

    def _new_arrays(self) -> GameArrays:
        return GameArrays.tabulated(self.scenario)

    @cached_property
    def draws_per_step(self) -> int:
        """How many uniform random numbers a sub-environment takes for a step, or for a reset."""
        has_several_attackers = self.params.shares.shape[1] > 1
        for_a_step = self.rules.draws_per_step(has_several_attackers or self.attacker.is_random)
        for_a_reset = 1 if self.family is None else 2  # the state, and in a family the scenario
        return max(for_a_step, for_a_reset)

    @cached_property
    def draws_buffer(self) -> np.ndarray:
        """An array for one step's draws. Filling it is quicker than making one in every step."""
        return np.empty((self.count, self.draws_per_step))

    def scenario_of(self, env_index: int) -> Scenario:
        """The scenario that one sub-environment is playing."""
        return self.scenario

    def set_render_mode(self, mode: str | None, metadata: Mapping[str, Any]) -> None:
        """Give each sub-environment a renderer, if ``metadata`` allows the mode."""
        if mode is not None:
            fields.choice(mode, "render_mode", metadata["render_modes"])
            fps = metadata["render_fps"]
            self.renderers = [Renderer(self.scenario, self.rules, mode, fps) for _ in self.rows]

    def check_reset_options(self, options: ResetOptions | None) -> None:
        """Refuse bad values before a reset changes anything, and warn of likely mistakes.

        Other unknown options are ignored, since libraries such as Minari pass their own.
        """
        for key in options or ():
            if key == "scenario" or (key == "scenario_seed" and self.family is None):
                warn(
                    f"options[{key!r}] is ignored; for a new scenario in each episode, use "
                    "MTDFamily-v0, whose reset takes options['scenario_seed']"
                )
            elif key not in _RESET_OPTIONS:
                hint = suggest(key, _RESET_OPTIONS)
                is_a_typo = hint.startswith("did you mean")
                if is_a_typo:
                    warn(f"options[{key!r}] is ignored; {hint}")
        self._requested_config(options)

    def _requested_config(self, options: ResetOptions | None) -> int | None:
        if not options or "config" not in options:
            return None
        return fields.whole(options["config"], "options['config']", 0, self.n - 1)

    def start(
        self, env_indices: np.ndarray, draws: np.ndarray, options: ResetOptions | None = None
    ) -> None:
        """Begin an episode in these sub-environments.

        ``draws`` has a row for each of them. Its column 0 chooses the state, and in a family its
        column 1 the scenario.
        """
        configs: np.ndarray | int | None
        if self.pinned_states is not None:
            configs = self.pinned_states[env_indices]
        else:
            configs = self._requested_config(options)
        if configs is None:
            configs = (draws[:, 0] * self.n).astype(np.int64)
        self.states = self.states.copy()  # the old array belongs to the last outcome
        self.states[env_indices] = configs
        if self.renderers:
            for env in env_indices.tolist():
                self.renderers[env].begin(self.scenario_of(env), int(self.states[env]))

    def reset_outcome(self) -> Outcome:
        """What a reset shows: every sub-environment's state, with no time, cost or attack."""
        outcome = Outcome(self.states, self.last_outcome.p)
        outcome.mark_reset(self.rows, self.states)
        return outcome

    def play(
        self,
        p: np.ndarray,
        tau: np.ndarray,
        draws: np.ndarray,
        playing: np.ndarray | None = None,
        choose_attacks: ChooseAttacks | None = None,
        reuse_outcomes: bool = False,
    ) -> Outcome:
        """Play one period in every sub-environment.

        Args:
            p: The move probabilities, with shape (count, n).
            tau: The periods, with shape (count,).
            draws: Uniform random numbers, with shape (count, `draws_per_step`).
            playing: A mask of the sub-environments whose step counts, or None for all. The others
                are played too, but the attacker, the renderers and the listeners are not told of
                that, and the caller must `start` them next.
            choose_attacks: Replaces the batch's attacker for this step.
            reuse_outcomes: Overwrite the outcome before the last, which is quicker. The caller must
                keep none of its arrays.
        """
        attacker = self.attacker
        if choose_attacks is None:
            choose_attacks = attacker.chooser(playing)
        outcome = step(
            self.params, self.rules, self.states, p, tau, draws, choose_attacks, self._spare_outcome
        )
        self._spare_outcome = self.last_outcome if reuse_outcomes else None
        self.last_outcome = outcome
        self.states = outcome.indices[CONFIG]
        if self.listeners or self.renderers or attacker.has_memory:
            self._notify(outcome, self.rows if playing is None else np.flatnonzero(playing))
        return outcome

    def _notify(self, outcome: Outcome, env_indices: np.ndarray) -> None:
        """Tell the attacker, the renderers and the listeners of these sub-environments' periods."""
        self.attacker.observe(env_indices, outcome.states, outcome.indices[RUNNING])
        if self.renderers:
            for env in env_indices.tolist():
                self.renderers[env].record(outcome, env)
        for listener in self.listeners:
            decisions = Decisions(
                env_indices,
                outcome.states[env_indices],
                outcome.p[env_indices],
                outcome["tau"][env_indices],
                outcome["expected_cost"][env_indices],
            )
            listener(decisions)

    def observe(self) -> Any:
        """The observations: each state one-hot, with shape (count, n). A family gives a dict."""
        observations = np.zeros((self.count, self.n), np.float32)
        _set_one_hot(self.states, observations)
        return observations

    def plain_actions(self, exposure_actions: np.ndarray) -> np.ndarray:
        """The plain action for each sub-environment's exposure-encoded one: (count, n + 1)."""
        return actions.from_exposure(self.scenario, exposure_actions)

    def to_state(self) -> dict[str, Any]:
        """What a pickle stores. It has only plain data, scenarios and the user's own objects."""
        return {
            "scenario": self.scenario,
            "rules": self.rules._asdict(),
            "attacker": self.attacker.to_state(),
            "states": self.states,
            "timelines": [renderer.to_state() for renderer in self.renderers],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "EnvBatch":
        """The batch whose `to_state` gave this."""
        batch = cls(state["scenario"], len(state["states"]), Rules(**state["rules"]))
        batch.restore(state)
        return batch

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take the attacker, the states and the timelines from a `to_state`."""
        self.attacker = restored_attacker(*state["attacker"])
        self.states = np.array(state["states"], np.int64)
        self.renderers = [
            Renderer.from_state(self.scenario_of(env), self.rules, timeline)
            for env, timeline in enumerate(state["timelines"])
        ]


@jit
def _set_one_hot(states: np.ndarray, observations: np.ndarray) -> None:
    for row in range(len(states)):
        observations[row, states[row]] = 1.0

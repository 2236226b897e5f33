"""One period of play: the move, and what happened or is expected to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtd_gym import fields
from mtd_gym.errors import warn
from mtd_gym.game.attackers import BEST_RESPONSE, BestResponse
from mtd_gym.game.own_attacker import make_attacker
from mtd_gym.game.rules import OUTCOME, Choice, pay, stakes_of
from mtd_gym.jit import jit
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.board import Board

OUTCOMES = ("expected", "sampled")


@jit
def _reward(outcome: Any, per_time: bool) -> None:
    outcome["reward"] = -outcome["cost"] / outcome["tau"] if per_time else -outcome["cost"]


@jit
def _migrate(
    p: np.ndarray, tau: np.ndarray, draws: np.ndarray, per_time: bool, outcomes: np.ndarray
) -> None:
    """The next configuration is j with probability p_j."""
    for k in range(len(p)):
        chosen, cumulative = 0, 0.0
        for j in range(p.shape[1] - 1):
            cumulative += p[k, j]
            chosen += cumulative <= draws[k, 0]
        outcomes[k]["config"], outcomes[k]["tau"] = chosen, tau[k]
        _reward(outcomes[k], per_time)


@jit
def _strike(
    states: np.ndarray,
    attacks: np.ndarray,
    chances: np.ndarray,
    draws: np.ndarray,
    reach: np.ndarray,
    migration_cost: np.ndarray,
    per_time: bool,
    outcomes: np.ndarray,
    met: np.ndarray,
    u: np.ndarray,
) -> int:
    """Draw the attack, and charge the drawn move. Returns how many attacks met the system.

    `met` receives their games and those attacks, and `u` the draws for their times.
    """
    count = 0
    for game in range(len(outcomes)):
        outcome, place, own = outcomes[game], 0, game * (len(reach) > 1)
        if attacks.shape[1] > 1:
            row, total, cumulative = game * (len(chances) > 1), 0.0, 0.0
            for each in range(attacks.shape[1]):
                total += chances[row, each]
            for each in range(attacks.shape[1] - 1):
                cumulative += chances[row, each]
                place += cumulative <= draws[game, 2] * total
        outcome["target"] = k = attacks[game, place]
        outcome["compromised"] = outcome["attack_loss"] = 0.0
        outcome["migration_cost"] = migration_cost[own, states[game], outcome["config"]]
        outcome["cost"] = outcome["migration_cost"]
        _reward(outcome, per_time)
        met[0, count], met[1, count], u[count] = game, k, draws[game, 1]
        count += reach[own, k, outcome["config"]]
    return count


@jit
def _compromise(
    games: np.ndarray, took: np.ndarray, rates: np.ndarray, per_time: bool, outcomes: np.ndarray
) -> None:
    """What happened: c = L_k (τ − a_k)⁺ + m_ij, for the drawn j and a_k."""
    for place, game in enumerate(games):
        outcome = outcomes[game]
        outcome["compromised"] = max(outcome["tau"] - took[place], 0.0)
        rate = rates[game * (len(rates) > 1), outcome["target"]]
        outcome["attack_loss"] = rate * outcome["compromised"]
        outcome["cost"] = outcome["attack_loss"] + outcome["migration_cost"]
        _reward(outcome, per_time)


class Dynamics:
    """Plays one period in each of a batch of games. Randomness comes in as uniform draws.

    With a `bank` each game has a scenario of its own, and `scenario` gives only the bounds.
    """

    # What environments that were pickled without these had.
    attacker = BestResponse.__new__(BestResponse)
    bank: Board | None = None
    on_costs: Callable[[np.ndarray], None] | None = None  # is shown the expected cost of each step
    on_step: Callable[..., None] | None = None  # is shown the states, p and the outcomes
    _everyone: Any = None

    def __init__(
        self,
        scenario: Scenario,
        outcomes: str,
        dynamics: str,
        reward: str,
        attacker: Any = BEST_RESPONSE,
        games: int = 1,
        bank: Board | None = None,
    ) -> None:
        self.scenario, self.bank, self._everyone = scenario, bank, np.ones(games, bool)
        self.sampled = fields.choice(outcomes, "outcomes", OUTCOMES) == "sampled"
        self.uniformized = (
            fields.choice(dynamics, "dynamics", ("semi-markov", "uniformized")) == "uniformized"
        )
        self.per_time = fields.choice(reward, "reward", ("rate", "cost")) == "rate"
        board = bank or scenario.board
        self.attacker = make_attacker(attacker, board, games)
        # Every step and every reset draws for the move, the attack time, the attack and the stay.
        several = board.shares.shape[1] > 1 or self.attacker.mixes
        self.draws = 1 + self.sampled + (self.sampled and several) + self.uniformized
        self.draws = max(self.draws, 1 + (bank is not None))  # a reset's second picks the scenario

    def require_valid(self, options: dict | None) -> None:
        """Unknown options are ignored, since libraries such as Minari pass their own."""
        if options and "scenario" in options:
            warn(
                "options['scenario'] is ignored; for a new scenario in each episode, use "
                "MTDFamily-v0, whose reset takes options['scenario_seed']"
            )
        self.requested_start(options)

    def requested_start(self, options: dict | None) -> int | None:
        if not options or "config" not in options:
            return None
        return fields.whole(options["config"], "options['config']", 0, self.scenario.n - 1)

    def start(self, draws: np.ndarray, config: int | None = None) -> np.ndarray:
        outcomes = np.zeros(len(draws), OUTCOME)
        outcomes["config"] = draws[:, 0] * self.scenario.n if config is None else config
        outcomes["target"] = -1
        return outcomes

    def step(
        self,
        states: np.ndarray,
        p: np.ndarray,
        tau: np.ndarray,
        draws: np.ndarray,
        playing: np.ndarray | None = None,
        choice: Choice | None = None,
    ) -> np.ndarray:
        """An OUTCOME for each game. The attacker sees only those that are `playing`.

        A `choice` stands in for the attacker's.
        """
        board, outcomes = self.bank or self.scenario.board, np.empty(len(tau), OUTCOME)
        period = states, p, tau, self._everyone if playing is None else playing
        hits, overshoot, gains = stakes_of(board, p, tau)
        choice = choice or self.attacker.choose(board, period, overshoot, gains)
        if not self.sampled or self.on_costs is not None:
            pay(states, p, board.migration_cost, hits, overshoot, gains, *choice, outcomes)
            if self.on_costs is not None:
                self.on_costs(outcomes["cost"][period[3]])
        _migrate(p, tau, draws, self.per_time, outcomes)
        if self.sampled:
            met, u = np.empty((2, len(tau)), np.int64), np.empty(len(tau))
            given = *choice, draws, board.reach, board.migration_cost, self.per_time
            if count := _strike(states, *given, outcomes, met, u):
                games = met[0, :count]
                took = board.attack_times(games, met[1, :count], u[:count])
                _compromise(games, took, board.loss_rates, self.per_time, outcomes)
        if not self.attacker.is_exact:
            self.attacker.observe(period, outcomes["config"])
        if self.uniformized:  # p̃ = γ (p − e_i) / τ + e_i: the move happens with probability γ / τ
            stays = draws[:, -1] * tau >= self.scenario.min_period
            outcomes["config"][stays] = states[stays]
        if self.on_step is not None:
            self.on_step(states, p, outcomes)
        return outcomes

"""Stationary policies: made from arrays, from agents or from files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.files.documents import read_document
from mtd_gym.files.writing import write_json
from mtd_gym.game import actions
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.scoring.table import Inexactness, require_steady_wrappers, tabulate_policy
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, located, warn

VERSION = 1


@dataclass(frozen=True, init=False, eq=False)
class Policy:
    """In state i, move to j with probability ``transitions[i, j]`` and stay ``periods[i]``.

    Args:
        transitions: An n × n matrix whose rows sum to 1.
        periods: n periods.
        scenario: If given, the policy is checked against it and can :meth:`predict` actions.
    """

    transitions: np.ndarray
    periods: np.ndarray
    scenario: Scenario | None
    is_native = True  # see protocols.NativeAgent

    def __init__(
        self, transitions: ArrayLike, periods: ArrayLike, scenario: ScenarioLike | None = None
    ) -> None:
        tau = fields.float_array(periods, "periods").copy()
        p = fields.float_array(transitions, "transitions").copy()
        if tau.ndim != 1 or not tau.size or p.shape != (tau.size, tau.size):
            raise InputError(
                f"transitions has shape {p.shape} and periods {tau.shape}; give (n, n) and (n,)"
            )
        if scenario is None:
            fields.square_matrix(p, "transitions", tau.size)
            fields.vector(tau, "periods")
        else:
            scenario = Scenario.load(scenario)
            if tau.size != scenario.n:
                raise InputError(
                    f"transitions and periods cover {tau.size} configurations, "
                    f"but {scenario.name} has {scenario.n}"
                )
            p, tau = actions.feasible(scenario, p, tau, ("transitions", "periods"))
        vars(self).update(
            transitions=fields.read_only(p), periods=fields.read_only(tau), scenario=scenario
        )

    @classmethod
    def from_agent(
        cls, scenario: ScenarioLike, agent: Any, *, encoding: str | None = None
    ) -> "Policy":
        """Ask an agent for its action in each state. It warns if the agent samples or has memory.

        Args:
            scenario: A built-in name, a path, a dict or a ``Scenario``.
            agent: Anything that :func:`evaluate` takes.
            encoding: As in :func:`evaluate`.

        Returns:
            The agent's deterministic policy.
        """
        scenario = Scenario.load(scenario)
        policy, doubt = policy_of(scenario, agent, encoding)
        if doubt is not None:
            warn(doubt.value)
        return policy

    @classmethod
    def load(cls, path: str | os.PathLike, scenario: ScenarioLike | None = None) -> "Policy":
        """Read a file from :meth:`save` or ``mtd-gym solve --json``. Extra keys are ignored.

        Args:
            path: The JSON file.
            scenario: If given, rows are matched to its configurations by name.

        Returns:
            The policy.
        """
        scenario = None if scenario is None else Scenario.load(scenario)
        with located(path):
            return cls(*stored_arrays(Path(path), scenario), scenario)

    def to_dict(self) -> dict[str, Any]:
        """Returns what :meth:`save` writes, as plain data."""
        document: dict[str, Any] = {"version": VERSION}
        if self.scenario is not None:
            document.update(scenario=self.scenario.name, configurations=list(self.scenario.names))
        document.update(transitions=self.transitions.tolist(), periods=self.periods.tolist())
        return document

    def save(self, path: str | os.PathLike) -> None:
        """Write the policy as JSON to ``path``."""
        write_json(Path(path), self.to_dict())

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Act, with SB3's signature.

        Args:
            observation: One observation of ``MTD-v0``, or a batch.
            state: Is handed back, since a policy has no memory.
            episode_start: Is ignored.
            deterministic: Is ignored.

        Returns:
            The action or actions, and ``state``.
        """
        if self.scenario is None:
            raise InputError(
                "actions depend on the scenario's bounds; "
                "build the policy as Policy(transitions, periods, scenario)"
            )
        states = observed_states(observation, self.scenario.n)
        rows = states.reshape(-1)
        encoded = actions.encode(self.scenario, self.transitions[rows], self.periods[rows])
        return encoded.reshape(*states.shape, -1).astype(np.float32), state

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self.transitions, self.periods, self.scenario)


def stored_arrays(path: Path, scenario: Scenario | None) -> tuple[np.ndarray, np.ndarray]:
    """The transitions and the periods in a file, whether or not the scenario allows them."""
    document = read_document(path)
    fields.version(document, VERSION)
    keys = [str(key) for key in document] if isinstance(document, Mapping) else []
    fields.mapping(document, ["transitions", "periods"], keys)
    periods = fields.vector(document["periods"], "periods")
    transitions = fields.square_matrix(document["transitions"], "transitions", len(periods))
    if scenario is not None and "configurations" in document and len(periods) == scenario.n:
        order = _order(document["configurations"], scenario)
        return transitions[np.ix_(order, order)], periods[order]
    return transitions, periods


def observed_states(observation: ArrayLike, n: int) -> np.ndarray:
    array = fields.float_array(observation, "observation")
    if array.shape[-1:] != (n,):
        raise InputError(f"observation has shape {array.shape}; expected one-hot rows of {n}")
    return np.asarray(array.argmax(axis=-1))


def explicit_policy(scenario: Scenario, agent: Any) -> Policy | None:
    """The table of an agent that is one, or that makes one. Such an agent needs no environment."""
    table = agent[0] if type(agent) is tuple and agent else agent
    if plans_any_scenario(table):
        return table.policy_for(scenario)
    table = getattr(table, "policy", table)
    if not isinstance(table, Policy):
        return None
    return (
        table if table.scenario is scenario else Policy(table.transitions, table.periods, scenario)
    )


def bound_agent(
    scenario: Scenario, agent: Any, encoding: str | None, wrap: Any = None
) -> AgentUnderTest:
    table = explicit_policy(scenario, agent)
    return AgentUnderTest(agent if table is None else table, encoding).bind(scenario, wrap)


def policy_of(
    scenario: Scenario, agent: Any, encoding: str | None
) -> tuple[Policy, Inexactness | None]:
    """The agent's policy, and the reason if it does not play by that table."""
    if (policy := explicit_policy(scenario, agent)) is not None:
        return policy, None
    player = bound_agent(scenario, agent, encoding)
    require_steady_wrappers(player, table := tabulate_policy(player))
    return Policy(table.p[0], table.tau[0], scenario), table.doubt


def _order(field: Any, scenario: Scenario) -> list[int]:
    names = fields.sequence(field, "configurations")
    stored = [fields.fold(fields.name(name, "configurations")) for name in names]
    wanted = [fields.fold(name) for name in scenario.names]
    if sorted(stored) != sorted(wanted):
        raise InputError(
            f"configurations are not those of {scenario.name}; "
            "remove that key to match them by position"
        )
    return [stored.index(name) for name in wanted]

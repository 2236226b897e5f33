"""`Policy`, a table with one decision for each state, made from arrays, an agent or a file."""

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
from mtd_gym.scoring.agent_under_test import AgentUnderTest, WrapFunction
from mtd_gym.scoring.protocols import plans_any_scenario
from mtd_gym.scoring.tabulation import Inexactness, require_memoryless_wrappers, tabulate_policy
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, located, warn

VERSION = 1  # of the format of a policy file


@dataclass(frozen=True, init=False, eq=False)
class Policy:
    """A stationary policy: the move probabilities and the period for each state.

    The state is the configuration that ran last. In state i, the defender moves to configuration j
    with probability ``transitions[i, j]``, and runs it for the time ``periods[i]``. A policy cannot
    be changed, and its arrays are read-only.

    Args:
        transitions: An n × n matrix whose rows sum to 1, where n is the number of configurations.
        periods: The n periods, in the scenario's unit of time.
        scenario: If given, the policy is checked against it and can :meth:`predict` actions.

    Example:
        >>> from mtd_gym import Policy
        >>> policy = Policy(transitions=[[0.1, 0.9], [0.5, 0.5]], periods=[2.0, 3.0])
        >>> policy.transitions[0].tolist(), float(policy.periods[0])
        ([0.1, 0.9], 2.0)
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
        # The class is frozen, so plain assignment would raise.
        object.__setattr__(self, "transitions", fields.read_only(p))
        object.__setattr__(self, "periods", fields.read_only(tau))
        object.__setattr__(self, "scenario", scenario)

    @classmethod
    def from_agent(
        cls, scenario: ScenarioLike, agent: object, *, encoding: str | None = None
    ) -> "Policy":
        """Make a policy by asking an agent for its action in each state.

        You get a warning if the agent samples or has memory, and an error if its wrappers make its
        decisions depend on more than the state.

        Args:
            scenario: A built-in name, a path, a dict or a ``Scenario``.
            agent: Anything that :func:`evaluate` takes.
            encoding: As in :func:`evaluate`.

        Returns:
            The agent's deterministic policy.

        Example:
            >>> from mtd_gym import Policy
            >>> def agent(observation):  # the shortest period in state 0, and else the longest
            ...     return [1, 1, 1, 1, 1, -1 if observation[0] else 1]
            >>> Policy.from_agent("paper-5", agent).periods.round(2).tolist()
            [0.1, 5.0, 5.0, 5.0, 5.0]
        """
        scenario = Scenario.load(scenario)
        policy, inexactness = policy_of(scenario, agent, encoding)
        if inexactness is not None:
            warn(inexactness.value)
        return policy

    @classmethod
    def load(cls, path: str | os.PathLike, scenario: ScenarioLike | None = None) -> "Policy":
        """Read a policy from a file that :meth:`save` or ``mtd-gym solve --json`` wrote.

        Args:
            path: The JSON file. Keys that a policy does not need are ignored.
            scenario: If given, rows are matched to its configurations by name.

        Returns:
            The policy.

        Example:
            >>> from mtd_gym import Policy
            >>> Policy([[0.1, 0.9], [0.5, 0.5]], periods=[2.0, 3.0]).save("policy.json")
            >>> Policy.load("policy.json").periods.tolist()
            [2.0, 3.0]
        """
        scenario = None if scenario is None else Scenario.load(scenario)
        with located(path):
            transitions, periods = stored_arrays(Path(path), scenario)
            return cls(transitions, periods, scenario)

    def to_dict(self) -> dict[str, Any]:
        """Convert the policy to plain data.

        Returns:
            What :meth:`save` writes. If the policy has a scenario, that includes the names of the
            scenario and of its configurations.

        Example:
            >>> from mtd_gym import Policy
            >>> Policy([[0.1, 0.9], [0.5, 0.5]], periods=[2.0, 3.0]).to_dict()
            {'version': 1, 'transitions': [[0.1, 0.9], [0.5, 0.5]], 'periods': [2.0, 3.0]}
        """
        document: dict[str, object] = {"version": VERSION}
        if self.scenario is not None:
            document["scenario"] = self.scenario.name
            document["configurations"] = list(self.scenario.names)
        document["transitions"] = self.transitions.tolist()
        document["periods"] = self.periods.tolist()
        return document

    def save(self, path: str | os.PathLike) -> None:
        """Write the policy to a JSON file, which :meth:`load` and ``mtd-gym evaluate`` read.

        Args:
            path: The file to write.

        Example:
            >>> from mtd_gym import Policy
            >>> uniform = Policy([[0.2] * 5] * 5, periods=[5.0] * 5, scenario="paper-5")
            >>> uniform.save("uniform.json")
        """
        write_json(Path(path), self.to_dict())

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, object]:
        """Give the policy's action for an observation, with the signature of an SB3 model.

        The policy must have a scenario, since the meaning of an action depends on its bounds.

        Args:
            observation: One observation of ``MTD-v0``, with shape (n,), or a batch of them.
            state: Is handed back, since a policy has no memory.
            episode_start: Is ignored.
            deterministic: Is ignored.

        Returns:
            An action with n + 1 entries for each observation, and ``state``.

        Example:
            >>> import gymnasium as gym
            >>> from mtd_gym import Policy
            >>> uniform = Policy([[0.2] * 5] * 5, periods=[5.0] * 5, scenario="paper-5")
            >>> observation, info = gym.make("MTD-v0", scenario="paper-5").reset(seed=0)
            >>> action, _ = uniform.predict(observation)
            >>> action.round(3).tolist()
            [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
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

    def __reduce__(self) -> tuple[type["Policy"], tuple[np.ndarray, np.ndarray, Scenario | None]]:
        return Policy, (self.transitions, self.periods, self.scenario)


def stored_arrays(path: Path, scenario: Scenario | None) -> tuple[np.ndarray, np.ndarray]:
    """Read the arrays in a policy file, without checking that the scenario allows them.

    Returns:
        The transitions, with shape (n, n), and the periods, (n,). If the file names as many
        configurations as the scenario has, both are put in the scenario's order.
    """
    document = read_document(path)
    fields.version(document, VERSION)
    present_keys = [str(key) for key in document] if isinstance(document, Mapping) else []
    document = fields.mapping(document, required=["transitions", "periods"], optional=present_keys)
    periods = fields.vector(document["periods"], "periods")
    transitions = fields.square_matrix(document["transitions"], "transitions", len(periods))
    if scenario is not None and "configurations" in document and len(periods) == scenario.n:
        order = _positions_in_file(document["configurations"], scenario)
        return transitions[np.ix_(order, order)], periods[order]
    return transitions, periods


def observed_states(observation: ArrayLike, n: int) -> np.ndarray:
    """The state that each one-hot observation shows: from shape (..., n) to indices, (...)."""
    array = fields.float_array(observation, "observation")
    if array.shape[-1:] != (n,):
        raise InputError(f"observation has shape {array.shape}; expected one-hot rows of {n}")
    return np.asarray(array.argmax(axis=-1))


def explicit_policy(scenario: Scenario, agent: object) -> Policy | None:
    """The policy of an agent that is a `Policy`, holds one or computes one. Otherwise None.

    Such an agent need not be played, so in a pair ``(agent, env)`` its environment is ignored.
    """
    if type(agent) is tuple and agent:
        agent = agent[0]
    if plans_any_scenario(agent):
        return agent.policy_for(scenario)
    # Any object may hold a Policy under this name, be it a planner's result or one of the user's.
    policy = getattr(agent, "policy", agent)
    if not isinstance(policy, Policy):
        return None
    if policy.scenario is scenario:
        return policy
    return Policy(policy.transitions, policy.periods, scenario)  # checks it against this scenario


def bound_agent(
    scenario: Scenario, agent: object, encoding: str | None, wrap: WrapFunction | None = None
) -> AgentUnderTest:
    """Prepare an agent for play in a scenario. If it has an explicit policy, that plays instead.

    The arguments are those of `simulate`.
    """
    policy = explicit_policy(scenario, agent)
    tested = AgentUnderTest(agent if policy is None else policy, encoding)
    return tested.bind(scenario, wrap)


def policy_of(
    scenario: Scenario, agent: object, encoding: str | None
) -> tuple[Policy, Inexactness | None]:
    """An agent's deterministic policy, and the reason if the agent does not play by that table.

    This is `Policy.from_agent`, except that the reason is returned and not given as a warning.

    Raises:
        WrappedAgentError: If the agent's set-up is wrong, or if its wrappers make its decisions
            depend on more than the state.
    """
    policy = explicit_policy(scenario, agent)
    if policy is not None:
        return policy, None
    tested = bound_agent(scenario, agent, encoding)
    table = tabulate_policy(tested)
    require_memoryless_wrappers(tested, table)
    return Policy(table.p[0], table.tau[0], scenario), table.inexactness


def _positions_in_file(configurations: object, scenario: Scenario) -> list[int]:
    """For each of the scenario's configurations, its index in a file's list of names."""
    names = fields.sequence(configurations, "configurations")
    stored = [fields.fold(fields.name(name, "configurations")) for name in names]
    wanted = [fields.fold(name) for name in scenario.names]
    if sorted(stored) != sorted(wanted):
        raise InputError(
            f"configurations are not those of {scenario.name}; "
            "remove that key to match them by position"
        )
    return [stored.index(name) for name in wanted]

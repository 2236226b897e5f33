"""`Outcome`, the result of one step, and the names of the rows in its two arrays.

To add a key to the environments' info:

1. Give it a name and a constant below, and fill its row in ``step.py``. Put an amount just before
   ``reward``, because the vector environment shows all amounts before that one. `Outcome` takes
   ``hit`` and ``expected_cost`` to be the last rows.
2. Add it to `INFO`, which is enough for the two-player environment.
3. For speed, two methods do not loop over `INFO`. Add it to `MTDEnv._observation_reward_info`, and
   if it is an index, to `MTDVectorEnv._info_values`. An index also needs a value in `mark_reset`.
4. The JAX form, in ``env/jax``, builds an info of its own.
"""

import numpy as np

# Compiled code cannot look a name up, so each row also has a constant.
INDICES = ("config", "target", "running", "hit")
CONFIG, TARGET, RUNNING, HIT = range(len(INDICES))
AMOUNTS = ("tau", "cost", "attack_loss", "migration_cost", "compromised", "reward", "expected_cost")
TAU, COST, ATTACK_LOSS, MIGRATION_COST, COMPROMISED, REWARD, EXPECTED_COST = range(len(AMOUNTS))

# The rows that an environment shows in its `info`: indices, then amounts in the order of `AMOUNTS`.
INFO = ("config", "target", "tau", "cost", "attack_loss", "migration_cost", "compromised")

NO_TARGET = -1
_ROWS = {name: row for names in (INDICES, AMOUNTS) for row, name in enumerate(names)}
_INDEX_TYPE = np.dtype(np.int64)


class Outcome:
    """What happened in one period, for each decision of a batch.

    ``outcome[name]`` is an array of shape (batch,). It is a row of ``indices`` or of ``amounts``,
    because two arrays are quicker to hand to compiled code than many. The names are:

    - ``config``: the next state.
    - ``target``: the attack that was made. If several could be, it is the one that was drawn, or
      with expected outcomes the one that adds most to the cost.
    - ``running``: the configuration that ran. It differs from ``config`` only under uniformized
      dynamics, where the state may stay as it was.
    - ``hit``: 1 if the attack affected the running configuration, even if it was too slow to
      compromise it. Only sampled outcomes set it; otherwise the row is uninitialised.
    - ``tau``: the period.
    - ``compromised``: the time for which the system was compromised.
    - ``attack_loss``, ``migration_cost`` and ``cost``, their sum: for the whole period. Like
      ``compromised``, they are expectations, unless outcomes are sampled.
    - ``expected_cost``: the expectation of ``cost``, also where outcomes are sampled.
    - ``reward``: −cost / τ, or −cost.

    Attributes:
        states: The state in which each decision was made, with shape (batch,).
        p: The move probabilities that were decided, with shape (batch, n).
    """

    __slots__ = ("amounts", "indices", "p", "states")

    def __init__(self, states: np.ndarray, p: np.ndarray) -> None:
        """Allocate the arrays, which the step then fills."""
        self.states = states
        self.p = p
        self.indices = np.empty((HIT + 1, len(states)), _INDEX_TYPE)
        self.amounts = np.empty((EXPECTED_COST + 1, len(states)))

    def __getitem__(self, name: str) -> np.ndarray:
        rows = self.indices if name in INDICES else self.amounts
        return rows[_ROWS[name]]

    def mark_reset(self, env_indices: np.ndarray, configs: np.ndarray) -> None:
        """Show a reset to ``configs`` in these sub-environments: no time, cost or attack."""
        self.amounts[:, env_indices] = 0.0
        self.indices[CONFIG, env_indices] = configs
        self.indices[TARGET, env_indices] = NO_TARGET

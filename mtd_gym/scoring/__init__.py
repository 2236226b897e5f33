"""Scores any agent by its cost rate ρ = Σc / Στ: its expected costs c over its periods τ.

In each state an agent makes a *decision*: the move probabilities p, and the period τ. If that
decision depends on the state alone, the agent *plays by a table*, and ρ follows exactly from the
stationary distribution of its moves. Otherwise ρ has to be estimated. So there are three scorers:

- `evaluate` (``evaluation.py``) gives the exact cost rate of an agent that plays by a table.
- `evaluate_sampling` (``evaluation.py``) estimates that of an agent that samples its actions, and
  has no memory.
- `simulate` (``simulation.py``) estimates that of any agent, by letting it play.

The scorers in ``mtd_gym.agents.gaps``, such as `split_gap` and `held_out`, build on the same parts.

The hard part is to learn what a user's agent decides, because its wrappers may change what it sees
and what its actions mean. We do not interpret those wrappers. We copy them, put the copies around
new environments of ours, let the agent play, and listen to the decisions that arrive at the bottom.
The user's own environment is never stepped. Where a score might be wrong, the user gets a warning
or an error that names the way to a right one.

Data flows through the files in this order::

    the user's agent, or the pair (agent, env)
       |  agent_under_test.py   finds its environment, action encoding and episode length
       |  wrapper_stack.py      lists the wrappers of that environment, and can copy them
       |  remote.py             rebuilds those that live in other processes
       v
    AgentUnderTest, bound to the scenario or the family that it is scored on
       |  setup_checks.py       checks its spaces and its normaliser, and opens a Rollout
       |  rollout.py            plays it through the copied wrappers
       v
    Decisions: the state, p, τ and expected cost of each step
       |
       +- tabulation.py   one decision for each state, checked against play
       |     -> policy.py: Policy -> evaluation.py: Evaluation
       +- sampling.py     many decisions for each state -> evaluation.py: Estimate
       +- simulation.py   sums over long trajectories -> Estimate

A `Policy`, or an agent that holds or computes one, needs no play for its exact score.
``protocols.py`` declares what our own agents can tell a scorer about themselves. How to call an
agent, and how to copy another library's wrapper, is in ``mtd_gym.interop``.

These checks can refuse a wrapped agent. Each is listed with some words of its message:

- "cannot be seen, and they change its spaces": a wrapper in another process could not be rebuilt.
  See ``_require_rebuilt_spaces`` in ``wrapper_stack.py``.
- "whose spaces are not those of": the agent's environment plays a scenario of another size, or a
  family with other observations. See ``_require_target_fits`` in ``rollout.py``.
- "a copy of the agent's wrappers ... failed": a wrapper raised an error when it was copied, reset
  or stepped. See ``_reporting_wrapper_errors`` in ``rollout.py``.
- "space is ..., but that of": the agent declares other spaces than its environment has. See
  ``_require_matching_space`` in ``setup_checks.py``.
- "VecNormalize": a stable-baselines3 (SB3) model lacks the normaliser of its training. See
  ``_check_normaliser`` in ``setup_checks.py``.
- "depend on more than the state": a wrapper adds a clock, a memory or noise, as does a normaliser
  that goes on learning. `simulate` accepts such an agent. See `require_memoryless_wrappers` in
  ``tabulation.py``.
- "another policy in each": the sub-environments of a vector differ, as when each has a normaliser
  of its own. `simulate` accepts that too, and the same function raises the error.

More words that these files use:

- A *scenario* is one instance of the game, and a *family* draws a scenario for each episode. The
  *target* is the scenario or the family that an agent is scored on.
- An *encoding* says how an action stands for a decision: ``"plain"`` as in ``MTD-v0``, or
  ``"exposure"`` as under the wrapper ``ExposureAction``.
- A *base environment* is an environment of ours at the bottom of a stack of wrappers. It has one
  *sub-environment*, or many if it is one of our own vector environments. Its `EnvBatch`, which
  `batch_of` returns, holds the scenario, the options and the states of those sub-environments.
- A *trajectory* is what one sub-environment plays after a scorer has reset it. It may be one
  episode, several, or one long stretch with no time limit.
- n is the number of configurations, and so of states.

To add a scorer, bind an `AgentUnderTest`, get its decisions from `tabulate_policy` or
`checked_rollout`, and add the scorer to ``tests/test_scoring/test_every_scorer.py``.
"""

"""Scores that need the optimum: how far an agent is from it, and why.

``mtd_gym.scoring`` turns an agent into a `Policy` and gives its cost, the long-run cost per unit
time. ``agents.solver`` gives the optimum. This package compares the two, by the *gap*,
cost / optimum − 1.

- ``split.py`` computes a policy's gap, and splits it into its moves and its periods.
- ``explain.py`` starts from that gap, and finds its causes. It asks ``objective.py`` where a
  perfect learner would end under the agent's reward and discount, and ``descent.py`` what small
  changes would gain. It draws with ``period_figure.py``.
- ``regret.py`` scores the decisions that were played, so the agent may change as it learns.
- ``held_out.py`` gives gaps or regrets on scenarios that an agent never trained on.
- ``attacker_gap.py`` scores an attacker, by what the defender's best reply to it saves.
- ``values.py`` gives a policy's true V and Q, to check a critic against.
- ``training_setup.py`` reads an agent's reward, discount and dynamics, for `explain` and `values`.
- ``signatures.py`` keeps the private fields of the result classes out of their signatures.

The symbols are those of docs/model.md. The state i is the one of n configurations that ran last.
A decision is the move probabilities p, for the next configuration, and the period τ for which that
will run. The expected cost c of that one period is a migration cost plus a loss from attacks.

A policy's cost is its cost rate ρ = Σc / Στ. Its relative value h_i is what a start in state i adds
to the total cost, compared with the best start. A star marks the optimal policy's: ρ* and h*.
"""

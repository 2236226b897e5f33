"""The rules of the game, as functions of arrays. Environments and exact scores both use them.

A system runs one of n configurations, and the *state* i is the one that ran last. The defender's
*decision* is a probability p_j for each next configuration j, each at least α, and a *period* τ for
which that configuration will run. Moving from i to j costs m_ij. Attack k takes a random time a_k.
If it affects the running configuration, it causes a loss of L_k for each unit of time from a_k
until τ. Its *overshoot* is E[(τ − a_k)⁺], and its *exposure* w_k(τ) is L_k times that. The attack
that is chosen is the *target*. "The paper" is Li and Zheng's, arXiv:1905.13293.

"Attacker" has two uses. A *scenario's attackers*, indexed by y, each have some of the attacks, and
one of them comes in each period. The `AttackerModel`, which an environment's argument ``attacker``
gives, is how all of those choose.

To follow an action to its reward, read these in order:

1. ``actions.py`` decodes an action of the Box into a decision (p, τ).
2. ``params.py`` holds a scenario as the arrays that the step reads. ``overshoot_table.py`` adds a
   table of polynomials, which environments use in place of the exact overshoots.
3. ``step.py`` plays one period, for a whole batch of decisions at once. The attacker best-responds,
   unless one of ``built_in_attackers.py`` or ``custom_attacker.py`` chooses for it.
   `make_attacker`, in the latter, builds either kind.
4. ``outcome.py`` is what the step returns: the next state, the costs and the reward.

Planners and scorers use two more files. ``costs.py`` gives the exact expected cost of decisions,
through the same step. ``markov.py`` turns a policy's costs in each state into its long-run cost.
"""

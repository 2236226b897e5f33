"""The agents that a benchmark suite can name, behind one interface for the runner.

``table.find`` turns a name from a suite into an `AgentType`, the interface in ``interface.py``. The
runner asks that object to check the agent's settings. For each run it then passes a `Task` to
``play``, which plans or trains, and it scores the agent in the `TaskResult` that it gets.

- ``table.py`` lists the built-in agents, and adapts the planners and the neural learners.
- ``settings.py`` checks those learners' settings, whose tuned values are in ``learners.yaml``.
- ``model_based.py`` adapts the model-based defender.
- ``custom.py`` adapts a user's training function, which is named as ``module:callable``.
- ``sources.py`` finds that function's source files, to hash them and to send them to a cluster.

Nothing here imports torch until a neural learner is trained. ``agents/rl/__init__.py`` lists the
steps for adding such a learner. Any other agent needs an `AgentType` in ``table.AGENTS``.
"""

"""``MTDFamily-v0``, in which every episode plays a new scenario.

A *family* is a function from a seed to a scenario. At each reset, a sub-environment draws a seed::

    definition.py     Family        the seed becomes a scenario, checked to fit the spaces
    batch.py          FamilyBatch   the scenario goes into that sub-environment's arrays
    observations.py   Observations  the agent is shown the scenario, or only the last period
    environments.py   FamilyEnv and FamilyVectorEnv, the Gymnasium interfaces
"""

"""The ``mtd-gym`` command, the benchmark runner and the reports. Only the commands are public.

A benchmark passes through these parts in turn:

1. ``cli`` parses the command line.
2. ``runner`` trains and scores the agents of a suite, and saves each run in a results folder.
3. ``results`` defines the records in that folder, and reads and writes their JSON. ``legacy``
   keeps the folders of earlier releases usable.
4. ``report`` turns the records into tables, figures and an HTML page. ``published`` holds the
   results behind the manual, which a report can show beside the user's.

``reproduce`` redraws the paper's figure 2, and needs no runner. ``formatting`` and ``plotting``
have helpers for text and figures.

These words are used throughout:

- A *planner* is an agent that computes a policy from the scenario. A *learner* trains instead.
- A *policy table* has, for each of the n states, the move probabilities and the period.
- A *family* draws random scenarios. Its *held-out* scenarios are kept out of training, for scoring.
- ``results`` defines the scores: *cost*, *gap* and *regret*.
"""

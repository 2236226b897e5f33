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
"""

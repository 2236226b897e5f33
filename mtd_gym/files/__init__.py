"""Text, tables and documents. Nothing here knows the game.

A table is read in stages: its cells (`delimited`, `workbooks`), its header (`headers`), its columns
(`log`, `matrix`) and their meaning (`numerals`, `durations`, `timestamps`).
"""

"""``MTDFamily-v0``: a new scenario in every episode."""

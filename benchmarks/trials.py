"""The end of a benchmark that is made of trials."""

import csv
from collections.abc import Callable
from pathlib import Path


def report(
    trials: list[dict], table: Callable[[list[dict]], tuple[str, list[str]]], out: Path | None
) -> int:
    """Store the trials if asked, and print their table. Returns 1 if a target is missed."""
    if out is not None:
        with out.open("w", newline="") as file:
            writer = csv.DictWriter(file, trials[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(trials)
    text, missed = table(trials)
    print(text, *(f"missed: {each}" for each in missed), sep="\n")
    return int(bool(missed))

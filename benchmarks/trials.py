"""Benchmarks that are made of trials: their stored runs, and the guard against worse figures."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

# A figure may exceed the stored one by this share, plus this much, since it is noisy.
MARGIN, SLACK = 0.1, 0.005


class Table(NamedTuple):
    text: str  # as the manual has it
    guarded: dict[str, float]  # figures by name, each the better the smaller it is


def stored(name: str) -> list[dict]:
    with (Path(__file__).parent / "results" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def report(
    name: str,
    trials: list[dict],
    table: Callable[[list[dict]], Table],
    out: Path | None,
    limits: Mapping[str, float],
) -> int:
    """Print their table. Returns 1 if a figure is worse than the stored one, or past its limit."""
    before, (text, figures) = stored(name), table(trials)
    if out is not None:
        with out.open("w", newline="") as file:
            writer = csv.DictWriter(file, trials[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(trials)
    print(text)
    faults = [
        f"past its limit of {limit:.3g}: {key}, {figures[key]:.3g}"
        for key, limit in limits.items()
        if figures[key] > limit
    ]
    if _seeds(trials) == _seeds(before):
        faults += [
            f"worse than the stored {old:.3g}: {key}, {figures[key]:.3g}"
            for key, old in table(before).guarded.items()
            if figures[key] > (1 + MARGIN) * old + SLACK
        ]
    else:
        print("The stored runs have other seeds, so they were not compared with these.")
    print(*faults, sep="\n")
    return int(bool(faults))


def _seeds(trials: list[dict]) -> set[int]:
    return {int(trial["seed"]) for trial in trials}

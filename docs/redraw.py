"""Redraw the manual's tables and figures from the committed results of each run.

A table stands between `<!-- table: NAME -->` and `<!-- end -->`. A figure carries a digest of its
data, since its pixels differ between versions of Matplotlib.
"""

import argparse
import csv
import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mtd_gym import pictures
from mtd_gym.experiments import published
from mtd_gym.experiments.formatting import digest, percent
from mtd_gym.experiments.report import causes, figures
from mtd_gym.experiments.report.statistics import (
    Summary,
    gaps_elsewhere,
    grouped,
    interquartile_mean,
    summarise,
)
from mtd_gym.experiments.report.tables import summary_rows
from mtd_gym.experiments.results import RunRecord

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "benchmarks"))
import calibration  # noqa: E402
import defender  # noqa: E402

FIGURES = {
    "gaps": ("standard", "gaps"),
    "online": ("online", "curves"),
    "training-set": ("families", "training-set"),
}
load = cache(published.load)


@cache
def summaries(suite: str) -> dict[tuple[str | None, str], Summary]:
    return {(each.scenario, each.agent): each for each in summarise(load(suite))}


def runs_of(suite: str, scenario: str | None, agent: str) -> list[RunRecord]:
    return [run for run in load(suite).runs if (run.scenario, run.agent) == (scenario, agent)]


def markdown(header: list[str], rows: Any, words: int = 1) -> str:
    """The first `words` columns are text."""
    rule = ["---"] * words + ["---:"] * (len(header) - words)
    return "".join("| " + " | ".join(row) + " |\n" for row in (header, rule, *rows))


def seeds(runs: list[RunRecord]) -> str:
    return ", ".join(percent(run.gap)[:-1] for run in runs) if len(runs) > 1 else ""


def by_agent(suite: str) -> str:
    """A row for each agent and a column for each scenario, with every seed."""
    scenarios, rows = list(load(suite).scenarios), []
    for agent in grouped(load(suite).runs, "agent"):
        cells = [
            (summaries(suite)[s, agent].gap, seeds(runs_of(suite, s, agent))) for s in scenarios
        ]
        rows.append([f"`{agent}`", *(f"**{percent(g)}**" + f" ({s})" * bool(s) for g, s in cells)])
    return markdown(["agent", *(f"`{name}`" for name in scenarios)], rows)


def by_row(suite: str, columns: dict[str, Callable], keep: Callable = lambda s: True) -> str:
    rows = [
        [f"`{s.scenario}`", f"`{s.agent}`"]
        + [show(s, runs_of(suite, s.scenario, s.agent)) for show in columns.values()]
        for s in summaries(suite).values()
        if s.scenario and keep(s)
    ]
    return markdown(["scenario", "agent", *columns], rows, words=2)


def share(key: str) -> Callable:
    return lambda summary, _: "" if (value := getattr(summary, key)) is None else percent(value)


def interval(summary: Summary, _: Any) -> str:
    ends = summary.gap_low, summary.gap_high
    return "" if None in ends else " to ".join(map(percent, ends))


def gap_at_1000(_: Summary, runs: list[RunRecord]) -> str:
    gaps = [point.gap for run in runs for point in run.curve if point.steps == 1000]
    return percent(interquartile_mean(gaps)) if len(gaps) == len(runs) else ""


def distrust(_: Summary, runs: list[RunRecord]) -> str:
    count = sum("stopped trusting" in " ".join(run.notes) for run in runs)
    return f"{count} of {len(runs)}" if runs[0].algorithm == "model-based" else ""


def headline() -> str:
    agents, found = ["vi", "ps", "ppo", "sac", "ppo-timing"], summaries("standard")
    rows = [
        [f"`{scenario}`", *(percent(found[scenario, agent].gap) for agent in agents)]
        for scenario in load("standard").scenarios
    ]
    return markdown(
        ["scenario", "`vi`", "proportional sampling", "`ppo`", "`sac`", "`ppo-timing`"], rows
    )


def open_problems() -> str:
    def span(suite: str, agent: str, scenarios: Any = None) -> str:
        own = [s for s in summaries(suite).values() if s.agent == agent and s.scenario]
        gaps = [s.gap for s in own if scenarios is None or s.scenario in scenarios]
        return " to ".join(dict.fromkeys(map(percent, (min(gaps), max(gaps)))))

    erring = [
        s.gap
        for s in summaries("attackers").values()
        if s.attacker and s.scenario and "model" in s.agent
    ]
    shown = ("paper-a-n10", "timing-n8")
    rows = [
        [
            "10,000 noisy migrations, four scenarios",
            "gap",
            span("online", "model-based"),
            "`model-based`",
        ],
        [
            "the same without the attacker's choices",
            "gap",
            span("online", "model-based times only"),
            "`model-based`",
        ],
        [
            "the same against attackers who err, two scenarios",
            "gap",
            f"{percent(min(erring))} to {percent(max(erring))}",
            "`model-based`",
        ],
        [
            "unseen scenarios, shown; two families",
            "gap",
            span("families", "ppo-general", shown),
            "`ppo-general`",
        ],
    ]
    for steps, name in (("200", "paper-a-n10-hidden"), ("1,000", "paper-a-n10-hidden-for1000")):
        own, blind, recurrent = (
            span("families", a, [name]) for a in ("model-based", "blind", "ppo-recurrent")
        )
        by = f"`model-based`; blind moves have {blind}, recurrent PPO {recurrent}"
        rows.append([f"unseen and hidden, {steps} migrations", "regret", own, by])
    return markdown(["problem", "score", "to beat", "by"], rows, words=4)


def elsewhere() -> str:
    rows = []
    for s in summaries("families").values():
        found = gaps_elsewhere(runs_of("families", s.scenario, s.agent))
        if found and s.agent in ("ps", "ppo-general"):
            listed = "; ".join(f"{place}: {percent(gap)}" for place, gap in found.items())
            rows.append([f"`{s.scenario}`", f"`{s.agent}`", listed])
    return markdown(["family", "agent", "gaps elsewhere"], rows, words=3)


def standard() -> str:
    header, *rows = summary_rows(list(summaries("standard").values()))
    kept = [k for k, name in enumerate(header) if name not in ("runs", "cost", "regret")]
    return markdown([header[k] for k in kept], ([row[k] for k in kept] for row in rows), words=2)


def causes_in(suite: str) -> str:
    header, *rows = causes.rows(causes.explain_all(load(suite)))
    named = ([f"`{scenario}`", f"`{agent}`", *rest] for scenario, agent, *rest in rows)
    return markdown(header, named, words=2)


def draws() -> str:
    """Each draw has one seed, so the plain mean is over draws."""
    results = load("timing-draws")
    rows = [
        [f"`{agent}`", percent(np.mean([run.gap for run in runs])), seeds(runs)]
        for agent, runs in grouped(results.runs, "agent").items()
    ]
    return markdown(["agent", "mean gap", "each draw, in %"], rows)


def measured(table: Callable) -> str:
    with (ROOT / "benchmarks/results" / f"{table.__module__}.csv").open() as file:
        return table(list(csv.DictReader(file)))[0]


GAP, SEEDS = {"gap": share("gap")}, {"each seed, in %": lambda _, runs: seeds(runs)}
TABLES: dict[str, Callable[[], str]] = {
    "headline": headline,
    "open-problems": open_problems,
    "standard": standard,
    "causes": lambda: causes_in("standard"),
    "timing-draws": draws,
    "elsewhere": elsewhere,
    "calibration": lambda: measured(calibration.table),
    "first-migrations": lambda: measured(defender.first_table),
    "changes": lambda: measured(defender.change_table),
    "online": lambda: by_row(
        "online",
        {"gap at 1,000": gap_at_1000, "gap at 10,000": share("gap"), "regret": share("regret")}
        | SEEDS,
    ),
    "attackers": lambda: by_row(
        "attackers",
        {
            "cost against its attacker": lambda s, _: f"{s.cost_against_it or s.cost:#.3g}",
            "guaranteed cost": lambda s, _: f"{s.cost:#.3g}",
        }
        | GAP
        | SEEDS
        | {"stopped trusting": distrust},
    ),
    "shown": lambda: by_row(
        "families",
        GAP
        | {"95% interval": interval, "where": share("where"), "when": share("when")}
        | {"on the training set": share("training_gap")}
        | SEEDS,
        lambda s: s.score == "exact",
    ),
    "hidden": lambda: by_row(
        "families",
        {"regret": share("gap"), "95% interval": interval} | SEEDS,
        lambda s: s.score == "regret",
    ),
}


def redrawn(text: str) -> str:
    def table(found: re.Match) -> str:
        name = found[2]
        drawn = by_agent(name.split()[-1]) if name.startswith("seeds ") else TABLES[name]()
        return f"{found[1]}\n\n{drawn}\n{found[3]}"

    return re.sub(r"(?s)(<!-- table: (.*?) -->).*?(<!-- end -->)", table, text)


def stale() -> Iterator[tuple[Path, Any]]:
    """Each page with the text that it should have, and each figure with its digest."""
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if (text := redrawn(old := page.read_text("utf-8"))) != old:
            yield page, text
    for name, (suite, _) in FIGURES.items():
        path = ROOT / "docs/images" / f"{name}.png"
        wanted = digest(
            [
                [run.scenario, run.agent, run.gap, *(p.gap for p in run.curve)]
                for run in load(suite).runs
            ]
        )
        if not path.exists() or _digest_in(path) != wanted:
            yield path, wanted


def _digest_in(path: Path) -> str | None:
    with Image.open(path) as image:
        return image.info.get("Source")


def publish(folder: Path) -> None:
    """Keep six digits of each score and four of each policy, with one run on each line."""
    document = json.loads((folder / "results.json").read_text())
    if document["failures"] or document["unfinished"]:
        sys.exit(f"{folder} has failed or unfinished runs")

    def rounded(value: Any, digits: int = 6) -> Any:
        if isinstance(value, dict):
            exact = ("settings", "definition")
            return {
                k: v if k in exact else rounded(v, 4 if k == "transitions" else 6)
                for k, v in value.items()
            }
        if isinstance(value, list):
            return [rounded(each, digits) for each in value]
        return (
            float(f"{value:.{digits}g}")
            if isinstance(value, float) and np.isfinite(value)
            else value
        )

    text = json.dumps(rounded(document), separators=(",", ":")).replace(
        '{"scenario":', '\n{"scenario":'
    )
    (published.FOLDER / f"{document['name']}.json").write_text(text + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="new results to publish first")
    for folder in parser.parse_args().folders:
        publish(folder)
    for path, content in list(stale()):
        print("redrawing", path.relative_to(ROOT))
        if path.suffix == ".md":
            path.write_text(content, "utf-8")
            continue
        suite, kind = FIGURES[path.stem]
        with pictures.style():
            drawn = figures.all_figures(load(suite), list(summaries(suite).values()))
            figure = next(figure for name, figure in drawn if name == (kind,))
            figure.savefig(path, dpi=130, metadata={"Source": content})


if __name__ == "__main__":
    main()

"""The rows of the report's tables."""

from typing import Any

from mtd_gym.experiments.formatting import percent
from mtd_gym.experiments.report.statistics import Summary
from mtd_gym.experiments.results import RunRecord

NUMERIC = range(2, 14)
_ALWAYS = 10  # later columns of the summary are left out when they are empty
ALL = "all scenarios"


def _share(value: float | None) -> str:
    return "" if value is None else percent(value)


def _span(low: float | None, high: float | None) -> str:
    return "" if low is None or high is None else f"{percent(low)} to {percent(high)}"


def summary_rows(summaries: list[Summary]) -> list[list[str]]:
    gap = "exact gap" if all(s.score == "exact" for s in summaries) else "gap"
    header = ["scenario", "agent", "runs", "steps", "cost", gap, "95% interval"]
    rows = [
        [
            *header,
            "where",
            "when",
            "sampling gap",
            "regret",
            "trained against",
            "cost against it",
            "gap on training set",
        ]
    ] + [
        [
            s.scenario or ALL,
            s.agent,
            str(s.runs),
            f"{s.steps:,}" if s.steps else "",
            "" if s.cost is None else f"{s.cost:#.5g}",
            ("" if s.score == "exact" else f"{s.score} ") + percent(s.gap),
            _span(s.gap_low, s.gap_high),
            *map(_share, (s.where, s.when, s.sampling_gap, s.regret)),
            s.attacker or "",
            "" if s.cost_against_it is None else f"{s.cost_against_it:#.4g}",
            _share(s.training_gap),
        ]
        for s in summaries
    ]
    kept = [k for k in range(len(rows[0])) if k < _ALWAYS or any(row[k] for row in rows[1:])]
    return [[row[k] for k in kept] for row in rows]


def summary_values(summaries: list[Summary]) -> list[Any]:
    return [Summary._fields, *(s._replace(scenario=s.scenario or ALL) for s in summaries)]


def run_rows(runs: list[RunRecord]) -> list[list[str]]:
    header = ["scenario", "agent", "seed", "steps", "seconds", "gap", "where", "when"]
    rows = [[*header, "sampling gap", "its 95% interval", "regret"]]
    for run in runs:
        sampling, gap = run.sampling, percent(run.gap)
        if run.simulated:
            gap = f"simulated {gap} ({_span(run.simulated.gap_low, run.simulated.gap_high)})"
        rows.append(
            [
                *(run.scenario, run.agent, str(run.seed), f"{run.steps:,}", f"{run.seconds:.0f}"),
                *(gap, _share(run.where), _share(run.when)),
                percent(sampling.gap) if sampling else "",
                _span(sampling.gap_low, sampling.gap_high) if sampling else "",
                _share(run.regret),
            ]
        )
    return rows


def _score(run: RunRecord) -> str:
    return "simulated" if run.simulated else "regret" if run.where is None else "exact"


def run_values(runs: list[RunRecord]) -> list[list[Any]]:
    keys = ["scenario", "agent", "seed", "steps", "cost", "optimum", "gap", "where", "when"]
    settings, sampled = ["reward", "encoding"], ["gap", "gap_low", "gap_high"]
    header = [*keys, *settings, *(f"sampling_{key}" for key in sampled)]
    return [
        [
            *header,
            "regret",
            "outcomes",
            "score",
            "gap_low",
            "gap_high",
            "attacker",
            "cost_against_it",
        ]
    ] + [
        [getattr(run, key) for key in keys]
        + [run.settings.get(key) for key in settings]
        + [getattr(run.sampling, key, None) for key in sampled]
        + [run.regret, run.settings.get("outcomes"), _score(run)]
        + [getattr(run.simulated, key, None) for key in sampled[1:]]
        + [getattr(run.against, key, None) for key in ("attacker", "cost")]
        for run in runs
    ]

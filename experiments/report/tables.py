"""The rows of the report's tables."""

from typing import Any

from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.experiments.report.statistics import Summary, grouped
from mtd_gym.experiments.results import Results, RunRecord

NUMERIC = range(2, 11)
ALL = "all scenarios"


def _span(low: float | None, high: float | None) -> str:
    return "" if low is None or high is None else f"{percent(low)} to {percent(high)}"


def summary_rows(summaries: list[Summary]) -> list[list[str]]:
    header = ["scenario", "agent", "runs", "steps", "cost", "exact gap", "95% interval"]
    return [[*header, "where", "when", "sampling gap"]] + [
        [
            s.scenario or ALL,
            s.agent,
            str(s.runs),
            f"{s.steps:,}" if s.steps else "",
            "" if s.cost is None else f"{s.cost:#.5g}",
            percent(s.gap),
            _span(s.gap_low, s.gap_high),
            percent(s.where),
            percent(s.when),
            "" if s.sampling_gap is None else percent(s.sampling_gap),
        ]
        for s in summaries
    ]


def summary_values(summaries: list[Summary]) -> list[Any]:
    return [Summary._fields, *(s._replace(scenario=s.scenario or ALL) for s in summaries)]


def run_rows(runs: list[RunRecord]) -> list[list[str]]:
    header = ["scenario", "agent", "seed", "seconds", "exact gap", "where", "when"]
    rows = [[*header, "sampling gap", "its 95% interval"]]
    for run in runs:
        sampling = run.sampling
        rows.append(
            [
                *(str(getattr(run, key)) for key in ("scenario", "agent", "seed")),
                f"{run.seconds:.0f}",
                *(percent(getattr(run, key)) for key in ("gap", "where", "when")),
                percent(sampling.gap) if sampling else "",
                _span(sampling.gap_low, sampling.gap_high) if sampling else "",
            ]
        )
    return rows


def run_values(runs: list[RunRecord]) -> list[list[Any]]:
    keys = ["scenario", "agent", "seed", "steps", "cost", "optimum", "gap", "where", "when"]
    settings, sampled = ["reward", "encoding"], ["gap", "gap_low", "gap_high"]
    return [[*keys, *settings, *(f"sampling_{key}" for key in sampled)]] + [
        [getattr(run, key) for key in keys]
        + [run.settings.get(key) for key in settings]
        + [getattr(run.sampling, key, None) for key in sampled]
        for run in runs
    ]


def exposed_agents(results: Results) -> list[str]:
    agents = grouped(results.runs, "agent").items()
    return [name for name, runs in agents if runs[0].settings.get("encoding") == "exposure"]


def notes(results: Results) -> list[str]:
    lines = [
        "Gap: cost / optimum - 1, as the interquartile mean over seeds, with a bootstrap interval.",
        "The deterministic policy is scored exactly; the sampling policy is simulated.",
        "Where: what the best moves for the policy's own periods would save. When: the rest.",
    ]
    if exposed := exposed_agents(results):
        lines.append(f"{EXPOSURE_NOTE} Agents with it: {', '.join(exposed)}.")
    if results.failures:
        lines.append(f"Failed runs, which are left out: {len(results.failures)}.")
    return lines

"""Interquartile means over seeds, with bootstrap intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mtd_gym.experiments.results import Results, RunRecord


class Summary(NamedTuple):
    scenario: str | None  # None stands for all scenarios together
    agent: str
    runs: int
    steps: int
    cost: float | None
    gap: float
    gap_low: float | None
    gap_high: float | None
    median_gap: float
    where: float | None
    when: float | None
    sampling_gap: float | None
    regret: float | None
    score: str  # "exact"; "simulated" if any run's is; "regret" for a family scored by episodes
    outcomes: str | None
    attacker: str | None  # whom it trained against, unless that is the best response
    cost_against_it: float | None
    training_gap: float | None  # on a family's fixed set of training scenarios


def grouped(runs: Sequence[RunRecord], key: str) -> dict[str, list[RunRecord]]:
    groups: dict[str, list[RunRecord]] = {}
    for run in runs:
        groups.setdefault(getattr(run, key), []).append(run)
    return groups


def interquartile_mean(values: Any, axis: int = 0) -> Any:
    return stats.trim_mean(values, 0.25, axis=axis)


def middle_half(runs: Sequence[RunRecord]) -> list[RunRecord]:
    """Those in the interquartile mean of the gap. Means over the same runs keep its parts' sum."""
    ranked = sorted(runs, key=lambda run: run.gap)
    return ranked[len(ranked) // 4 : len(ranked) - len(ranked) // 4]


def interval(strata: Sequence[Sequence[float]]) -> tuple[float, float] | tuple[None, None]:
    """The 95% percentile bootstrap interval, resampling seeds within each scenario."""
    if min(map(len, strata)) < 2 or not np.isfinite(np.concatenate(strata)).all():
        return None, None
    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(stratum, (10_000, len(stratum))) for stratum in strata])
    low, high = np.quantile(interquartile_mean(resamples, axis=1), [0.025, 0.975])
    return float(low), float(high)


def family_interval(each: Sequence[Sequence[float]]) -> tuple[float, float] | tuple[None, None]:
    """The same for a mean over held-out scenarios, which are resampled as well as the seeds."""
    gaps, rng = np.array(each), np.random.default_rng(0)
    if gaps.shape[1] < 2 or not np.isfinite(gaps).all():
        return None, None
    means = gaps[:, rng.integers(gaps.shape[1], size=(2000, gaps.shape[1]))].mean(axis=2)
    resamples = np.take_along_axis(means, rng.integers(len(gaps), size=means.shape), 0)
    low, high = np.quantile(interquartile_mean(resamples), [0.025, 0.975])
    return float(low), float(high)


def summarise(results: Results) -> list[Summary]:
    summaries = [
        _summary(scenario, agent, runs, 1)
        for scenario, in_scenario in grouped(results.runs, "scenario").items()
        for agent, runs in grouped(in_scenario, "agent").items()
    ]
    if len(results.scenarios) > 1 and not any(s.is_family for s in results.scenarios.values()):
        # An agent that lacks runs somewhere would be averaged over an easier set.
        incomplete = {each.agent for each in results.failures}
        incomplete |= {each.agent for each in results.unfinished}
        for agent, runs in grouped(results.runs, "agent").items():
            if agent not in incomplete and len(grouped(runs, "scenario")) == len(results.scenarios):
                # A planner's one run stands for every seed, so that all agents are trimmed alike.
                repeats = 1 if runs[0].curve else len(results.seeds)
                summaries.append(_summary(None, agent, runs, repeats))
    return summaries


def _summary(scenario: str | None, agent: str, runs: list[RunRecord], repeats: int) -> Summary:
    middle = middle_half(runs * repeats)
    simulated = any(run.simulated for run in runs)

    def mean(key: str) -> float:
        return float(np.mean([getattr(run, key) for run in middle]))

    strata = [[run.gap for run in group] for group in grouped(runs, "scenario").values()]
    low, high = interval(strata)
    if len(runs) == 1 and runs[0].simulated:
        low, high = runs[0].simulated.gap_low, runs[0].simulated.gap_high
    if runs[0].family:
        low, high = family_interval([run.family.each for run in runs if run.family])
    unsplit = any(run.where is None for run in runs)
    trained = [gap for run in runs if run.family and (gap := run.family.training_gap) is not None]
    regrets = [run.regret for run in runs]
    sampling = [run.sampling.gap for run in runs if run.sampling]
    against = [run.against.cost for run in middle if run.against]
    return Summary(
        scenario=scenario,
        agent=agent,
        runs=len(runs),
        steps=max(run.steps for run in runs),
        cost=None if scenario is None else mean("cost"),
        gap=mean("gap"),
        gap_low=low,
        gap_high=high,
        median_gap=float(np.median([run.gap for run in runs])),
        where=None if unsplit else mean("where"),
        when=None if unsplit else mean("when"),
        sampling_gap=float(interquartile_mean(sampling)) if sampling else None,
        regret=None if None in regrets else float(interquartile_mean(regrets)),
        score="simulated" if simulated else "regret" if unsplit else "exact",
        training_gap=float(interquartile_mean(trained)) if trained else None,
        outcomes=runs[0].settings.get("outcomes"),
        attacker=runs[0].against.attacker if runs[0].against else None,
        cost_against_it=float(np.mean(against)) if against and scenario is not None else None,
    )


def gaps_elsewhere(runs: Sequence[RunRecord]) -> dict[str, float]:
    """One agent's gaps at the other sizes and scenarios that its family's entry names."""
    found = [run.family.elsewhere for run in runs if run.family]
    places = found[0] if found else ()
    return {place: float(interquartile_mean([each[place] for each in found])) for place in places}

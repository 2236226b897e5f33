"""What a reader must know to trust the tables."""

from collections.abc import Callable, Iterator

from mtd_gym.agents.registry.interface import ATTACK_TIMES, CHOICES
from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.experiments.report.statistics import gaps_elsewhere, grouped
from mtd_gym.experiments.results import Results, RunRecord

CHOICES_NOTE = "needs to see each target, and learns from it only while the attacker best-responds"


def agents_told(results: Results, knowledge: str) -> list[str]:
    return list(grouped([run for run in results.runs if knowledge in run.told], "agent"))


def all_notes(results: Results) -> list[str]:
    runs = results.runs
    lines = [
        "Gap: cost / optimum - 1, as the interquartile mean over seeds, with a bootstrap interval.",
        "The deterministic policy is scored exactly; the sampling policy is simulated.",
        "Where: what the best moves for the policy's own periods would save. When: the rest.",
    ]
    if any(run.regret is not None for run in runs):
        lines.append("Regret: the exact gap of all that was played in training, exploration too.")
    if any(run.family for run in runs):
        lines.append(
            "On a family, the gap is the mean over held-out scenarios, and its interval allows for "
            "their draw. Where it says regret, each scenario was scored by one episode's play."
        )
    for scenario, in_scenario in grouped(runs, "scenario").items():
        for agent, own in grouped(in_scenario, "agent").items():
            if found := gaps_elsewhere(own):
                listed = ", ".join(f"{place}: {percent(gap)}" for place, gap in found.items())
                lines.append(f"{agent} of {scenario}, scored elsewhere: {listed}.")
    if against := [run.against for run in runs if run.against]:
        simulated = dict.fromkeys(each.attacker for each in against if each.low is not None)
        lines.append(
            "Cost, gap and regret are against the best response, which no attacker can exceed."
            + f" The cost against {', '.join(simulated)} is simulated." * bool(simulated)
        )
    if outcomes := _by_answer(runs, lambda run: run.settings.get("outcomes")):
        lines.append(f"Outcomes in training: {outcomes}.")
    if told := _by_answer(runs, lambda run: ", ".join(run.told)):
        lines.append(f"Told of the scenario: {told}.")
    if exposed := agents_told(results, ATTACK_TIMES):
        lines.append(f"{EXPOSURE_NOTE} Agents with it: {', '.join(exposed)}.")
    for agent, own in grouped(runs, "agent").items():
        lines += [f"{agent}: {remark}." for remark in _remarks(own)]
    if results.failures:
        lines.append(f"Failed runs, which are left out: {len(results.failures)}.")
    if results.unfinished:
        lines.append(f"Unfinished runs, which are left out: {len(results.unfinished)}.")
    return lines


def _by_answer(runs: list[RunRecord], question: Callable[[RunRecord], str | None]) -> str:
    agents: dict[str, dict[str, None]] = {}
    for run in runs:
        if answer := question(run):
            agents.setdefault(answer, {})[run.agent] = None
    return "; ".join(f"{answer} ({', '.join(names)})" for answer, names in agents.items())


def _remarks(runs: list[RunRecord]) -> Iterator[str]:
    """About one agent."""
    if any(run.simulated for run in runs):
        yield "it samples, or has memory or wrappers, so its gap is simulated and not exact"
    if CHOICES in runs[0].told:
        yield f"it {CHOICES_NOTE}"
    if ":" in runs[0].algorithm:
        budget, most = runs[0].settings["steps"], max(run.steps for run in runs)
        if most > budget:
            yield f"it went over its budget of {budget:,} steps, and took up to {most:,}"
        if any(run.steps == 0 for run in runs):
            yield (
                "it did not use the environment that it was given, "
                "so its steps, outcomes and regret are unknown"
            )
        elif any(run.curve[-1].steps > 1.01 * run.steps + 1 for run in runs):
            yield "it reported steps beyond those that it took in the environment that it was given"
    yield from dict.fromkeys(note for run in runs for note in run.notes)

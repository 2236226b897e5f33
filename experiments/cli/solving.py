"""``mtd-gym solve``: finds the policy to advise, and gives it in words, as JSON or as a picture."""

import dataclasses
import sys
from argparse import Namespace
from pathlib import Path

from mtd_gym import Estimate, Policy, Scenario, evaluate
from mtd_gym.agents import solve
from mtd_gym.agents.advice.hedging import costs_by_draw, hedged, median_and_range
from mtd_gym.agents.advice.patching import Patch
from mtd_gym.agents.advice.plausible_times import is_uncertain
from mtd_gym.agents.solver import optimum
from mtd_gym.experiments.cli import checking, uncertainty, what_if
from mtd_gym.experiments.cli.advice import Advice, describe, immunity_remark
from mtd_gym.experiments.cli.policy_tables import attacker_scores
from mtd_gym.experiments.cli.wording import TimeUnit
from mtd_gym.files.tables import LoadReport
from mtd_gym.files.writing import to_json
from mtd_gym.scenario import read_file
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn


def run_solve(args: Namespace) -> int:
    """Print the advice for a scenario. The exit code is 1 if the solver did not converge."""
    seed = fields.whole(args.seed, "--seed")
    load_report = LoadReport()
    scenario = Scenario.from_parts(**read_file(args.scenario, load_report))
    if args.plot is not None:
        from mtd_gym.utils import pictures

        pictures.require_picture_name(args.plot)  # before a solve that may be slow

    advice, unhedged_policy = _advise(scenario, TimeUnit(load_report.unit), seed, args)
    patches = what_if.ranked_patches(advice) if args.what_if else []
    likely = None
    if advice.plausible is not None:
        likely = median_and_range(costs_by_draw(advice.plausible, advice.best.policy))
    source_lines = checking.summarise_readings(load_report.readings)

    if args.plot is not None:
        _plot(advice, likely, patches, args.plot)
    if args.json:
        sys.stdout.write(_as_json(advice, likely, patches))
        for remark in [*source_lines, immunity_remark(scenario)]:
            if remark:
                print(f"mtd-gym: note: {remark}", file=sys.stderr)
    else:
        uncertainty_lines = _uncertainty_lines(advice, likely, unhedged_policy, seed)
        print(describe(advice, uncertainty_lines, source_lines))
        if patches:
            print(f"\n{what_if.describe_patches(advice, patches)}")
    return 0 if advice.best.converged else 1


def _advise(
    scenario: Scenario, unit: TimeUnit, seed: int, args: Namespace
) -> tuple[Advice, Policy]:
    """Solve the scenario, with a hedge if one is asked for and possible.

    Returns:
        The advice, and the optimal policy for the attack times as given.
    """
    if args.no_likely_cost:
        plausible = None
        can_hedge = is_uncertain(scenario)
    else:
        plausible = uncertainty.plausible_times_of(scenario, seed)
        can_hedge = plausible is not None

    if args.hedge and can_hedge:
        unhedged = optimum(scenario, args.grid)
        hedge = hedged(scenario, seed, args.grid)
        best = hedge.as_given(scenario, unhedged)
    else:
        unhedged = solve(scenario, grid=args.grid)
        hedge = None
        best = unhedged
        if args.hedge:
            # If the times are uncertain, the reason is the scenario's size, and a warning said so.
            why = "" if is_uncertain(scenario) else ", since there is no log and no within_factor"
            warn(f"the policy is not hedged{why}")
    return Advice(scenario, best, args.grid, hedge, plausible, unit), unhedged.policy


def _uncertainty_lines(
    advice: Advice, likely: Estimate | None, unhedged_policy: Policy, seed: int
) -> list[str]:
    """What to say of the likely cost and of hedging. That is nothing without a likely cost."""
    if advice.plausible is None or likely is None:
        return []
    hedged_policy = advice.best.policy if advice.hedge else None
    return [
        uncertainty.describe_likely_cost(advice.scenario, likely),
        uncertainty.describe_hedging(
            advice.scenario, advice.plausible, unhedged_policy, hedged_policy, seed, advice.grid
        ),
    ]


def _plot(advice: Advice, likely: Estimate | None, patches: list[Patch], path: Path) -> None:
    """Save a picture of the patches if there are any, and otherwise of the policy."""
    from mtd_gym.experiments import plotting
    from mtd_gym.utils import pictures

    kind = "hedged" if advice.hedge else "optimal"
    if likely is None:
        cost = f"cost {advice.best.cost:.4g}"
    else:
        cost = f"likely cost {uncertainty.round_to_range(likely.cost, likely)}"
    title = f"{pictures.shorten(advice.scenario.name)}: {kind} policy, {cost} {advice.unit.per}"
    if patches:
        plotting.save_patches(patches, title, path)
    else:
        plotting.save_policy(advice.scenario, advice.best.policy, title, path)


def _as_json(advice: Advice, likely: Estimate | None, patches: list[Patch]) -> str:
    """The text of a policy file, with the scores as further keys."""
    scenario, best = advice.scenario, advice.best
    document: dict[str, object] = {
        **best.policy.to_dict(),
        **dataclasses.asdict(evaluate(scenario, best)),
        "lower_bound": best.lower_bound,
    }
    if likely is not None:
        document["likely_cost"] = dataclasses.asdict(likely)
    attackers = attacker_scores(scenario, best.policy)
    if attackers:
        document["attackers"] = attackers
    if patches:
        document["what_if"] = [patch._asdict() for patch in patches]
    return to_json(document)

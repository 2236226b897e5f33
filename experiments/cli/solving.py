"""`mtd-gym solve`: the advised policy, in words, as JSON or in a picture."""

import sys
from argparse import Namespace
from pathlib import Path

from mtd_gym import Estimate, Scenario, evaluate
from mtd_gym.agents import Solution, solve
from mtd_gym.agents.advice.hedging import best_on_draws, costs_in, hedged, summary
from mtd_gym.agents.advice.patching import Patch, rank_patches
from mtd_gym.agents.advice.plausible_times import is_uncertain
from mtd_gym.agents.solver import optimum
from mtd_gym.experiments.cli import advice, checking, uncertainty
from mtd_gym.experiments.cli.advice import Advice
from mtd_gym.experiments.cli.units import TimeUnit
from mtd_gym.files.tables import Account
from mtd_gym.files.writing import to_json
from mtd_gym.scenario import read_file
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn


def run_solve(args: Namespace) -> int:
    account, seed = Account(), fields.whole(args.seed, "--seed")
    scenario = Scenario(**read_file(args.scenario, account))
    if args.plot is not None:
        from mtd_gym.utils import pictures

        pictures.require_picture_name(args.plot)
    advised, unhedged = _advise(scenario, TimeUnit(account.unit), seed, args)
    best, plausible = advised.best, advised.plausible
    patches = _patches(advised) if args.what_if else []
    likely = summary(costs_in(plausible, best.policy)) if plausible else None
    sources = checking.summarise_readings(account.readings)

    if args.plot is not None:
        _plot(advised, likely, patches, args.plot)
    if args.json:
        sys.stdout.write(_as_json(advised, likely, patches))
        for remark in filter(None, [*sources, advice.immunity(scenario)]):
            print(f"mtd-gym: note: {remark}", file=sys.stderr)
    else:
        doubts = []
        if plausible and likely:
            policies = unhedged.policy, best.policy if advised.hedge else None
            doubts = [
                uncertainty.describe_likely(scenario, likely),
                uncertainty.describe_hedging(scenario, plausible, *policies, seed, args.grid),
            ]
        print(advice.describe(advised, doubts, sources))
        if patches:
            print(f"\n{advice.describe_patches(advised, patches)}")
    return 0 if best.converged else 1


def _advise(
    scenario: Scenario, unit: TimeUnit, seed: int, args: Namespace
) -> tuple[Advice, Solution]:
    """The advice, and the optimum for the attack times as given."""
    plausible = None if args.no_likely_cost else uncertainty.plausible_times_of(scenario, seed)
    if args.hedge and (plausible or (args.no_likely_cost and is_uncertain(scenario))):
        unhedged, hedge = optimum(scenario, args.grid), hedged(scenario, seed, args.grid)
        best = hedge.as_given(scenario, unhedged)
        return Advice(scenario, best, args.grid, hedge, plausible, unit), unhedged
    best = solve(scenario, grid=args.grid)
    if args.hedge:
        why = "" if is_uncertain(scenario) else ", since there is no log and no within_factor"
        warn(f"the policy is not hedged{why}")
    return Advice(scenario, best, args.grid, None, plausible, unit), best


def _patches(advised: Advice) -> list[Patch]:
    planner = best_on_draws if advised.hedge else optimum
    return rank_patches(
        advised.planned_for, advised.planned, lambda patched: planner(patched, advised.grid)
    )


def _plot(advised: Advice, likely: Estimate | None, patches: list[Patch], path: Path) -> None:
    from mtd_gym.experiments import plotting
    from mtd_gym.utils import pictures

    scenario, best = advised.scenario, advised.best
    kind = "hedged" if advised.hedge else "optimal"
    cost = f"cost {best.cost:.4g}"
    if likely:
        cost = f"likely cost {uncertainty.rounded(likely.cost, likely)}"
    title = f"{pictures.shorten(scenario.name)}: {kind} policy, {cost} {advised.unit.per}"
    if patches:
        plotting.save_patches(patches, title, path)
    else:
        plotting.save_policy(scenario, best.policy, title, path)


def _as_json(advised: Advice, likely: Estimate | None, patches: list[Patch]) -> str:
    scenario, best = advised.scenario, advised.best
    scores = {**vars(evaluate(scenario, best)), "lower_bound": best.lower_bound}
    optional = {
        "likely_cost": likely and vars(likely),
        "attackers": advice.attacker_scores(scenario, best),
        "what_if": [patch._asdict() for patch in patches],
    }
    scores |= {key: entries for key, entries in optional.items() if entries}
    return to_json(best.policy.to_dict() | scores)

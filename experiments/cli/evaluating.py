"""`mtd-gym evaluate`: the score of a saved policy or model, in words or as JSON."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from mtd_gym import InputError, Policy, Scenario, evaluate, evaluate_sampling
from mtd_gym.agents import ModelBased, explain, solve
from mtd_gym.agents.advice import habits
from mtd_gym.agents.advice.hedging import summary
from mtd_gym.agents.advice.plausible_times import is_uncertain
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.online.storage import AGENT as DEFENDER
from mtd_gym.agents.registry.table import find
from mtd_gym.experiments.cli import uncertainty
from mtd_gym.experiments.cli.units import TimeUnit
from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.files.archives import opened
from mtd_gym.files.tables import Account
from mtd_gym.files.writing import to_json
from mtd_gym.game.markov import stationary
from mtd_gym.scenario import read_file
from mtd_gym.scoring.policy import stored_arrays
from mtd_gym.utils import fields
from mtd_gym.utils.errors import located, warn

Scores = dict[str, Any]


def run_evaluate(args: Namespace) -> int:
    account, seed = Account(), fields.whole(args.seed, "--seed")
    scenario, unit = Scenario(**read_file(args.scenario, account)), TimeUnit(account.unit)
    policy, learner = _load_policy(args.policy, scenario)
    if policy.scenario is None:
        scores, lines, visits = _outside_the_rules(scenario, policy, unit)
        ending: list[str] = []
        if args.plot is not None:
            warn("--plot needs a policy within the scenario's rules, so there is no picture")
    else:
        scores, lines, ending = _within_the_rules(scenario, policy, learner, unit, args.plot)
        visits = stationary(policy.transitions)
    scores["saving"] = relative_excess(scores["cost"] - scores["optimum"], scores["cost"])
    lines[0] += " for the attack times as given" * is_uncertain(scenario)
    lines.append(_saving(scores, unit))

    # The plausible attack times reach no further than the longest period.
    is_wanted = not args.no_likely_cost and policy.periods.max() <= scenario.max_period
    if plausible := is_wanted and uncertainty.plausible_times_of(scenario, seed):
        likely = summary(plausible.costs(policy.transitions, policy.periods, visits))
        scores["likely_cost"] = vars(likely)
        lines.append(uncertainty.describe_likely(scenario, likely))
    text = "\n".join([*lines, *ending, ""])
    sys.stdout.write(to_json({"version": 1, **scores}) if args.json else text)
    return 0


def _cost_lines(scenario: Scenario, scores: Scores, unit: TimeUnit) -> list[str]:
    return [
        f"{scenario.name}, deterministic policy, scored exactly",
        f"  cost     {scores['cost']:.6g} = attack loss {scores['attack_loss']:.6g}"
        f" + migration cost {scores['migration_cost']:.6g}, {unit.per}",
        f"  optimum  {scores['optimum']:.6g}",
    ]


def _saving(scores: Scores, unit: TimeUnit) -> str:
    saved = scores["cost"] - scores["optimum"]
    if saved < 0 and "outside_rules" in scores:
        return "It costs less than the advised policy, which has to keep to those rules."
    return (
        f"The advised policy would save {max(saved, 0):.4g} {unit.per}, "
        f"which is {percent(max(scores['saving'], 0))} of this cost."
    )


def _within_the_rules(
    scenario: Scenario, policy: Policy, learner: Any, unit: TimeUnit, plot: Path | None
) -> tuple[Scores, list[str], list[str]]:
    """The scores, the lines that begin the text, and those that end it."""
    aim = None
    if learner is not None and learner.scenario == scenario:
        aim = find(learner.agent).objective(learner.settings.to_dict())
    gap = explain(scenario, policy, *aim or ())
    if plot is not None:
        gap.plot(plot)
    explained = {key: value for key, value in vars(gap).items() if not key.startswith("_")}
    scores, ending = vars(evaluate(scenario, policy)) | explained, []
    lines = [
        *_cost_lines(scenario, scores, unit),
        f"  gap      {percent(gap.gap)} = where {percent(gap.where)} + when {percent(gap.when)}",
    ]
    if learner is not None:
        scores["sampling"] = estimate = vars(evaluate_sampling(scenario, learner))
        middle, low, high = (
            percent(relative_excess(cost - gap.optimum, gap.optimum)) for cost in estimate.values()
        )
        ending += ["sampling policy, simulated", f"  gap      {middle} (95%: {low} to {high})"]
        ending += [EXPOSURE_NOTE] * (learner.settings.encoding == "exposure")
    return scores, lines, [*ending, "", str(gap)]


def _outside_the_rules(
    scenario: Scenario, policy: Policy, unit: TimeUnit
) -> tuple[Scores, list[str], np.ndarray]:
    """The scores, their lines, and the share of the periods that follow each configuration."""
    ends, optimum = habits.long_runs(scenario, policy), solve(scenario).cost
    broken, dearest = habits.broken_rules(scenario, policy), ends[0].evaluation
    scores = vars(dearest) | {
        "optimum": optimum,
        "gap": relative_excess(dearest.cost - optimum, optimum),
    }
    scores["outside_rules"] = broken
    lines = _cost_lines(scenario, scores, unit)
    if len(ends) > 1:
        costs: list[Scores] = [
            {
                "configurations": [scenario.names[j] for j in np.flatnonzero(end.visits)],
                "cost": end.evaluation.cost,
            }
            for end in ends
        ]
        scores["long_runs"] = costs
        lines.append("Its cost depends on where it starts, and the one above is the highest:")
        lines += [f"  {each['cost']:.6g} on {', '.join(each['configurations'])}" for each in costs]
    lines.append(f"It lies outside the scenario's rules: {', and '.join(broken)}.")
    return scores, lines, ends[0].visits


def _load_policy(path: Path, scenario: Scenario) -> tuple[Policy, Any]:
    """The policy in a file, and its learner if the file is a model.

    A policy outside the scenario's rules comes without its scenario.
    """
    if path.suffix.lower() == ".zip":
        raise InputError(
            f"{path}: loading an SB3 zip unpickles it, which can run code. If you trust the file, "
            "load it in Python and call Policy.from_agent(scenario, model).save('policy.json')"
        )
    if path.suffix.lower() != ".npz":
        with located(path):
            return habits.as_run(scenario, *stored_arrays(path, scenario)), None
    with opened(path, "a model") as (header, _):
        is_defender = header["agent"] == DEFENDER
    if is_defender:
        guess = ModelBased.load(path).policy
        with located(path):
            return Policy(guess.transitions, guess.periods, scenario), None
    from mtd_gym.agents.rl import Learner

    learner = Learner.load(path)
    trained = learner.scenario
    if learner.plans_any_scenario:
        return Policy.from_agent(scenario, learner), None
    with located(path):
        if not isinstance(trained, Scenario):
            raise InputError(f"the model plays the family {trained.name}; score it with held_out")
        # An action means another decision under other bounds.
        for key in ("names", "min_period", "max_period", "min_probability"):
            if getattr(trained, key) != getattr(scenario, key):
                raise InputError(
                    f"the model was trained on {trained.name}, which differs in {key}; "
                    "evaluate its JSON policy instead"
                )
    return Policy.from_agent(scenario, learner), learner

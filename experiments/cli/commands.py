"""What each command does. Heavy modules load inside the command that needs them."""

import sys
import textwrap
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from mtd_gym import InputError, Policy, Scenario, evaluate, evaluate_sampling, fields
from mtd_gym.agents import ModelBased, solve, split_gap
from mtd_gym.agents.diagnosis import share_of
from mtd_gym.agents.online import defender
from mtd_gym.agents.patching import rank_patches
from mtd_gym.agents.table import COMPARED
from mtd_gym.errors import located
from mtd_gym.experiments.cli import advice, checking
from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.files.archives import opened
from mtd_gym.files.tables import SEE_CHECK, Reading
from mtd_gym.files.writing import to_json, write_atomically
from mtd_gym.scenario import BUILT_IN, built_in_path, read_file


def run_solve(args: Namespace) -> int:
    scenario = Scenario.load(args.scenario)
    best = solve(scenario, grid=args.grid)
    if args.plot is not None:
        from mtd_gym.experiments import plotting

        plotting.require_picture_name(args.plot)
    patches = []
    if args.what_if:
        patches = rank_patches(scenario, best, args.grid)
    if args.plot is not None:
        title = (
            f"{plotting.shorten(scenario.name)}: optimal policy, cost {best.cost:.4g} per unit time"
        )
        if patches:
            plotting.save_patches(patches, title, args.plot)
        else:
            plotting.save_policy(scenario, best.policy, title, args.plot)
    if args.json:
        scores = {**vars(evaluate(scenario, best)), "lower_bound": best.lower_bound}
        listed = {
            "attackers": advice.attacker_scores(scenario, best),
            "what_if": [patch._asdict() for patch in patches],
        }
        scores |= {key: entries for key, entries in listed.items() if entries}
        sys.stdout.write(to_json(best.policy.to_dict() | scores))
    else:
        print(advice.describe(scenario, best, args.grid))
        if patches:
            print(f"\n{advice.describe_patches(patches, best.cost)}")
    return 0 if best.converged else 1


def run_check(args: Namespace) -> int:
    readings: list[Reading] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scenario = Scenario(**read_file(args.scenario, readings))
        except InputError as error:
            print(*checking.describe_readings(readings, failed=True), sep="\n\n", flush=True)
            raise InputError(str(error).removesuffix(SEE_CHECK)) from None
    if args.plot is not None:
        from mtd_gym.experiments.plotting import save_survival

        save_survival(scenario, args.plot)
    print(
        f"{scenario.name}: {scenario.n} configurations, "
        f"periods from {scenario.min_period:g} to {scenario.max_period:g}",
        *checking.describe_readings(readings),
        checking.describe_times(scenario),
        checking.describe_matrix(scenario),
        sep="\n\n",
        flush=True,
    )
    for each in caught:
        warnings.warn(str(each.message).removesuffix(SEE_CHECK), stacklevel=1)
    return 0


def run_evaluate(args: Namespace) -> int:
    scenario = Scenario.load(args.scenario)
    policy, learner = _load_policy(args.policy, scenario)
    split, gap = evaluate(scenario, policy), split_gap(scenario, policy)
    scores: dict[str, Any] = {"version": 1, **vars(split), **vars(gap)}
    lines = [
        f"{scenario.name}, deterministic policy, scored exactly",
        f"  cost     {gap.cost:.6g} = attack loss {split.attack_loss:.6g}"
        f" + migration cost {split.migration_cost:.6g}",
        f"  optimum  {gap.optimum:.6g}",
        f"  gap      {percent(gap.gap)} = where {percent(gap.where)} + when {percent(gap.when)}",
    ]
    if learner is not None:
        estimate = vars(evaluate_sampling(scenario, learner))
        scores["sampling"] = estimate
        middle, low, high = (
            percent(share_of(cost - gap.optimum, gap.optimum)) for cost in estimate.values()
        )
        lines += ["sampling policy, simulated", f"  gap      {middle} (95%: {low} to {high})"]
        if learner.settings.encoding == "exposure":
            lines.append(EXPOSURE_NOTE)
    sys.stdout.write(to_json(scores) if args.json else "\n".join(lines) + "\n")
    return 0


def _load_policy(path: Path, scenario: Scenario) -> tuple[Policy, Any]:
    """The policy in a file, and its learner if the file is a model."""
    if path.suffix.lower() == ".zip":
        raise InputError(
            f"{path}: loading an SB3 zip unpickles it, which can run code. If you trust the file, "
            "load it in Python and call Policy.from_agent(scenario, model).save('policy.json')"
        )
    if path.suffix.lower() != ".npz":
        return Policy.load(path, scenario), None
    with opened(path, "a model") as (header, _):
        is_defender = header["agent"] == defender.AGENT
    if is_defender:
        guess = ModelBased.load(path).policy
        with located(path):
            return Policy(guess.transitions, guess.periods, scenario), None
    from mtd_gym.agents.rl import Learner

    learner = Learner.load(path)
    trained = learner.scenario
    with located(path):
        # An action means another decision under other bounds.
        for key in ("names", "min_period", "max_period", "min_probability"):
            if getattr(trained, key) != getattr(scenario, key):
                raise InputError(
                    f"the model was trained on {trained.name}, which differs in {key}; "
                    "evaluate its JSON policy instead"
                )
    return Policy.from_agent(scenario, learner), learner


def _flags(args: Namespace) -> dict[str, Any]:
    keys = ("agents", "seeds", "steps", "reward", "encoding", "outcomes")
    return {key: getattr(args, key) for key in keys if getattr(args, key) is not None}


def _run(suite: Any, args: Namespace) -> int:
    from mtd_gym.experiments.runner.benchmark import Options, run_suite
    from mtd_gym.experiments.runner.store import default_folder

    jobs = None if args.jobs is None else fields.whole(args.jobs, "--jobs", least=1)
    timeout = None if args.timeout is None else fields.positive(args.timeout, "--timeout")
    options = Options(jobs, args.scheduler, timeout, args.tensorboard)
    return run_suite(suite, args.out or default_folder(suite), options)


def run_compare(args: Namespace) -> int:
    from mtd_gym.experiments.runner.suite import make_suite

    scenario = Scenario.load(args.scenario)
    document = {"agents": COMPARED, "seeds": 3}
    return _run(make_suite(scenario.name, [scenario], document, _flags(args), Path()), args)


def run_benchmark(args: Namespace) -> int:
    from mtd_gym.experiments.runner.suite import load_suite

    return _run(load_suite(args.suite, _flags(args)), args)


def run_report(args: Namespace) -> int:
    from mtd_gym.experiments.report import write_report
    from mtd_gym.experiments.runner.gathering import gather

    print(write_report(gather(args.folder), args.folder))
    print(f"Tables, plots and report.html are in {args.folder}")
    return 0


def run_reproduce(args: Namespace) -> int:
    from mtd_gym.experiments.reproduce import reproduce

    draws, seed = fields.whole(args.draws, "--draws", 2, 1000), fields.whole(args.seed, "--seed")
    samples = None if args.samples is None else fields.whole(args.samples, "--samples", 1, 100_000)
    print(reproduce(args.out, draws, samples, seed))
    print(f"\nfigure2.png, figure2.pdf and figure2.csv are in {args.out}")
    return 0


def run_scenarios(args: Namespace) -> int:
    if args.name is None:
        if args.out is not None:
            raise InputError("--out needs the name of the scenario to write")
        for scenario in map(Scenario.load, BUILT_IN):
            print(f"{scenario.name}: {scenario.n} configurations")
            print(textwrap.indent(textwrap.fill(scenario.description, 76), "    "))
        return 0
    text = built_in_path(fields.choice(args.name, "scenario", BUILT_IN)).read_text("utf-8")
    if args.out is None:
        sys.stdout.write(text)
    elif args.out.exists():
        raise InputError(f"{args.out} exists already; choose another --out")
    else:
        write_atomically(args.out, text)
        print(f"Wrote {args.out}")
    return 0

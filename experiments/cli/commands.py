"""The commands other than `solve` and `evaluate`. Heavy modules load where they are needed."""

import sys
import textwrap
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from mtd_gym import InputError, Scenario
from mtd_gym.agents.registry.table import COMPARED
from mtd_gym.experiments.cli import checking, uncertainty
from mtd_gym.files.tables import SEE_CHECK, Account
from mtd_gym.files.writing import write_atomically
from mtd_gym.game.built_in_attackers import checked_attacker
from mtd_gym.scenario import BUILT_IN, built_in_path, read_file
from mtd_gym.utils import fields
from mtd_gym.utils.errors import located


def run_check(args: Namespace) -> int:
    account = Account()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scenario = Scenario(**read_file(args.scenario, account))
        except InputError as error:
            print(*checking.describe_readings(account.readings, True), sep="\n\n", flush=True)
            raise InputError(str(error).removesuffix(SEE_CHECK)) from None
    if args.plot is not None:
        from mtd_gym.experiments.plotting import save_survival

        save_survival(scenario, uncertainty.plausible_times_of(scenario, seed=0), args.plot)
    print(
        f"{scenario.name}: {scenario.n} configurations, "
        f"periods from {scenario.min_period:g} to {scenario.max_period:g}",
        *checking.describe_readings(account.readings),
        checking.describe_times(scenario),
        checking.describe_matrix(scenario),
        sep="\n\n",
        flush=True,
    )
    for each in caught:
        warnings.warn(str(each.message).removesuffix(SEE_CHECK), stacklevel=1)
    return 0


def _flags(args: Namespace) -> dict[str, Any]:
    keys = ("agents", "seeds", "steps", "reward", "encoding", "outcomes")
    flags = {key: getattr(args, key) for key in keys if getattr(args, key) is not None}
    if args.attacker is not None:
        kind, *settings = (part.strip() for part in args.attacker.split(","))
        pairs = dict(setting.partition("=")[::2] for setting in settings)
        flags["attacker"] = checked_attacker({"kind": kind, **pairs} if pairs else kind)
    return flags


def _run(suite: Any, args: Namespace) -> int:
    from mtd_gym.experiments.runner.benchmark import RunOptions, run_suite
    from mtd_gym.experiments.runner.store import default_folder

    jobs = None if args.jobs is None else fields.whole(args.jobs, "--jobs", least=1)
    timeout = None if args.timeout is None else fields.positive(args.timeout, "--timeout")
    options = RunOptions(jobs, args.scheduler, timeout, args.tensorboard)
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
    from mtd_gym.experiments import published
    from mtd_gym.experiments.report import write_report
    from mtd_gym.experiments.runner.gathering import gather

    results = gather(args.folder)
    if args.beside is not None:
        with located("--beside"):
            results = published.beside(results, args.beside)
    print(write_report(results, args.folder))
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

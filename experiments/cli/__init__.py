"""The ``mtd-gym`` command: its arguments, and how errors reach the user."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mtd_gym import InputError, __version__
from mtd_gym.agents.registry.settings import REWARDS
from mtd_gym.agents.registry.table import AGENTS, COMPARED
from mtd_gym.experiments.cli import commands, evaluating, solving
from mtd_gym.game.actions import ENCODINGS
from mtd_gym.game.built_in_attackers import KINDS
from mtd_gym.game.step import OUTCOMES
from mtd_gym.scenario import DEFAULT
from mtd_gym.utils.errors import MissingExtraError

_SCENARIO = "a built-in name (see 'mtd-gym scenarios'), or a YAML or JSON file"
_SEED = "for the draws behind the likely cost (default: 0)"
_SKIP = "skip the likely cost, which is slow for hundreds of logs"


def script() -> int:
    """The entry point. Collecting Numba's long-lived objects would take a sixth of a solve."""
    gc.freeze()
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 a run failed, 2 bad input, 130 interrupted."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the console
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = args.run(args)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit flushes again
        return 1
    except (InputError, MissingExtraError, OSError) as error:
        print(f"mtd-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = " Finished runs are saved; the same command resumes." if "jobs" in args else ""
        print(f"\nmtd-gym: interrupted.{resumes}", file=sys.stderr)
        return 130


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mtd-gym: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtd-gym", description="Moving target defense, where the right answer is known."
    )
    parser.add_argument("--version", action="version", version=f"mtd-gym {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Callable, summary: str, example: str) -> Callable:
        # No abbreviations: a later flag would break scripts that relied on one.
        sub = subparsers.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog=f"example: mtd-gym {name} {example}",
            allow_abbrev=False,
        )
        sub.set_defaults(run=run)
        return sub.add_argument

    add = command(
        "solve", solving.run_solve, "find the certified optimal policy", "timing-8 --plot p.png"
    )
    add("scenario", help=_SCENARIO)
    add("--grid", action="store_true", help="allow only the periods on the scenario's grid")
    add("--hedge", action="store_true", help="allow for short logs and for within_factor")
    add("--seed", default=0, metavar="N", help=_SEED)
    add("--no-likely-cost", action="store_true", help=_SKIP)
    add("--what-if", action="store_true", help="rank the attacks and components to fix first")
    add("--json", action="store_true", help="print a policy file, with cost and lower_bound")
    add("--plot", type=Path, metavar="FILE", help="save a picture (.png, .pdf, .svg or .jpg)")

    add = command(
        "check",
        commands.run_check,
        "show what was understood of a scenario and its tables",
        "my.yaml --plot survival.png",
    )
    add("scenario", help=_SCENARIO)
    add("--plot", type=Path, metavar="FILE", help="draw each attack time's survival curve")

    add = command(
        "evaluate",
        evaluating.run_evaluate,
        "score a saved policy exactly, and say why it is off",
        "paper-10 policy.json",
    )
    add("scenario", help=_SCENARIO)
    add("policy", type=Path, help="a policy (.json), or a model that mtd-gym saved (.npz)")
    add("--seed", default=0, metavar="N", help=_SEED)
    add("--no-likely-cost", action="store_true", help=_SKIP)
    add("--json", action="store_true", help="print the scores as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw what each period costs in each state")

    add = command(
        "compare",
        commands.run_compare,
        "measure the planner, the baselines and the learners on one scenario",
        "timing-8 --agents ps,ppo-timing --seeds 2",
    )
    add("scenario", nargs="?", default=DEFAULT, help=f"{_SCENARIO} (default: {DEFAULT})")
    _add_run_options(add, agents=",".join(COMPARED), seeds="3")

    add = command(
        "benchmark",
        commands.run_benchmark,
        "compare agents over a suite of scenarios and seeds; resumes after a stop",
        "my-suite.yaml --out results/mine",
    )
    add(
        "suite",
        nargs="?",
        default="standard",
        help="a YAML file, or standard (the default), online, stacks, attackers, families, "
        "ablation, timing-draws, fresh or fresh-30",
    )
    _add_run_options(add, agents="the suite's", seeds="the suite's")

    add = command(
        "report",
        commands.run_report,
        "rebuild the tables, figures and page of a results folder, finished or not",
        "results/mine",
    )
    add("folder", type=Path, metavar="DIR", help="the output folder of compare or benchmark")
    add("--beside", metavar="SUITE", help="add our published runs of this suite, such as standard")

    add = command(
        "reproduce", commands.run_reproduce, "redraw the paper's three panels", "--out figure"
    )
    default = Path("results", "figure2")
    add("--out", type=Path, default=default, metavar="DIR", help="(default: %(default)s)")
    add(
        "--samples",
        nargs="?",
        const=500,
        metavar="N",
        help="estimate w from N attack times (500 if left out, as in the paper), not exactly",
    )
    add("--draws", default=10, metavar="N", help="N x N trials for each point (default: 10)")
    add("--seed", default=0, metavar="N", help="(default: 0)")

    add = command(
        "scenarios",
        commands.run_scenarios,
        "list the built-in scenarios, or write one out as a starting file",
        "webapp-cve --out mine.yaml",
    )
    add("name", nargs="?", help="the scenario to print")
    add("--out", type=Path, metavar="FILE", help="write it to this new file instead")
    return parser


def _add_run_options(add: Callable, agents: str, seeds: str) -> None:
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the output folder (default: one under results/, named after the settings)",
    )
    add(
        "--agents",
        type=lambda text: text.split(","),
        metavar="A,B",
        help=f"from {', '.join(AGENTS)} and module:callable (default: {agents})",
    )
    add("--seeds", metavar="N", help=f"train with seeds 0 to N-1 (default: {seeds})")
    add("--steps", metavar="N", help="the step budget of every learner (default: each one's own)")
    add(
        "--reward",
        choices=REWARDS,
        help="what learners are paid: advantage (the default of ppo and sac on one scenario), "
        "relative, which is -(cost - rho * tau), or rate, which is -cost / tau",
    )
    add(
        "--encoding",
        choices=ENCODINGS,
        help="how actions become p (default: exposure for ppo-timing, else plain)",
    )
    add(
        "--outcomes",
        choices=OUTCOMES,
        help="what learners are charged: the expected cost (the default), or what happened",
    )
    add(
        "--attacker",
        metavar="KIND",
        help=f"whom learners train against: {', '.join(KINDS)} or module:callable; with settings, "
        "as in 'quantal,sharpness=2' (default: best-response)",
    )
    add("--timeout", metavar="SECONDS", help="fail any run that takes longer (default: no limit)")
    add("--jobs", metavar="N", help="parallel runs on this machine (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="send the runs to this Dask scheduler")
    add("--tensorboard", action="store_true", help="log each run's curve in DIR/tensorboard")

"""The pictures of a policy, of patches and of attack times."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from mtd_gym import Policy, Scenario
from mtd_gym.agents.advice.patching import Patch
from mtd_gym.agents.advice.plausible_times import PlausibleTimes
from mtd_gym.utils.pictures import save, shorten, style

_MOST_LABELS = 16
_MOST_PATCHES = 20
_MOST_CURVES = 10


def draw_policy(
    moves: Any, stays: Any, scenario: Scenario, transitions: Any, periods: Any, top: float
) -> Any:
    """A heat map of p, and beside each of its rows that state's period. Returns the image."""
    image = moves.imshow(transitions, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    shown: Sequence[int] = range(0, scenario.n, -(-scenario.n // _MOST_LABELS))
    labels = [shorten(scenario.names[j], 18) for j in shown]
    moves.set_xticks(shown, labels, rotation=90)
    moves.set_yticks(shown, labels)
    moves.set(xlabel="to", ylabel="from")
    stays.barh(np.arange(scenario.n), periods, color="#9ecae1")
    stays.set(xlabel="period", ylim=moves.get_ylim(), yticks=[])
    stays.xaxis.set_major_locator(ticker.MaxNLocator(3))
    return image


def save_policy(scenario: Scenario, policy: Policy, title: str, path: Path) -> None:
    with style():
        figure = Figure((7.5, 4.8), layout="constrained")
        moves, stays = figure.subplots(1, 2, width_ratios=[3, 1])
        top = policy.transitions.max()
        image = draw_policy(moves, stays, scenario, policy.transitions, policy.periods, top)
        figure.colorbar(image, ax=stays, label="probability of the move")
        figure.suptitle(title)
        save(figure, path)


def save_patches(patches: Sequence[Patch], title: str, path: Path) -> None:
    shown = patches[:_MOST_PATCHES]
    with style():
        figure = Figure((7.5, 1.5 + 0.26 * len(shown)), layout="constrained")
        axes = figure.subplots()
        for kind, colour in zip(sorted({p.kind for p in shown}), ("#4477aa", "C1"), strict=False):
            rows = [row for row, patch in enumerate(shown) if patch.kind == kind]
            axes.barh(rows, [shown[row].saving for row in rows], color=colour, label=kind)
        for row, patch in enumerate(shown):
            instead = f"; next is {shorten(patch.next_attack)}" if patch.next_attack else ""
            label = f"{patch.saving:.3g}" if patch.saving else f"nothing{instead}"
            axes.annotate(label, (patch.saving, row), (4, -3), textcoords="offset points")
        axes.set_yticks(range(len(shown)), [shorten(patch.name) for patch in shown])
        axes.set(xlim=(0, 1.15 * shown[0].saving or 1), ylim=(len(shown) - 0.4, -0.6))
        part = f" (the best {len(shown)} of {len(patches)})" if len(patches) > len(shown) else ""
        axes.set_xlabel(f"saving per unit time from each fix alone{part}")
        axes.legend(loc="lower right")
        figure.suptitle(title)
        save(figure, path)


def save_survival(scenario: Scenario, plausible: PlausibleTimes | None, path: Path) -> None:
    """The share of attacks that take longer than each time, for the most harmful attacks."""
    attacks, levels = scenario.attacks, np.linspace(0, 1, 2000, endpoint=False)
    harm = attacks.exposure(np.array(scenario.max_period))
    shown = sorted(np.argsort(-harm, kind="stable")[:_MOST_CURVES])
    with style():
        figure = Figure((7.5, 4.2), layout="constrained")
        axes, lines, end = figure.subplots(), [], 0.0
        for k in shown:
            times = attacks.times[k].quantile(levels)
            (line,) = axes.plot(
                np.r_[0, times, times[-1]], np.r_[1, 1 - levels, 0], drawstyle="steps-pre"
            )
            lines.append(line)
            end = max(end, min(times[1960], scenario.max_period))
            if measured := attacks.times[k].measured:
                open_ends = np.unique(measured.values[measured.unfinished])[:1000]
                survival = 1 - np.searchsorted(times, open_ends) / len(levels)
                axes.plot(open_ends, survival, "|", color=line.get_color(), markersize=9)
                end = max(end, measured.values.max())
        if plausible is not None:
            times = np.linspace(0, 1.05 * end, 300)
            for k, line in zip(shown, lines, strict=True):
                band = np.quantile(plausible.times[k].survival(times), [0.05, 0.95], axis=1)
                axes.fill_between(times, *band, color=line.get_color(), alpha=0.15, linewidth=0)
        axes.set(
            xlim=(0, 1.05 * end or 1), ylim=(0, 1.03), ylabel="share of attacks not yet finished"
        )
        axes.set_xlabel("time since the attack began (ticks: attacks that had not finished)")
        figure.legend(lines, [shorten(attacks.names[k]) for k in shown], loc="outside right center")
        part = f" (the worst {len(shown)} of {len(attacks)})" if len(shown) < len(attacks) else ""
        figure.suptitle(
            f"{shorten(scenario.name)}: attack times{part}" + ", with 90% bands" * bool(plausible)
        )
        save(figure, path)

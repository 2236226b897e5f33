"""``mtd-gym solve --what-if``: ranks the attacks and components to fix first, and words that.

A *patch*, which the output calls a fix, removes one attack or all attacks on one component.
"""

from mtd_gym.agents.advice.hedging import best_on_draws
from mtd_gym.agents.advice.patching import Patch, rank_patches
from mtd_gym.agents.advice.plausible_times import is_uncertain
from mtd_gym.agents.solver import optimum
from mtd_gym.experiments.cli.advice import Advice
from mtd_gym.experiments.formatting import percent, plain_table

_MOST_USELESS = 10  # rows for patches that save nothing


def ranked_patches(advice: Advice) -> list[Patch]:
    """All patches, the greatest saving first. Each is planned for as the advised policy was."""
    planner = best_on_draws if advice.hedge else optimum
    return rank_patches(
        advice.planned_for, advice.planned, lambda patched: planner(patched, advice.grid)
    )


def describe_patches(advice: Advice, patches: list[Patch]) -> str:
    """A table of what each patch saves, with an explanation of how to read it."""
    useful = [patch for patch in patches if patch.saving]
    useless = [patch for patch in patches if not patch.saving]
    sections = [_introduction(advice), _patch_table(advice, useful + useless[:_MOST_USELESS])]
    if useless:
        remark = "A fix that saves nothing leaves the attacker a next attack that is as good."
        if len(useless) > _MOST_USELESS:
            remark += f" So do {len(useless) - _MOST_USELESS} more, which --json lists."
        sections.append(remark)
    return "\n\n".join(sections)


def _introduction(advice: Advice) -> str:
    basis = f"Savings are of the cost {advice.planned.cost:.6g}"
    if advice.hedge:
        basis += ", which is this policy's mean over the attack times that the data allow"
    elif is_uncertain(advice.scenario):
        basis += ", and take the attack times as given"
    return (
        "What to fix first. Each row fixes one thing, and then finds the best policy again.\n"
        "To fix is to make an attack, or all on a component or configuration, harmless for good.\n"
        f"{basis}.\n"
        "Only listed attacks can take over, so a list without the runners-up overstates savings."
    )


def _patch_table(advice: Advice, patches: list[Patch]) -> str:
    rows = [["fix", "kind", f"saving {advice.unit.per}", "of the cost", "the attacker's next"]]
    for patch in patches:
        if patch.saving:
            saving = f"{patch.saving:.4g}"
            share = percent(patch.saving / advice.planned.cost)
        else:
            saving = "nothing"
            share = ""
        rows.append([patch.name, patch.kind, saving, share, patch.next_attack or "none is left"])
    return plain_table(rows, numeric=range(2, 4))

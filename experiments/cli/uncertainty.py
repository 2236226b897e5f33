"""What a policy really costs when the attack times are uncertain, in plain words."""

import math

import numpy as np

from mtd_gym import Estimate, Policy, Scenario
from mtd_gym.agents.advice.hedging import costs_in, hedged, judging
from mtd_gym.agents.advice.plausible_times import PlausibleTimes, TooLargeError, is_uncertain
from mtd_gym.utils.errors import warn

_QUICK_HEDGE = 40  # attacks; with more, a hedge is computed only when it is asked for


def plausible_times_of(scenario: Scenario, seed: int) -> PlausibleTimes | None:
    """None if the attack times are certain, or if the scenario is too large to tell."""
    try:
        return judging(scenario, seed) if is_uncertain(scenario) else None
    except TooLargeError as error:
        warn(f"{error}. The cost takes the attack times at their word, and may be far too low")
        return None


def rounded(value: float, estimate: Estimate) -> str:
    """With two digits, or as many more as tell the ends of a narrow range apart."""
    if value <= 0:
        return "0"
    width = (estimate.high - estimate.low) / value
    digits = min(max(2, 1 - math.floor(math.log10(width))), 6) if width > 0 else 6
    return np.format_float_positional(value, digits, unique=False, fractional=False).rstrip(".")


def describe_likely(scenario: Scenario, estimate: Estimate) -> str:
    cost, low, high = (rounded(value, estimate) for value in vars(estimate).values())
    logged = [time.measured is not None for time in scenario.attacks.times]
    causes = ["how little the logs say"] * any(logged)
    if not all(logged) and scenario.within_factor > 1:
        causes.append(f"typed times that are off by up to a factor of {scenario.within_factor:g}")
    exact = " Typed times count as exact." * (not all(logged) and scenario.within_factor == 1)
    return (
        f"On the real system it probably costs about {cost}; the 90% range is {low} to {high}.\n"
        f"  That allows for {' and '.join(causes) or 'nothing'}.{exact}"
    )


def describe_hedging(
    scenario: Scenario,
    plausible: PlausibleTimes,
    plain: Policy,
    hedge: Policy | None,
    seed: int,
    grid: bool,
) -> str:
    """What hedging saves. `hedge` is the hedged policy, if that is the one being described."""
    if hedge is None and len(scenario.attacks) > _QUICK_HEDGE:
        return "  --hedge finds the policy that allows for this; at this size it takes a while."
    policy = hedge or hedged(scenario, seed, grid).best.policy
    before, after = costs_in(plausible, plain), costs_in(plausible, policy)
    saving = 1 - after.mean() / before.mean() if before.mean() else 0.0
    subject = "Hedging" if hedge else "Hedging (--hedge)"
    verb = "probably saves" if hedge else "would probably save"
    if saving < 0.01:
        return f"  {subject} {verb} little or nothing."
    chance = min(round((after < before).mean(), 1), 0.9)
    return (
        f"  {subject} {verb} about {saving:.0%} on average, a mean of {after.mean():.3g} against "
        f"{before.mean():.3g}.\n  It comes out cheaper in about {10 * chance:.0f} cases of 10."
    )

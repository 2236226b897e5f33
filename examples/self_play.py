"""Train a defender and an attacker against each other, and plot both exact gaps.

Both are tables, trained by a one-step actor-critic. Needs the extra `pettingzoo`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import softmax

from mtd_gym import two_player
from mtd_gym.agents import attacker_gap, split_gap

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--periods", type=int, default=400_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--plot", default="self-play.png")
args = parser.parse_args()

NOISE, BINS = 0.3, 8
game = two_player.env("paper-5", reward="cost", max_cycles=args.periods + 1)
scenario, rng = game.unwrapped.scenario, np.random.default_rng(args.seed)
n, edges = scenario.n, np.geomspace(scenario.min_period, scenario.max_period, BINS + 1)[1:-1]
means, values = np.zeros((n, n + 1)), np.zeros(n)  # the defender's actions, and its critic
logits, usual = np.zeros((n, BINS, n)), np.zeros((n, BINS))  # the attacker's, by state and period


def defender(observation: np.ndarray) -> np.ndarray:
    return means[observation.argmax()]


def cell_of(observation: dict) -> tuple[int, int]:
    seen = observation["observation"]
    return seen[:n].argmax(), np.searchsorted(edges, seen[n])


def attacker(observation: dict) -> np.ndarray:
    return softmax(logits[cell_of(observation)])


game.reset(seed=args.seed)
curve, paid, time = [], 0.0, 0.0
for period in range(args.periods + 1):
    if period % (args.periods // 40) == 0:
        curve.append(
            (period, split_gap(scenario, defender).gap, attacker_gap(scenario, attacker).gap)
        )
    state, noise = game.observe("defender").argmax(), rng.standard_normal(n + 1)
    # The attacker's gap counts every period, so it must meet those that the defender has left.
    strays = rng.random() < 0.2
    game.step(
        np.r_[(means[state] + NOISE * noise)[:-1], rng.uniform(-1, 1)]
        if strays
        else means[state] + NOISE * noise
    )
    seen = game.observe("attacker")
    cell, chances = cell_of(seen), attacker(seen)
    attack = rng.choice(n, p=chances)
    game.step(attack)

    cost, info = game.rewards["attacker"], game.infos["defender"]
    pace = 1 - period / (args.periods + 1)
    paid, time = 0.999 * paid + cost, 0.999 * time + info["tau"]
    surprise = paid / time * info["tau"] - cost + values[info["config"]] - values[state]
    surprise *= not strays
    values[state] += 0.01 * surprise
    means[state] = np.clip(means[state] + 0.002 * pace * surprise * noise, -1.2, 1.2)
    advantage = (cost - usual[cell]) / (usual[cell] + 0.1)
    usual[cell] += 0.02 * (cost - usual[cell])
    # The pull towards zero keeps the attacker mixing, which damps the chase between the two.
    logits[cell] += (
        0.1 * pace * (advantage * ((np.arange(n) == attack) - chances) - 0.03 * logits[cell])
    )

periods, *gaps = np.transpose(curve)
axes = (figure := Figure((7, 4), layout="constrained")).subplots()
for gap, side in zip(gaps, ("defender", "attacker"), strict=True):
    axes.plot(periods, gap, label=side)
    print(f"{side}: exact gap {gap[0]:.1%} at first, {gap[-1]:.1%} at the end")
axes.set(xlabel="periods of self-play", ylabel="exact gap", yscale="log", title=scenario.name)
axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
axes.legend()
figure.savefig(args.plot, dpi=130)

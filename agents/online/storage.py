"""The defender's file: a JSON header and arrays, from which it continues exactly."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym import InputError
from mtd_gym.agents.online import estimation
from mtd_gym.agents.online.estimation import Belief
from mtd_gym.agents.online.history import ObservedPeriod
from mtd_gym.agents.online.knowledge import Knowledge
from mtd_gym.agents.online.relevance import Relevance
from mtd_gym.utils import fields

VERSION = 3  # version 1 lacks `trusts_choices` and `guesses`, and 2 has no `relevance`
AGENT = "model-based"


def stored(known: Knowledge) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    frame = known.frame
    header = {
        "version": VERSION,
        "agent": AGENT,
        "arguments": {
            "n": frame.n,
            "min_period": frame.min_period,
            "max_period": frame.max_period,
            "min_probability": frame.min_probability,
            "attacker_choices": known.use_choices,
            "affects": [np.flatnonzero(row).tolist() for row in frame.attacks.reach],
            "attackers": frame.attacks.owners.tolist(),
        },
        "generator": known.rng.bit_generator.state,
        "next_fit": known.next_fit,
        "last_fit": known.last_fit,
        "guesses": known.guesses._asdict(),
        "relevance": dataclasses.asdict(known.relevance),
    }
    plan = {"periods": known.periods, "values": known.values, "last_tested": known.last_tested}
    return header, known.history.columns._asdict() | known.belief._asdict() | plan


def arguments_in(header: Mapping[str, Any]) -> dict[str, Any]:
    """Those with which the stored defender was made."""
    if header["agent"] != AGENT:
        raise InputError(f"this is a model of {header['agent']}; read it with Learner.load")
    fields.version(header, VERSION)
    return header["arguments"]


def restore(known: Knowledge, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """`known` is that of a new defender with those arguments."""
    known.rng.bit_generator.state = header["generator"]
    guesses = header.get("guesses", estimation.FORMER_GUESSES._asdict())
    known.guesses = estimation.Guesses(**{key: float(each) for key, each in guesses.items()})
    for period in zip(*(arrays[key] for key in ObservedPeriod._fields), strict=True):
        known.history.add(ObservedPeriod(*period))
    known.last_tested[:] = arrays.get("last_tested", known.steps)
    if "relevance" in header:
        known.relevance = Relevance.stored(header["relevance"])
    elif known.use_choices and not header.get("trusts_choices", True):
        known.relevance.distrust(known.steps, attacker_errs=True)
    belief = Belief(*(arrays[key] for key in Belief._fields))
    periods, values = arrays["periods"], arrays["values"]
    fits = belief.doubts.shape[1:] == belief.theta.shape == known.belief.theta.shape
    if not fits or not known.hazards.periods[periods].shape == values.shape == (known.frame.n,):
        raise ValueError("its arrays have the wrong shapes")
    known.adopt(belief, periods, values, header["next_fit"])
    known.last_fit = header.get("last_fit", known.steps)

"""The defender's file format: a JSON header and arrays, from which it continues exactly.

A pickle of a defender holds the same two parts.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym import InputError
from mtd_gym.agents.online.estimation import Belief, Hyperparameters
from mtd_gym.agents.online.evidence import Change, EvidenceWindow
from mtd_gym.agents.online.history import ObservedPeriod
from mtd_gym.agents.online.state import DefenderState
from mtd_gym.utils import fields

# In the header, `guesses` holds the `Hyperparameters` and `relevance` the `EvidenceWindow`. Version
# 2 has only the flag `trusts_choices` in place of `relevance`, and version 1 has none of the three.
VERSION = 3
AGENT_NAME = "model-based"  # the header's `agent`, which tells this file from a learner's

# The file's key for each field. Keys must never change, whatever the fields are called.
_BELIEF_KEYS = {
    "theta": "theta",
    "factors": "factors",
    "loss_rates": "loss_rates",
    "known": "known",
    "shares": "shares",
    "deviations": "doubts",
}
_SETTING_KEYS = {
    "unseen_decay": "fading",
    "loss_rate_prior": "wariness",
    "pooling": "pooling",
    "hazard_margin": "lean",
    "restarts": "restarts",
}

# A defender from a file of version 1 keeps these, and so its policy, until it observes again.
# The huge `pooling` makes the guess at an untried move's cost the same in all states.
_VERSION_1_SETTINGS = {"fading": 1, "wariness": 1, "pooling": 1e18, "lean": 0, "restarts": 0}


def header_and_arrays(state: DefenderState) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The two parts of the file that stores `state`."""
    structure = state.structure
    settings = state.settings._asdict()
    header = {
        "version": VERSION,
        "agent": AGENT_NAME,
        "arguments": {
            "n": structure.n,
            "min_period": structure.min_period,
            "max_period": structure.max_period,
            "min_probability": structure.min_probability,
            "attacker_choices": state.use_choices,
            "affects": [np.flatnonzero(row).tolist() for row in structure.attacks.reach],
            "attackers": structure.attacks.owners.tolist(),
        },
        "generator": state.rng.bit_generator.state,
        "next_fit": state.next_fit,
        "last_fit": state.last_fit,
        "guesses": {_SETTING_KEYS[name]: value for name, value in settings.items()},
        "relevance": dataclasses.asdict(state.window),
    }
    arrays = {
        **state.history.columns._asdict(),
        **{_BELIEF_KEYS[name]: array for name, array in state.belief._asdict().items()},
        "periods": state.period_indices,
        "values": state.values,
        "last_tested": state.last_probed,
    }
    return header, arrays


def check_header(header: Mapping[str, object]) -> None:
    """Raises `InputError` for the file of another kind of agent, or of a newer version."""
    if header["agent"] != AGENT_NAME:
        raise InputError(f"this is a model of {header['agent']}; read it with Learner.load")
    fields.version(header, VERSION)


def restore(
    state: DefenderState, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Loads a file of any version into `state`, which is new and has the header's arguments."""
    state.rng.bit_generator.state = header["generator"]
    field_names = {key: name for name, key in _SETTING_KEYS.items()}
    settings = header.get("guesses", _VERSION_1_SETTINGS)
    state.settings = Hyperparameters(
        **{field_names[key]: float(value) for key, value in settings.items()}
    )

    columns = [arrays[key] for key in ObservedPeriod._fields]
    for row in zip(*columns, strict=True):
        state.history.add(ObservedPeriod._make(row))
    state.last_probed[:] = arrays.get("last_tested", state.steps)

    if "relevance" in header:
        window = header["relevance"]
        changes = [Change(*entry) for entry in window["changes"]]
        state.window = EvidenceWindow(**(window | {"changes": changes}))
    elif state.use_choices and not header.get("trusts_choices", True):
        state.window.distrust(state.steps, attacker_errs=True)

    belief = Belief(**{name: arrays[key] for name, key in _BELIEF_KEYS.items()})
    period_indices = arrays["periods"]
    values = arrays["values"]
    if not _has_right_shapes(state, belief, period_indices, values):
        raise ValueError("its arrays have the wrong shapes")
    state.set_plan(belief, period_indices, values, header["next_fit"])
    state.last_fit = header.get("last_fit", state.steps)


def _has_right_shapes(
    state: DefenderState, belief: Belief, period_indices: np.ndarray, values: np.ndarray
) -> bool:
    theta_shape = state.belief.theta.shape
    if belief.theta.shape != theta_shape or belief.deviations.shape[1:] != theta_shape:
        return False
    periods = state.hazards.periods[period_indices]  # an index out of range raises here
    one_for_each_state = (state.structure.n,)
    return periods.shape == one_for_each_state and values.shape == one_for_each_state

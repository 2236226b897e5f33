"""Agents as a user would write them. Tests copy this file to a folder of their own."""

import os
import time
from pathlib import Path

import numpy as np


def steady(env, *, seed, steps, period=0.0):
    action = np.r_[np.random.uniform(-1, 1, env.action_space.shape[0] - 1), period]
    return lambda observation: action


def raises(env, *, seed, steps):
    if not Path("mended").exists():
        raise RuntimeError("<b>broken</b>")
    return steady(env, seed=seed, steps=steps)


def dies(env, *, seed, steps):
    os._exit(3)


def waits(env, *, seed, steps):
    while seed == 2 and not Path("go").exists():
        Path("waiting").touch()
        time.sleep(0.05)
    return steady(env, seed=seed, steps=steps)

"""Agents as a user would write them. Tests copy this file to a folder of their own."""

import copy
import os
import subprocess
import sys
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


def hangs(env, *, seed, steps):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path("child").write_text(str(child.pid))
    time.sleep(600)


def plays(env, *, seed, steps, share=1.0):
    print("training")
    agent, twin = steady(env, seed=seed, steps=steps), copy.deepcopy(env)
    losses = [each.step(agent(None))[4]["attack_loss"] for each in [env, twin] * int(share * 50)]
    Path("noisy").write_text(str(0 in losses))
    return agent


def samples(env, *, seed, steps):
    return lambda observation: np.r_[np.zeros(len(observation)), np.random.choice([-1, 1])]

"""Agents as a user would write them. Tests copy this file to a folder of their own."""

import copy
import os
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from mtd_gym.agents import solve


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


def normalised(env, *, seed, steps, hands_over=False):
    """Plays the optimum, by a linear map of normalised observations."""
    states = np.eye(env.observation_space.shape[0])
    best = solve(env.unwrapped.scenario).predict(states)[0]
    env = gym.wrappers.NormalizeObservation(env)
    config = env.reset()[1]["config"]
    for _ in range(steps):
        config = env.step(best[config])[4]["config"]
    seen = (states - env.obs_rms.mean) / np.sqrt(env.obs_rms.var + 1e-8)
    weights = np.linalg.pinv(np.c_[seen, np.ones(len(seen))]) @ best

    def act(observation):
        return np.r_[observation, 1] @ weights

    return (act, env) if hands_over else act


def disguised(env, *, seed, steps):
    """What it returns takes the longest period, which it never played."""
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape))
    return lambda observation: np.ones(env.action_space.shape)


def reports(env, *, seed, steps, report, eval_env, often=False):
    rng = np.random.default_rng(seed)

    def act(observation):
        return rng.uniform(-1, 1, env.action_space.shape)

    for step in range(steps):
        env.step(act(None))
        if often and step == 5:
            report(step, act)
            eval_env.step(np.zeros(env.action_space.shape))
    return steady(env, seed=seed, steps=steps)


def vectorised(env, *, seed, steps, make_vec):
    """Takes the longest period in two vectors, and notes what it saw of them."""
    action, starts = np.ones(env.action_space.shape), []
    for envs in (make_vec(8), make_vec(8)):
        for _ in range(steps // 16):
            observations = envs.step(np.tile(action, (8, 1)))[0]
        starts.append(observations.argmax(axis=1).tolist())
    Path(f"vector{seed}").write_text(f"{envs}\n{starts[0]}\n{starts[1]}")
    return lambda observation: action

"""Steps an environment for timing: here, or in a process that has other code of mtd-gym."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """Steps with random actions, drawn beforehand, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, is_single = [env.action_space.sample() for _ in range(100)], isinstance(env, gym.Env)

    def run() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 100])
            if is_single and (terminated or truncated):
                env.reset()

    return run


class Peer(subprocess.Popen):
    """A process that imports mtd-gym from this folder, and runs what it is told to."""

    def __init__(self, folder: Path) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        super().__init__(
            [sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(folder)}, **pipes
        )

    def _ask(self, *order: Any) -> None:
        assert self.stdin and self.stdout
        print(json.dumps(order), file=self.stdin, flush=True)
        if not self.stdout.readline():
            raise RuntimeError("the peer has ended")

    def stepping(self, name: str, count: int, options: dict, steps: int) -> Callable[[], None]:
        self._ask("prepare", name, count, options, steps)
        return lambda: self._ask("step")

    def making(self, options: dict) -> Callable[[], None]:
        return lambda: self._ask("make", options)


def _serve() -> None:
    for line in sys.stdin:
        match json.loads(line):
            case "prepare", name, 1, options, steps:
                run = stepping(gym.make(f"mtd_gym:{name}", **options), steps)
            case "prepare", name, count, options, steps:
                run = stepping(gym.make_vec(f"mtd_gym:{name}", count, **options), steps)
            case "make", options:
                gym.make("mtd_gym:MTD-v0", **options)
            case _:
                run()
        print(flush=True)


if __name__ == "__main__":
    _serve()

"""RL Zoo's training command, then the exact gap of the model that it saved."""

import subprocess
import sys
import tempfile
from pathlib import Path

from stable_baselines3 import PPO

from mtd_gym.agents import split_gap

with tempfile.TemporaryDirectory() as logs:
    command = "-m rl_zoo3.train --algo ppo --env MTD-v0 --gym-packages mtd_gym --seed 0 --verbose 0"
    paths = ["--conf-file", str(Path(__file__).with_name("zoo_ppo.yml")), "--log-folder", logs]
    subprocess.run([sys.executable, *command.split(), *paths], check=True)
    # PPO.load unpickles, so use it only on files that you made or trust.
    model = PPO.load(Path(logs, "ppo", "MTD-v0_1", "MTD-v0.zip"))
print(f"exact gap: {split_gap('paper-10', model).gap:.2%}")

"""stable-baselines3's PPO on the native vector environment, with the advantage reward."""

import gymnasium as gym
from stable_baselines3 import PPO

from mtd_gym.agents import explain
from mtd_gym.agents.rl import GapCallback
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import VectorAdvantageReward

env = SB3VecEnv(VectorAdvantageReward(gym.make_vec("MTD-v0", num_envs=128)), infos=False)
settings = {"n_steps": 8, "batch_size": 256, "n_epochs": 1, "learning_rate": 2e-3}
model = PPO("MlpPolicy", env, gamma=0, policy_kwargs={"log_std_init": -1.6}, seed=0, **settings)
model.learn(400_000, callback := GapCallback(every=50_000))

why = explain("paper-10", callback.best, reward="advantage", discount=0)
print(f"exact gap: {why.gap:.2%}", why, sep="\n")

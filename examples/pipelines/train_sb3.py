"""stable-baselines3's PPO on the native vector environment."""

import gymnasium as gym
from stable_baselines3 import PPO

from mtd_gym.agents import split_gap
from mtd_gym.sb3 import SB3VecEnv

env = SB3VecEnv(gym.make_vec("MTD-v0", num_envs=32))
model = PPO("MlpPolicy", env, n_steps=64, batch_size=512, learning_rate=2e-3, gamma=0.8, seed=0)
model.learn(60_000)
print(f"exact gap: {split_gap('paper-10', model).gap:.2%}")

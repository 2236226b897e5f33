"""stable-baselines3's SAC or TD3 with the advantage reward, and so with a short replay buffer.

Usage: python train_sb3_off_policy.py {sac,td3} [--scenario paper-10] [--seed 0]
"""

import argparse

import gymnasium as gym
import numpy as np
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from mtd_gym.agents import split_gap
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import VectorAdvantageReward

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("algorithm", choices=["sac", "td3"])
parser.add_argument("--scenario", default="paper-10")
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()

envs = gym.make_vec("MTD-v0", num_envs=64, scenario=arguments.scenario)
env = SB3VecEnv(VectorAdvantageReward(envs), infos=False)
network = {"net_arch": [128], "n_critics": 1}  # no target uses the critic, so one is enough
settings = {
    "gamma": 0,  # the advantage reward already allows for the future
    "buffer_size": 8192,  # a stored reward compares with the policy of its time, and so goes stale
    "learning_rate": lambda remaining: 5e-3 * remaining,  # falls to 0, so that the policy settles
    "learning_starts": 2000,
    "seed": arguments.seed,
}
if arguments.algorithm == "sac":
    # The attacker exploits noise in p, so the target is far below SB3's default of −(n + 1).
    model = SAC("MlpPolicy", env, target_entropy=-30, policy_kwargs=network, **settings)
else:
    # Small weights keep the actor's tanh from saturating, where it would get no gradient.
    network["optimizer_kwargs"] = {"weight_decay": 1e-4}
    shape = env.action_space.shape
    noise = NormalActionNoise(mean=np.zeros(shape), sigma=np.full(shape, 0.1))
    model = TD3("MlpPolicy", env, action_noise=noise, policy_kwargs=network, **settings)
model.learn(200_000)

print(f"exact gap: {split_gap(arguments.scenario, model).gap:.2%}")

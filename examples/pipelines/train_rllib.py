"""RLlib's PPO, on a local Ray instance."""

import os
import site
import tempfile

# Ray reads these on import: no usage reports, and the loopback address only.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import gymnasium as gym
import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

from mtd_gym.agents import split_gap

# Even with reports off, Ray queries cloud metadata services unless ~/ray_bootstrap_config.yaml
# exists. Its processes inherit a private home that has the file.
home = tempfile.TemporaryDirectory()
with open(os.path.join(home.name, "ray_bootstrap_config.yaml"), "w") as config:
    config.write("{}\n")
os.environ["PYTHONUSERBASE"] = site.getuserbase()  # keeps `pip install --user` packages in reach
os.environ["HOME"] = os.environ["USERPROFILE"] = home.name
# On a machine with TPUs, Ray would ask Google's metadata service about them.
ray.init(address="local", include_dashboard=False, resources={"TPU": 0})
# The module prefix makes a remote worker import mtd_gym too.
register_env("mtd", lambda options: gym.make("mtd_gym:MTD-v0", **options))
algorithm = (
    PPOConfig()
    .environment("mtd")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
    .training(gamma=0.8, lr=2e-3, train_batch_size_per_learner=2048, minibatch_size=512)
    .training(num_epochs=8)
    .rl_module(model_config={"fcnet_hiddens": [64]})
    .debugging(seed=0)
    .build_algo()
)
for _ in range(30):
    algorithm.train()
module = algorithm.get_module()


def act(observation: np.ndarray) -> np.ndarray:
    output = module.forward_inference({"obs": torch.as_tensor(observation)[None]})
    mean, _log_std = output["action_dist_inputs"][0].chunk(2)
    return mean.detach().numpy()


print(f"exact gap: {split_gap('paper-10', act).gap:.2%}")
algorithm.stop()
ray.shutdown()
home.cleanup()

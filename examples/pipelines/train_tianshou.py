"""Tianshou's PPO."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from torch.distributions import Independent, Normal

from mtd_gym.agents import split_gap

np.random.seed(0)
torch.manual_seed(0)
envs = DummyVectorEnv([lambda: gym.make("MTD-v0")] * 16)
envs.seed(0)
observed, acted = envs.observation_space[0].shape, envs.action_space[0].shape
actor = ContinuousActorProbabilistic(
    preprocess_net=Net(state_shape=observed, hidden_sizes=[64]), action_shape=acted, unbounded=True
)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda parameters: Independent(Normal(*parameters), 1),
    action_space=envs.action_space[0],
    action_scaling=False,
    deterministic_eval=True,
)
algorithm = PPO(
    policy=policy,
    critic=ContinuousCritic(preprocess_net=Net(state_shape=observed, hidden_sizes=[64])),
    optim=AdamOptimizerFactory(lr=2e-3),
    gamma=0.8,
)
algorithm.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(2048, len(envs))),
        max_epochs=1,
        epoch_num_steps=60_000,
        batch_size=512,
        update_step_num_repetitions=8,
        show_progress=False,
    )
)
print(f"exact gap: {split_gap('paper-10', policy.compute_action).gap:.2%}")

"""A one-step actor-critic in plain PyTorch, on gym.make_vec."""

import gymnasium as gym
import numpy as np
import torch

from mtd_gym.agents import split_gap

DISCOUNT = 0.8
torch.manual_seed(0)
envs = gym.make_vec("MTD-v0", num_envs=512)
n = envs.single_observation_space.shape[0]
actor, critic = torch.nn.Linear(n, n + 1), torch.nn.Linear(n, 1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-2)

observations = torch.as_tensor(envs.reset(seed=0)[0])
restarting = torch.zeros(envs.num_envs, dtype=torch.bool)
for _ in range(1500):
    policy = torch.distributions.Normal(actor(observations), 0.3)
    actions = policy.sample()
    following, rewards, _, truncated = map(torch.as_tensor, envs.step(actions.numpy())[:4])
    # Truncation is not the end of the game, so the next state's value always counts.
    target = rewards.float() + DISCOUNT * critic(following)[:, 0].detach()
    advantage = target - critic(observations)[:, 0]
    loss = advantage**2 - advantage.detach() * policy.log_prob(actions).sum(dim=1)
    optimiser.zero_grad()
    (loss * ~restarting).mean().backward()  # the step after a truncation only resets
    optimiser.step()
    observations, restarting = following, truncated


def act(observation: np.ndarray) -> np.ndarray:
    return actor(torch.as_tensor(observation)).detach().numpy()


print(f"exact gap: {split_gap('paper-10', act).gap:.2%}")

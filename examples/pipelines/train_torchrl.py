"""TorchRL's PPO loss, on the native vector environment."""

import gymnasium as gym
import numpy as np
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from mtd_gym.agents import split_gap

torch.manual_seed(0)
# TorchRL resets finished games itself, and refuses Gymnasium's default autoreset.
env = GymWrapper(gym.make_vec("MTD-v0", num_envs=64, autoreset_mode="Disabled"))
env.set_seed(0)
n = env.observation_spec["observation"].shape[-1]
network = torch.nn.Sequential(MLP(n, 2 * (n + 1), num_cells=[64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(MLP(n, 1, num_cells=[64]))
add_advantages = GAE(gamma=0.8, lmbda=0.5, value_network=critic)
objective = ClipPPOLoss(actor, critic, normalize_advantage=True, entropy_bonus=False)
optimiser = torch.optim.Adam(objective.parameters(), lr=3e-3)

for _ in range(12):
    with torch.no_grad():
        batch = add_advantages(env.rollout(210, actor, break_when_any_done=False)).reshape(-1)
    for _ in range(30):
        losses = objective(batch[torch.randint(len(batch), (1024,))])
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()


def act(observation: np.ndarray) -> np.ndarray:
    return network(torch.as_tensor(observation))[0].detach().numpy()


print(f"exact gap: {split_gap('paper-10', act).gap:.2%}")

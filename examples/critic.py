"""Holds SAC's critic against the true Q. It trains for about half a minute for each scenario."""

import numpy as np
import torch

from mtd_gym.agents import solve, values
from mtd_gym.agents.rl import train

print("| scenario | action | true Q | the critic | its error |\n| --- | --- | ---: | ---: | ---: |")
for scenario in ("paper-10", "timing-8"):
    sac = train(scenario, "sac", seed=0)
    # The reward was learned from the sampling policy, so these are the values to compare with.
    true = values(scenario, sac, deterministic=False)
    states = np.arange(len(true.state))
    observations = np.eye(len(states), dtype=np.float32)
    for name, agent in (("its own", sac), ("the optimal one", solve(scenario))):
        actions = agent.predict(observations)[0]
        with torch.no_grad():
            (said,) = sac.model.critic(torch.as_tensor(observations), torch.as_tensor(actions))
        q, critic = true.action(states, actions).mean(), float(said.mean())
        print(f"| `{scenario}` | {name} | {q:.3f} | {critic:.3f} | {critic - q:+.3f} |")

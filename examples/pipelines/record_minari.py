"""Record the optimal policy as a Minari dataset, then recover the environment from it.

Minari stores datasets under MINARI_DATASETS_PATH, by default ~/.minari/datasets.
"""

import gymnasium as gym
import minari

from mtd_gym.agents import solve, split_gap

DATASET = "mtd/paper-10/optimal-v0"
best = solve("paper-10")

if DATASET not in minari.list_local_datasets():
    env = minari.DataCollector(gym.make("mtd_gym:MTD-v0"), record_infos=True)
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(best.predict(observation)[0])
    env.create_dataset(DATASET, algorithm_name="mtd-gym solve", description="The optimal policy")
    env.close()

dataset = minari.load_dataset(DATASET)
cost, time = (sum(episode.infos[key].sum() for episode in dataset) for key in ("cost", "tau"))
print(f"{dataset.total_steps} steps cost {cost / time:.4f} per unit time; optimum {best.cost:.4f}")
scenario = dataset.recover_environment().unwrapped.scenario
print(f"exact gap: {split_gap(scenario, best).gap:.2%}")

"""Save the optimal policy's timeline as a GIF: python render_gif.py OUT.gif"""

import sys

import gymnasium as gym
from PIL import Image

from mtd_gym.agents import solve

env = gym.make("MTD-v0", scenario="paper-5", outcomes="sampled", render_mode="rgb_array")
best = solve("paper-5")
observation, _ = env.reset(seed=1)
frames = []
for _ in range(30):
    observation, *_ = env.step(best.predict(observation)[0])
    frames.append(Image.fromarray(env.render()).quantize(32))
frames[0].save(sys.argv[1], save_all=True, append_images=frames[1:], duration=500, loop=0)

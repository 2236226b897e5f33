# What the reward and the encoding each buy.
version: 1
name: ablation
scenarios: [paper-10, timing-8]
agents:
  - {name: ppo rate plain, agent: ppo, reward: rate, encoding: plain}
  - {name: ppo rate exposure, agent: ppo, reward: rate, encoding: exposure}
  - {name: ppo relative plain, agent: ppo, reward: relative, encoding: plain}
  - {name: ppo relative exposure, agent: ppo, reward: relative, encoding: exposure}
  - {name: ppo advantage plain, agent: ppo, reward: advantage, encoding: plain}
  - {name: ppo advantage exposure, agent: ppo, reward: advantage, encoding: exposure}
  - {name: sac rate plain, agent: sac, reward: rate, encoding: plain}
  - {name: sac rate exposure, agent: sac, reward: rate, encoding: exposure}
  - {name: sac relative plain, agent: sac, reward: relative, encoding: plain}
  - {name: sac relative exposure, agent: sac, reward: relative, encoding: exposure}
  - {name: sac advantage plain, agent: sac, reward: advantage, encoding: plain}
  - {name: sac advantage exposure, agent: sac, reward: advantage, encoding: exposure}
  - {name: ppo-timing rate plain, agent: ppo-timing, reward: rate, encoding: plain}
  - {name: ppo-timing rate exposure, agent: ppo-timing, reward: rate, encoding: exposure}
  - {name: ppo-timing relative plain, agent: ppo-timing, reward: relative, encoding: plain}
  - {name: ppo-timing relative exposure, agent: ppo-timing, reward: relative, encoding: exposure}
seeds: 3

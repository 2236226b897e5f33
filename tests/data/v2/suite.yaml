version: 1
scenarios: [scenario.yaml]
seeds: 1
outcomes: sampled
agents:
- {agent: model-based, steps: 20}
- {agent: ppo, steps: 200, reward: relative, encoding: plain, envs: 2, rollout: 32,
  batch_size: 64, learning_rate: 0.005, width: 4, layers: 1, discount: 0.8, reward_scale: 0.3,
  epochs: 4, gae_lambda: 0.0, log_std: -0.5}

# The files in this folder are in format version 1. Never regenerate them.
version: 1
scenarios: [webapp-4]
seeds: 1
agents:
- ps
- {agent: ppo, steps: 1000, reward: relative, encoding: plain, envs: 256, rollout: 32,
  batch_size: 2048, learning_rate: 0.005, width: 4, layers: 2, discount: 0.8, reward_scale: 0.3,
  epochs: 4, gae_lambda: 0.0, log_std: -0.5}
- {agent: sac, steps: 1000, reward: relative, encoding: plain, envs: 32, rollout: 1,
  batch_size: 256, learning_rate: 0.003, width: 4, layers: 2, discount: 0.6, reward_scale: 1.0,
  gradient_steps: 1, buffer_size: 50000, warm_up: 2000, target_entropy: -2.0, target_update: 0.02}
- {agent: ppo-timing, steps: 1000, reward: relative, encoding: exposure, envs: 512,
  rollout: 16, batch_size: 2048, learning_rate: 0.03, epochs: 2, log_std: -0.5, periods: 40,
  knots: 8, first_epsilon: 1.0, last_epsilon: 0.02, memory: 100}

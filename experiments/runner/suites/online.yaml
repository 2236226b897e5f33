# Few, noisy migrations. The learners' settings for this budget were tuned on seeds from 100 up.
version: 1
name: online
scenarios: [paper-10, timing-8, paper-30, {random: mixed, n: 10, seed: 1}]
outcomes: sampled
steps: 10000
seeds: 5
agents:
  - rs
  - ps
  - {agent: ppo, reward: relative, envs: 4, batch_size: 64, layers: 0, discount: 0}
  - {agent: sac, reward: relative, envs: 4, width: 32, learning_rate: 3e-4, discount: 0,
     reward_scale: 0.3, warm_up: 1000, target_entropy: -0.5}
  - {agent: ppo-timing, envs: 4, rollout: 32, batch_size: 128, periods: 6, knots: 2, memory: 1000,
     first_epsilon: 0.5}
  - model-based
  - {name: model-based times only, agent: model-based, attacker_choices: false}

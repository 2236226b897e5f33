version: 3
name: stored
within_factor: 2
configurations:
  - {attack_time: {distribution: exponential, mean: 1.5}}
  - {attack_time: {distribution: gamma, shape: 2, scale: 1}}
migration_cost: [[0.2, 0.5], [0.4, 0.3]]

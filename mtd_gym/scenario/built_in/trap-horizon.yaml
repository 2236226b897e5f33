version: 1
name: trap-horizon
description: >-
  Synthetic. Two regions of three configurations, of which one is much cheaper to live in.
  Crossing over costs as much as many periods, so a short-sighted learner stays wherever it
  happens to be.
period: {min: 0.1, max: 5.0, step: 0.1}
min_probability: 0.0005
configurations:
  - {name: dear0, attack_time: {distribution: exponential, mean: 2}, loss_rate: 3}
  - {name: dear1, attack_time: {distribution: exponential, mean: 2}, loss_rate: 3}
  - {name: dear2, attack_time: {distribution: exponential, mean: 2}, loss_rate: 3}
  - {name: cheap0, attack_time: {distribution: exponential, mean: 2}}
  - {name: cheap1, attack_time: {distribution: exponential, mean: 2}}
  - {name: cheap2, attack_time: {distribution: exponential, mean: 2}}
migration_cost:
  - [0.4, 0.4, 0.4, 8, 8, 8]
  - [0.4, 0.4, 0.4, 8, 8, 8]
  - [0.4, 0.4, 0.4, 8, 8, 8]
  - [8, 8, 8, 0.1, 0.1, 0.1]
  - [8, 8, 8, 0.1, 0.1, 0.1]
  - [8, 8, 8, 0.1, 0.1, 0.1]

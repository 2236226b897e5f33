version: 1
name: trap-duration
description: >-
  Synthetic. Two configurations are nearly free to leave, but any move may land in one of four
  that are dear to leave. A learner that counts every step alike, however long it lasts, moves far
  too often.
period: {min: 0.1, max: 5.0, step: 0.1}
min_probability: 0.01
configurations:
  - {name: cheap0, attack_time: {distribution: exponential, mean: 3}}
  - {name: cheap1, attack_time: {distribution: exponential, mean: 3}}
  - {name: dear0, attack_time: {distribution: exponential, mean: 3}}
  - {name: dear1, attack_time: {distribution: exponential, mean: 3}}
  - {name: dear2, attack_time: {distribution: exponential, mean: 3}}
  - {name: dear3, attack_time: {distribution: exponential, mean: 3}}
migration_cost:
  - [0.005, 0.005, 0.005, 0.005, 0.005, 0.005]
  - [0.005, 0.005, 0.005, 0.005, 0.005, 0.005]
  - [2, 2, 2, 2, 2, 2]
  - [2, 2, 2, 2, 2, 2]
  - [2, 2, 2, 2, 2, 2]
  - [2, 2, 2, 2, 2, 2]

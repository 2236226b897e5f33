version: 1
name: trap-local
description: >-
  Synthetic. Moves are dear, so long periods look best, but switching quickly within one fragile
  pair is far cheaper. Every small step towards that policy costs more, so a learner must try the
  pair and a short period together.
period: {min: 0.1, max: 5.0, step: 0.1}
min_probability: 0.001
configurations:
  - {name: c0, attack_time: {distribution: exponential, mean: 1.637}}
  - {name: c1, attack_time: {distribution: exponential, mean: 1.27}}
  - {name: c2, attack_time: {distribution: exponential, mean: 1.041}}
  - {name: c3, attack_time: {distribution: exponential, mean: 1.017}}
  - {name: c4, attack_time: {distribution: exponential, mean: 1.813}}
  - {name: c5, attack_time: {distribution: exponential, mean: 1.913}}
  - {name: pair0, attack_time: {distribution: exponential, mean: 1.607}, loss_rate: 3}
  - {name: pair1, attack_time: {distribution: exponential, mean: 1.729}, loss_rate: 3}
migration_cost:
  - [0.626, 0.861, 0.79, 0.302, 0.814, 0.32, 0.738, 0.405]
  - [0.818, 0.625, 0.48, 0.554, 0.317, 0.375, 0.702, 0.688]
  - [0.669, 0.53, 0.898, 0.889, 0.711, 0.69, 0.713, 0.533]
  - [0.381, 0.733, 0.615, 0.486, 0.592, 0.834, 0.86, 0.515]
  - [0.643, 0.493, 0.657, 0.503, 0.535, 0.834, 0.436, 0.674]
  - [0.35, 0.8, 0.772, 0.444, 0.826, 0.335, 0.502, 0.39]
  - [0.57, 0.778, 0.438, 0.331, 0.543, 0.419, 0.004, 0.004]
  - [0.479, 0.703, 0.42, 0.865, 0.519, 0.363, 0.004, 0.004]

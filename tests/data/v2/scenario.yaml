# The files in this folder were stored by version 0.2.0. Never regenerate them.
version: 2
name: stored
time_unit: hours
period: {min: 0.5, max: 4}
configurations:
  - {name: a, components: [php, mysql]}
  - {name: b, components: [php]}
  - {name: c, components: [mysql]}
attackers:
  - name: x
    share: 0.4
    attacks:
      - {name: one, affects: [php], attack_time: {distribution: empirical, samples: [1, 90 min, 3+, 6]}}
      - {name: two, affects: [c], attack_time: {distribution: empirical, samples: [1, 2, 3+, 6], fit: weibull}}
  - name: y
    share: 0.6
    attacks:
      - {name: three, affects: [mysql], loss_rate: 2, attack_time: {distribution: exponential, mean: 3}}
migration_cost: [[0.1, 0.2, 0.3], [0.2, 0.1, 0.4], [0.3, 0.4, 0.1]]

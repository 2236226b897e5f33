# Draws that played no part in tuning.
version: 1
name: fresh
scenarios:
  - {random: paper-a, n: 5, seed: 1}
  - {random: paper-a, n: 5, seed: 2}
  - {random: paper-a, n: 10, seed: 3}
  - {random: paper-a, n: 10, seed: 4}
  - {random: timing, n: 8, seed: 5}
  - {random: timing, n: 8, seed: 6}
agents: [ppo-timing]
seeds: 5

# Large draws that played no part in tuning.
version: 1
name: fresh-30
scenarios:
  - {random: paper-a, n: 30, seed: 7}
  - {random: paper-a, n: 30, seed: 8}
agents: [sac]
seeds: 5

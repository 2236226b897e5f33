version: 1
scenarios: [timing-8, ../own_scenario/scenario.yaml]
agents:
  - ps
  - {name: hill climber, agent: "hill_climber:train", noise: 0.2}
seeds: 3
steps: 20000

version: 2
name: stored
seeds: 1
steps: 40
attacker: {kind: quantal, sharpness: 2}
scenarios:
  - {family: paper-a, n: 2, count: 2, num_scenarios: 1, elsewhere: [paper-5], agents: [ppo-general]}
  - {scenario: scenario.yaml, agents: [model-based]}
agents: [{agent: ppo-general, width: 4, layers: 1}, model-based]

# What training against a weak attacker costs against a strong one.
version: 2
name: attackers
scenarios: [paper-10, timing-8]
seeds: 5
agents:
  - {name: ppo, agent: ppo, steps: 500000}
  - {name: ppo quantal, agent: ppo, steps: 500000, attacker: quantal}
  - {name: ppo mistaken, agent: ppo, steps: 500000, attacker: mistaken}
  - {name: ppo observer, agent: ppo, steps: 500000, attacker: observer}
  - model-based
  - {name: model-based quantal, agent: model-based, attacker: quantal}
  - {name: model-based mistaken, agent: model-based, attacker: mistaken}
  - {name: model-based mistaken 0.1, agent: model-based, attacker: {kind: mistaken, error: 0.1}}
  - {name: model-based observer, agent: model-based, attacker: observer}

# A new scenario in every episode. Settings were tuned on seeds from 100 up, and judged on scenarios
# from 5,000 up.
version: 2
name: families
seeds: 3
scenarios:
  - {family: paper-a, n: 10, observe: scenario, elsewhere: [5, 20, 30, paper-10],
     agents: [vi, rs, ps, ppo, sac, ppo-general]}
  - {family: timing, n: 8, observe: scenario, elsewhere: [4, 16, timing-8],
     agents: [vi, rs, ps, ppo, sac, ppo-general]}
  - {family: paper-a, n: 10, observe: scenario, num_scenarios: 1, agents: [ppo-general]}
  - {family: paper-a, n: 10, observe: scenario, num_scenarios: 10, agents: [ppo-general]}
  - {family: paper-a, n: 10, observe: scenario, num_scenarios: 100, agents: [ppo-general]}
  - {family: paper-a, n: 10, observe: outcome, count: 40,
     agents: [blind, model-based, ppo-recurrent]}
  - {family: paper-a, n: 10, observe: outcome, count: 40, max_episode_steps: 1000,
     agents: [blind, model-based, ppo-recurrent]}
agents:
  - vi
  - rs
  - ps
  - blind
  - {agent: ppo, steps: 1000000, learning_rate: 1e-3}
  - {agent: sac, steps: 320000, width: 128, learning_rate: 1e-3}
  - ppo-general
  - model-based
  - ppo-recurrent

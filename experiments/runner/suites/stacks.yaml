# Attacks that hit several configurations. Only model-based learns from sampled outcomes.
version: 1
name: stacks
scenarios: [webapp-cve, stack-12, stack-27]
agents: [vi, rs, ps, ppo, sac, ppo-timing, model-based]
seeds: 3

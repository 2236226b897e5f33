# Made by `mtd-gym benchmark suite.yaml` at version 0.1.0, with its default settings. Never regenerate.
version: 1
name: finished
scenarios: [webapp-4, paper-5]
agents: [vi, {agent: sac, width: 4}]
seeds: 1
steps: 300

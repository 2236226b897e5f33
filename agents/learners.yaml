# One set for all scenarios, tuned on seeds from 100 up. Reports use seeds below 100.
# settings.py says what each key means.
ppo:
  steps: 2000000
  reward: relative
  encoding: plain
  envs: 256
  rollout: 32
  batch_size: 2048
  learning_rate: 5e-3
  width: 64
  layers: 2
  discount: 0.8
  reward_scale: 0.3
  epochs: 4
  gae_lambda: 0
  log_std: -0.5

sac:
  steps: 640000
  reward: relative
  encoding: plain
  envs: 64
  rollout: 1
  batch_size: 256
  learning_rate: 3e-3
  width: 256
  layers: 1
  discount: 0.3
  reward_scale: 1
  gradient_steps: 1
  buffer_size: 20000
  warm_up: 2000
  target_entropy: -1.5
  target_update: 0.02

ppo-timing:
  steps: 6000000
  reward: relative
  encoding: exposure
  envs: 512
  rollout: 16
  batch_size: 2048
  learning_rate: 3e-2
  epochs: 2
  log_std: -0.5
  periods: 40
  knots: 8
  first_epsilon: 1
  last_epsilon: 0.02
  memory: 100

ppo-general:
  steps: 3000000
  reward: relative
  encoding: exposure
  envs: 32
  learning_rate: 3e-3
  width: 32
  layers: 3
  epochs: 2
  first_std: 0.6
  last_std: 0.15

ppo-recurrent:
  steps: 500000
  reward: relative
  encoding: plain
  envs: 64
  rollout: 32
  batch_size: 1024
  learning_rate: 3e-3
  width: 64
  layers: 0
  discount: 0.8
  reward_scale: 0.3
  epochs: 2
  gae_lambda: 0.5
  log_std: -0.7

# RL Zoo chooses best_model.zip and its tuned settings by episode return, which is not the objective.
MTD-v0:
  policy: MlpPolicy
  n_timesteps: 60000
  n_envs: 16
  n_steps: 128
  batch_size: 512
  learning_rate: 0.002
  gamma: 0.8

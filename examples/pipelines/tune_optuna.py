"""Optuna tunes PPO by the exact gap. Tuning by episode return would prefer dearer policies."""

import gymnasium as gym
import optuna
from stable_baselines3 import PPO

from mtd_gym.agents import split_gap
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import VectorAdvantageReward


def gap_after_training(seed: int, learning_rate: float, log_std: float) -> float:
    games = gym.make_vec("MTD-v0", num_envs=128, scenario="timing-8")
    env = SB3VecEnv(VectorAdvantageReward(games), infos=False)
    settings = {"n_steps": 8, "batch_size": 256, "n_epochs": 1, "gamma": 0, "seed": seed}
    model = PPO(
        "MlpPolicy", env, learning_rate, policy_kwargs={"log_std_init": log_std}, **settings
    )
    return split_gap("timing-8", model.learn(200_000)).gap


def objective(trial: optuna.Trial) -> float:
    learning_rate = trial.suggest_float("learning_rate", 3e-4, 1e-2, log=True)
    return gap_after_training(100, learning_rate, trial.suggest_float("log_std", -2.5, -0.5))


study = optuna.create_study(direction="minimize", sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(objective, n_trials=6)
# The best trial's own gap is flattered by the choice, so report another seed.
print(f"{study.best_params}, exact gap: {gap_after_training(0, **study.best_params):.2%}")

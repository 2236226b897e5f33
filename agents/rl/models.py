"""Builds the untrained model of each learner from its settings."""

import math
from collections.abc import Callable

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from mtd_gym import Scenario
from mtd_gym.agents.registry.settings import (
    GeneralSettings,
    PPOSettings,
    RecurrentSettings,
    SACSettings,
    SB3Settings,
    Settings,
    TimingSettings,
)
from mtd_gym.agents.rl.general import GeneralPPO
from mtd_gym.agents.rl.moves import MovePolicy
from mtd_gym.agents.rl.periods import PeriodFirst, PeriodTable
from mtd_gym.agents.rl.training_envs import make_training_env
from mtd_gym.env.family.definition import Family
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.utils.errors import require_extra


def build_model(
    target: Scenario | Family, settings: Settings, seed: int
) -> tuple[BaseAlgorithm | GeneralPPO, PeriodTable | None]:
    """Build an untrained model. The class of ``settings`` decides the algorithm.

    This seeds process-wide generators: torch's, and for an SB3 model also NumPy's and Python's.

    Returns:
        The model, which for SB3 holds its environment. And the table that chooses the periods for
        ``ppo-timing``, or None for the other agents.
    """
    if isinstance(settings, GeneralSettings):
        return GeneralPPO(settings, seed), None

    assert isinstance(settings, SB3Settings)
    env = make_training_env(target, settings, seed)
    sb3_env = SB3VecEnv(env, infos=False)
    model: BaseAlgorithm
    if isinstance(settings, SACSettings):
        n = target.first.n if isinstance(target, Family) else target.n
        model = _sac(sb3_env, settings, seed, action_size=n + 1)
    elif isinstance(settings, TimingSettings):
        model = _timing_ppo(sb3_env, settings, seed)
    else:
        assert isinstance(settings, PPOSettings)
        model = _ppo(sb3_env, settings, seed)

    # Sub-environment k gets this seed plus k. Without the factor, runs with neighbouring seeds
    # would share most of their random streams.
    sb3_env.seed(seed * settings.used_envs)
    model.set_logger(Logger(None, []))
    table = env.table if isinstance(env, PeriodFirst) else None
    return model, table


def _sac(env: VecEnv, settings: SACSettings, seed: int, action_size: int) -> SAC:
    return SAC(
        "MlpPolicy",
        env,
        learning_rate=_falling_learning_rate(settings),
        buffer_size=settings.buffer_size,
        learning_starts=min(settings.warm_up, settings.steps // 10),
        batch_size=settings.batch_size,
        tau=settings.target_update,
        gamma=settings.discount,
        train_freq=settings.rollout,
        gradient_steps=settings.gradient_steps,
        ent_coef=f"auto_{settings.first_temperature}",
        target_entropy=settings.target_entropy * action_size,
        policy_kwargs={
            "net_arch": [settings.width] * settings.layers,
            "n_critics": settings.critics,
            "optimizer_kwargs": {"fused": True},  # the same Adam, and a sixth less time in all
        },
        seed=seed,
        device="cpu",
    )


def _ppo(env: VecEnv, settings: PPOSettings, seed: int) -> BaseAlgorithm:
    """The model of ``ppo``, or with an LSTM that of ``ppo-recurrent``."""
    network = {"net_arch": [settings.width] * settings.layers, "log_std_init": settings.log_std}
    algorithm: Callable[..., BaseAlgorithm] = PPO
    policy = "MlpPolicy"
    if isinstance(settings, RecurrentSettings):
        require_extra("sb3_contrib", "recurrent", "the agent ppo-recurrent")
        from sb3_contrib import RecurrentPPO

        algorithm = RecurrentPPO
        policy = "MlpLstmPolicy"
        network["lstm_hidden_size"] = settings.width
    return algorithm(
        policy,
        env,
        learning_rate=_falling_learning_rate(settings),
        n_steps=settings.rollout,
        batch_size=_ppo_batch_size(settings),
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.gae_lambda,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
    )


def _timing_ppo(env: VecEnv, settings: TimingSettings, seed: int) -> PPO:
    """The model of ``ppo-timing``. Its rewards are advantages, so it has no discount or critic."""
    return PPO(
        MovePolicy,
        env,
        learning_rate=_falling_learning_rate(settings),
        n_steps=settings.rollout,
        batch_size=_ppo_batch_size(settings),
        n_epochs=settings.epochs,
        gamma=0.0,
        vf_coef=0.0,
        policy_kwargs={"knots": settings.knots, "log_std_init": settings.log_std},
        seed=seed,
        device="cpu",
    )


def _ppo_batch_size(settings: SB3Settings) -> int:
    """The samples in one of PPO's gradient steps, for the sub-environments that are really used.

    If a small budget leaves fewer than ``envs`` of those, the batches shrink too, so that a rollout
    has as many batches as before. To make the batches equal, their number is lowered to its
    greatest common divisor with the rollout's size.
    """
    batches = max(1, settings.envs * settings.rollout // settings.batch_size)
    rollout_size = settings.used_envs * settings.rollout
    return max(2, rollout_size // math.gcd(batches, rollout_size))


def _falling_learning_rate(settings: Settings) -> Callable[[float], float]:
    """An SB3 schedule: a function of the share of the budget that is left."""
    # The last rollout may overrun the budget, which makes that share negative.
    return lambda share_left: settings.learning_rate * max(share_left, 0.0)

"""From settings to an untrained SB3 model on its environment."""

import math
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from mtd_gym import Scenario
from mtd_gym.agents.registry.settings import (
    GeneralSettings,
    NetworkSettings,
    PPOSettings,
    RecurrentSettings,
    SACSettings,
    SB3Settings,
    Settings,
    TimingSettings,
)
from mtd_gym.agents.rl.general import General
from mtd_gym.agents.rl.moves import MovePolicy
from mtd_gym.agents.rl.periods import PeriodFirst, PeriodTable
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.environments import FamilyVectorEnv, VectorFlat
from mtd_gym.env.rewards import RunningRate
from mtd_gym.env.vector import MTDVectorEnv
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.utils.errors import require_extra
from mtd_gym.wrappers import VectorAdvantageReward, VectorExposureAction, VectorRelativeCost


class _UnitFreeReward(VectorRelativeCost):
    """The relative or the rate reward, centred and divided by the running cost rate."""

    def __init__(self, env: gym.vector.VectorEnv, scenario: Scenario, reward: str) -> None:
        super().__init__(env)
        self._per_time = reward == "rate"
        self._typical_period = math.sqrt(scenario.min_period * scenario.max_period)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, relative, terminated, truncated, infos = super().step(actions)
        # −(c − ρτ) / τ is −c / τ plus a constant.
        period = infos["tau"] if self._per_time else self._typical_period
        rewards = relative / (period * (self.cost_rate or 1.0))
        return observations, rewards, terminated, truncated, infos


class _UnitFreeFamilyReward(gym.vector.VectorWrapper):
    """A reward per unit time, divided by the cost rate of all games, which no one game can sway."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self._rate = RunningRate(keep=0.99)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        self._rate.pay(infos["cost"], infos["tau"], 1.0)
        rewards = 1 + rewards / (self._rate.cost_rate or 1.0)
        return observations, rewards, terminated, truncated, infos


class _Scaled(gym.vector.VectorRewardWrapper):
    def __init__(self, env: gym.vector.VectorEnv, scale: float) -> None:
        super().__init__(env)
        self._scale = scale

    def rewards(self, rewards: Any) -> Any:
        return self._scale * rewards


def _rewarded(env: gym.vector.VectorEnv, target: Scenario | Family, reward: str) -> Any:
    if isinstance(target, Family):
        return _UnitFreeFamilyReward(VectorRelativeCost(env) if reward == "relative" else env)
    if reward == "advantage":
        return VectorAdvantageReward(env)
    return _UnitFreeReward(env, target, reward)


def build(
    target: Scenario | Family, settings: Settings, seed: int
) -> tuple[Any, PeriodTable | None]:
    if isinstance(settings, GeneralSettings):
        return General(settings, seed), None
    assert isinstance(settings, SB3Settings)
    options: dict[str, Any] = {"outcomes": settings.outcomes, "attacker": settings.attacker}
    env: gym.vector.VectorEnv
    if isinstance(target, Family):
        scenario, options["max_episode_steps"] = target.first, target.max_episode_steps
        env = VectorFlat(FamilyVectorEnv(settings.used_envs, target, **options))
    else:  # the game has no end, so training runs on one unbroken episode
        scenario, env = target, MTDVectorEnv(settings.used_envs, target, **options)
    table = None
    if isinstance(settings, TimingSettings):
        env = PeriodFirst(env, scenario, settings, seed)
        table = env.table
    elif isinstance(settings, NetworkSettings):
        env = _Scaled(_rewarded(env, target, settings.reward), settings.reward_scale)
        if settings.encoding == "exposure":
            env = VectorExposureAction(env)

    adapted = SB3VecEnv(env, infos=False)
    model = _algorithm(
        settings,
        scenario.n,
        env=adapted,
        learning_rate=lambda left: settings.learning_rate * max(left, 0.0),
        seed=seed,
        device="cpu",
    )
    adapted.seed(seed * settings.used_envs)  # or neighbouring seeds would share streams
    model.set_logger(Logger(None, []))
    return model, table


def _algorithm(settings: Settings, n: int, **common: Any) -> Any:
    if isinstance(settings, SACSettings):
        return SAC(
            "MlpPolicy",
            buffer_size=settings.buffer_size,
            learning_starts=min(settings.warm_up, settings.steps // 10),
            batch_size=settings.batch_size,
            tau=settings.target_update,
            gamma=settings.discount,
            train_freq=settings.rollout,
            gradient_steps=settings.gradient_steps,
            ent_coef=f"auto_{settings.first_temperature}",
            target_entropy=settings.target_entropy * (n + 1),
            policy_kwargs={
                "net_arch": [settings.width] * settings.layers,
                "n_critics": settings.critics,
                "optimizer_kwargs": {"fused": True},  # the same Adam, and a sixth less time in all
            },
            **common,
        )
    assert isinstance(settings, PPOSettings | TimingSettings)
    # With fewer environments the batches shrink too, so that their number stays the same.
    batches = max(1, settings.envs * settings.rollout // settings.batch_size)
    rollout_size = settings.used_envs * settings.rollout
    common.update(
        n_steps=settings.rollout,
        batch_size=max(2, rollout_size // math.gcd(batches, rollout_size)),
        n_epochs=settings.epochs,
    )
    if isinstance(settings, TimingSettings):
        shape: dict[str, Any] = {"knots": settings.knots, "log_std_init": settings.log_std}
        return PPO(MovePolicy, gamma=0.0, vf_coef=0.0, policy_kwargs=shape, **common)
    shape = {"net_arch": [settings.width] * settings.layers, "log_std_init": settings.log_std}
    common.update(gamma=settings.discount, gae_lambda=settings.gae_lambda, policy_kwargs=shape)
    if isinstance(settings, RecurrentSettings):
        require_extra("sb3_contrib", "recurrent", "the agent ppo-recurrent")
        from sb3_contrib import RecurrentPPO

        shape["lstm_hidden_size"] = settings.width
        return RecurrentPPO("MlpLstmPolicy", **common)
    return PPO("MlpPolicy", **common)

"""ppo-general: one network for all scenarios of a family. It chooses the period first.

A rollout starts each drawn scenario in every state, and tries every period with a pair of opposite
noises on the weights. The costs that it is charged give the values of its own play. Within a pair,
the cheaper action has the advantage for PPO; across periods, the network learns which was best.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from mtd_gym.agents.registry.settings import GeneralSettings
from mtd_gym.agents.rl.graph import Graph
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.environments import FamilyVectorEnv
from mtd_gym.env.family.observations import PERIODS
from mtd_gym.env.vector import row_of
from mtd_gym.game.actions import exposure_moves

_POSITIONS = np.linspace(-1.0, 1.0, PERIODS)
_SIGNS = np.array([1.0, -1.0])
_CLIP = 0.2
_SOFT = 0.02  # periods within about this share of a period's cost count as equally good


class General:
    """It has what `Learner` uses of an SB3 model."""

    def __init__(self, settings: GeneralSettings, seed: int) -> None:
        torch.manual_seed(seed)
        self.policy = Graph(settings.width, settings.layers)
        self.num_timesteps, self._settings, self._seed = 0, settings, seed

    def predict(self, observations: Mapping[str, Any], deterministic: bool) -> np.ndarray:
        """Plain actions for a batch. To sample is to add the last noise of training."""
        with torch.no_grad():
            logits, means = self.policy(observations)
            rows, states = np.arange(len(logits)), np.argmax(observations["state"], axis=1)
            periods = logits[rows, states].argmax(dim=-1).numpy()
            weights = means[rows, states, periods]
            if not deterministic:
                weights += self._settings.last_std * torch.randn_like(weights)
        w = np.reshape(observations["exposure"], (len(rows), PERIODS, -1))[rows, periods]
        alpha = float(observations["bounds"][0][2])
        return _plain(
            exposure_moves(weights.double().numpy(), w.astype(float), alpha), alpha, periods
        )

    def learn(self, family: Family, on_rollout: Callable[[], None]) -> None:
        settings, rng = self._settings, np.random.default_rng([self._seed, 1])
        each, n = 2 * PERIODS, family.first.n
        count = max(1, min(settings.envs, settings.steps // (each * n * 8)))
        options = {"outcomes": settings.outcomes, "attacker": settings.attacker}
        env = FamilyVectorEnv(count * each, family, **options)
        env.reset(seed=self._seed * env.num_envs)
        optimiser = torch.optim.Adam(self.policy.parameters(), betas=(0.9, 0.99))
        while self.num_timesteps < settings.steps:
            on_rollout()
            left = 1 - self.num_timesteps / settings.steps
            optimiser.param_groups[0]["lr"] = settings.learning_rate * min(left, 30.1 - 30 * left)
            std = left * settings.first_std + (1 - left) * settings.last_std
            seeds = family.training_seeds(rng.random(count)).repeat(each)
            seen = row_of(env.reset(options={"scenario_seed": seeds})[0], slice(None, None, each))
            outputs = self.policy(seen)
            old = outputs[1].detach()
            noise = torch.as_tensor(rng.standard_normal(old.shape, np.float32))
            played = _play(env, seeds, seen, old.numpy(), std * noise.numpy())
            best, advantage, weight = (torch.as_tensor(each).float() for each in _judge(*played))
            for epoch in range(settings.epochs):
                logits, means = self.policy(seen) if epoch else outputs
                shift = (means - old) / std
                along, spread = (noise * shift).sum(dim=-1), (shift**2).sum(dim=-1) / 2
                gain = sum(_clipped(torch.exp(s * along - spread), s * advantage) for s in (1, -1))
                loss = (
                    -(weight * (best * logits.log_softmax(dim=-1))).sum()
                    - (weight * (best + 0.3 / PERIODS) * gain).sum()
                )
                optimiser.zero_grad()
                (loss / count).backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
                optimiser.step()
            self.num_timesteps += env.num_envs * n


def _clipped(ratio: torch.Tensor, advantage: torch.Tensor) -> torch.Tensor:
    return torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage)


def _plain(p: np.ndarray, alpha: float, periods: np.ndarray) -> np.ndarray:
    excess = p - alpha
    weights = 2 * excess / np.maximum(excess.max(axis=1, keepdims=True), 1e-30) - 1
    return np.column_stack([weights, _POSITIONS[periods]])


def _play(
    env: FamilyVectorEnv, seeds: np.ndarray, seen: Any, means: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """p, the cost and τ for each scenario, state, period and sign of the noise."""
    count, n = seen["state"].shape
    alpha, periods = float(seen["bounds"][0, 2]), np.tile(np.arange(PERIODS).repeat(2), count)
    w = seen["exposure"].reshape(-1, n).repeat(2, axis=0).astype(float)
    rows = []
    for state in range(n):
        weights = means[:, state, :, None] + _SIGNS[:, None] * noise[:, state, :, None]
        p = exposure_moves(weights.reshape(-1, n), w, alpha)
        env.reset(options={"scenario_seed": seeds, "config": state})
        info = env.step(_plain(p, alpha, periods))[4]
        rows.append(np.column_stack([p, info["cost"], info["tau"]]).reshape(count, PERIODS, 2, -1))
    table = np.stack(rows, axis=1)
    return table[..., :n], table[..., n], table[..., n + 1]


def _judge(p: np.ndarray, costs: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, ...]:
    """How good each period was, the advantage of each pair's first, and each state's weight."""
    count, n = costs.shape[:2]
    scenario, state = np.ogrid[:count, :n]
    moves, paid, spent = p.mean(axis=3), costs.mean(axis=3), tau[..., 0]
    chosen = (paid / spent).argmin(axis=2)
    for _ in range(4):  # the rate ρ and the values h of taking the chosen periods, then better ones
        system = np.eye(n) - moves[scenario, state, chosen]
        system[..., 0] = spent[scenario, state, chosen]  # h[0] = 0 frees this column for ρ
        inverse = np.linalg.inv(system)
        values = np.einsum("bij,bj->bi", inverse, paid[scenario, state, chosen])
        rate, values[:, 0] = values[:, :1, None].copy(), 0.0
        q = costs + np.einsum("bitsj,bj->bits", p, values) - rate[..., None] * tau
        chosen = q.mean(axis=3).argmin(axis=2)
    visits = inverse[:, 0] / inverse[:, 0].sum(axis=1, keepdims=True)
    usual = np.maximum((visits * paid[scenario, state, chosen]).sum(axis=1), 1e-30)[:, None, None]
    odds = np.exp((q.mean(axis=3).min(axis=2, keepdims=True) - q.mean(axis=3)) / (_SOFT * usual))
    advantage = np.clip(10 * (q[..., 1] - q[..., 0]) / usual, -5, 5)
    return odds / odds.sum(axis=2, keepdims=True), advantage, (visits + 0.5 / n)[..., None]

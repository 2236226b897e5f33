"""The "where" half of ppo-timing: a Gaussian policy for p, linear in the state and the period."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn


class _Tables(nn.Module):
    """The mean action: one row for the state, plus one interpolated between periods.

    The shared row lets what is learned at one period carry over to the others.
    """

    latent_dim_vf = 1

    def __init__(self, n: int, knots: int) -> None:
        super().__init__()
        self.latent_dim_pi, self._knots = n, knots
        self.by_state = nn.Parameter(torch.zeros(n, n))
        self.by_period = nn.Parameter(torch.zeros(n, knots, n))

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        states = observations[:, 0].long()
        position = (observations[:, 1] + 1) / 2 * (self._knots - 1)
        knot = position.long().clamp(max=self._knots - 2)
        rows = (self.by_state[:, None] + self.by_period).flatten(0, 1)
        below = states * self._knots + knot
        share = (position - knot)[:, None]
        return torch.lerp(rows.index_select(0, below), rows.index_select(0, below + 1), share)

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        """Zero, because the period table is the critic and rewards arrive as advantages."""
        return torch.zeros(len(observations), 1)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class MovePolicy(ActorCriticPolicy):
    def __init__(self, *args: Any, knots: int, **kwargs: Any) -> None:
        self._knots = knots
        super().__init__(*args, **kwargs | {"ortho_init": False})
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        (n,) = self.action_space.shape or ()
        self.mlp_extractor: Any = _Tables(n, self._knots)

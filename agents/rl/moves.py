"""How ``ppo-timing`` chooses where to move: a Gaussian policy for the weights of the n moves.

Its observations come from `PeriodTable.observations` in ``periods.py``. They have shape (batch, 2):
the state's index, and the position from −1 to 1 of the period that has been chosen.
"""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn


class _InterpolatedWeights(nn.Module):
    """The mean action: a row for the state, plus a row that is interpolated between periods.

    The state's row lets what is learned at one period carry over to the others. This module has the
    attributes and methods of SB3's ``MlpExtractor``, whose place it takes.

    Args:
        n: The number of configurations.
        knots: The number of evenly spaced positions of the period that have a row of their own.
    """

    latent_dim_vf = 1

    def __init__(self, n: int, knots: int) -> None:
        super().__init__()
        self.latent_dim_pi = n
        self._knots = knots
        # Model files store the parameters under the names of these attributes.
        self.by_state = nn.Parameter(torch.zeros(n, n))
        self.by_period = nn.Parameter(torch.zeros(n, knots, n))

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        """The mean weight of each move, with shape (batch, n)."""
        states = observations[:, 0].long()
        position = (observations[:, 1] + 1) / 2 * (self._knots - 1)  # from 0 to knots − 1
        lower_knot = position.long().clamp(max=self._knots - 2)
        rows = (self.by_state[:, None] + self.by_period).flatten(0, 1)  # (n × knots, n)
        lower_index = states * self._knots + lower_knot
        lower_rows = rows.index_select(0, lower_index)
        upper_rows = rows.index_select(0, lower_index + 1)
        return torch.lerp(lower_rows, upper_rows, (position - lower_knot)[:, None])

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        """Zero, because the period table is the critic and rewards arrive as advantages."""
        return torch.zeros(len(observations), 1)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class MovePolicy(ActorCriticPolicy):
    """An SB3 policy whose mean action comes from `_InterpolatedWeights`, with no network.

    It takes the arguments of ``ActorCriticPolicy``, and the number of ``knots``.
    """

    mlp_extractor: Any  # SB3 declares its own class here, and ours only has the same members

    def __init__(self, *args: Any, knots: int, **kwargs: Any) -> None:
        self._knots = knots
        kwargs["ortho_init"] = False
        super().__init__(*args, **kwargs)
        # The extractor already gives the mean and the value, so SB3's last layers are dropped.
        self.action_net = nn.Identity()
        self.value_net: Any = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        assert self.action_space.shape is not None
        (n,) = self.action_space.shape
        self.mlp_extractor = _InterpolatedWeights(n, self._knots)

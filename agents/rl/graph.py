"""The network of ppo-general. Its weights are shared between configurations, so any n will do."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from mtd_gym.env.family.observations import PERIODS

_SHOWN_PERIODS = slice(0, PERIODS, 3)
_EDGE, _NODE = 4, 13


class Graph(nn.Module):
    """Moves (i, j) pool into states, and states feed back to the moves."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.edge, self.node = nn.Linear(_EDGE, width), nn.Linear(_NODE, width)
        self.ends = nn.ModuleList(nn.Linear(2 * width, 2 * width) for _ in range(layers))
        self.edges = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.nodes = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * width, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(layers)
        )
        self.dislike = nn.Linear(width, PERIODS)
        self.choose = nn.Sequential(nn.Linear(2 * width, 64), nn.SiLU(), nn.Linear(64, 2 * PERIODS))

    def forward(self, observations: Mapping[str, Any]) -> tuple[torch.Tensor, torch.Tensor]:
        """For each scenario, state and period: that period's logit, and the mean weights for p."""
        edges, nodes = _features(observations)
        edges, nodes = self.edge(edges), self.node(nodes)
        for ends, edge, node in zip(self.ends, self.edges, self.nodes, strict=True):
            source, target = ends(_with_mean(nodes)).chunk(2, dim=-1)
            change = torch.relu(edge(edges) + source[:, :, None] + target[:, None])
            edges = edges + change
            nodes = nodes + node(torch.cat([nodes, change.mean(2), change.max(2).values], dim=-1))
        logits, top = self.choose(_with_mean(nodes)).chunk(2, dim=-1)
        dislike = self.dislike(edges).transpose(2, 3)
        # The best-liked move always gets the full weight.
        least = dislike.min(dim=-1, keepdim=True).values
        return logits, 1 + nn.functional.softplus(top - 1)[..., None] - (dislike - least)


def _with_mean(nodes: torch.Tensor) -> torch.Tensor:
    return torch.cat([nodes, nodes.mean(1, keepdim=True).expand_as(nodes)], dim=-1)


def _features(observations: Mapping[str, Any]) -> tuple[torch.Tensor, torch.Tensor]:
    """Money counts in units of the mean migration cost."""
    count, n = np.shape(observations["state"])
    costs = np.reshape(observations["migration_cost"], (count, n, n))
    w = np.reshape(observations["exposure"], (count, PERIODS, n))[:, _SHOWN_PERIODS]
    unit = (costs.mean(axis=(1, 2)) + 1e-6 * w.max(axis=(1, 2)) + 1e-30)[:, None, None]
    costs, usual = costs / unit, costs.mean(axis=2, keepdims=True) / unit
    above = costs - costs.min(axis=2, keepdims=True)
    edges = [2 * (costs - 1), np.log(costs + 0.01) + 0.5, np.log(above + 0.02) + 1]
    edges.append(2 * (costs / (usual + 1e-3) - 1))
    logs = np.log(w / unit + 1e-4).transpose(0, 2, 1)
    nodes = [logs / 3, 4 * (logs - logs.mean(axis=1, keepdims=True)), np.log(usual + 0.01)]
    return tuple(  # type: ignore[return-value]
        torch.as_tensor(each, dtype=torch.float32)
        for each in (np.stack(edges, axis=-1), np.concatenate(nodes, axis=-1))
    )

"""The graph network of ``ppo-general``.

A scenario is a complete graph: a node for each of its n configurations, and an edge for each move
from i to j. All nodes share their parameters, and so do all edges, so one network serves any n.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn

from mtd_gym.env.family.observations import PERIODS

_INPUT_PERIODS = slice(0, PERIODS, 3)  # the network reads the exposures at these six periods
_EDGE_FEATURES = 4
_NODE_FEATURES = 13  # two for each of those periods, and one more
_HEAD_WIDTH = 64


class GraphNetwork(nn.Module):
    """Maps a scenario to a policy, by passing messages between its edges and its nodes.

    Args:
        width: The size of each node's and each edge's embedding.
        layers: The rounds of message passing.
    """

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        # Model files store the parameters under the names of these attributes.
        # First come the two embeddings.
        self.edge = nn.Linear(_EDGE_FEATURES, width)
        self.node = nn.Linear(_NODE_FEATURES, width)
        # Each round has a layer for what an edge hears from its ends, one for the edge itself, and
        # one for the update of a node.
        self.ends = nn.ModuleList(nn.Linear(2 * width, 2 * width) for _ in range(layers))
        self.edges = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.nodes = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * width, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(layers)
        )
        # The two heads. For each period, an edge gives a penalty on its move, and a node gives the
        # period's logit and a `level`, which sets the largest weight of a move from that node.
        self.dislike = nn.Linear(width, PERIODS)
        self.choose = nn.Sequential(
            nn.Linear(2 * width, _HEAD_WIDTH), nn.SiLU(), nn.Linear(_HEAD_WIDTH, 2 * PERIODS)
        )

    def forward(self, observations: Mapping[str, np.ndarray]) -> tuple[torch.Tensor, torch.Tensor]:
        """The policy in every state of each observed scenario, whatever its current state.

        Args:
            observations: A batch from ``MTDFamily-v0`` with ``observe="scenario"``.

        Returns:
            The logit of each period in each state, with shape (batch, n, PERIODS). And the mean
            weight of each move in the exposure encoding, with shape (batch, n, PERIODS, n).
        """
        edge_features, node_features = _features(observations)
        edges = self.edge(edge_features)  # (batch, n, n, width)
        nodes = self.node(node_features)  # (batch, n, width)
        for end_layer, edge_layer, node_layer in zip(
            self.ends, self.edges, self.nodes, strict=True
        ):
            source, target = end_layer(_with_graph_mean(nodes)).chunk(2, dim=-1)
            messages = torch.relu(edge_layer(edges) + source[:, :, None] + target[:, None])
            edges = edges + messages
            # Each node pools the messages of the moves that leave it.
            pooled = torch.cat([nodes, messages.mean(2), messages.max(2).values], dim=-1)
            nodes = nodes + node_layer(pooled)

        logits, level = self.choose(_with_graph_mean(nodes)).chunk(2, dim=-1)
        penalties = self.dislike(edges).transpose(2, 3)
        least_penalty = penalties.min(dim=-1, keepdim=True).values
        # The move with the least penalty always gets the full weight, since actions clip at 1.
        largest_weight = 1 + nn.functional.softplus(level - 1)[..., None]
        return logits, largest_weight - (penalties - least_penalty)


def _with_graph_mean(nodes: torch.Tensor) -> torch.Tensor:
    """Each node's embedding, followed by the mean embedding of its graph's nodes."""
    return torch.cat([nodes, nodes.mean(1, keepdim=True).expand_as(nodes)], dim=-1)


def _features(observations: Mapping[str, np.ndarray]) -> tuple[torch.Tensor, torch.Tensor]:
    """The inputs of the edges, (batch, n, n, 4), and of the nodes, (batch, n, 13).

    Money counts in units of the scenario's mean migration cost. The small constants keep logarithms
    and quotients finite, and the others shift and scale a feature. Changing any of the constants
    would change how stored models act.
    """
    batch, n = np.shape(observations["state"])
    migration_cost = np.reshape(observations["migration_cost"], (batch, n, n))
    exposure = np.reshape(observations["exposure"], (batch, PERIODS, n))[:, _INPUT_PERIODS]
    unit = migration_cost.mean(axis=(1, 2)) + 1e-6 * exposure.max(axis=(1, 2)) + 1e-30
    unit = unit[:, None, None]

    costs = migration_cost / unit
    mean_leaving_cost = migration_cost.mean(axis=2, keepdims=True) / unit
    above_cheapest = costs - costs.min(axis=2, keepdims=True)
    edge_features = [
        2 * (costs - 1),
        np.log(costs + 0.01) + 0.5,
        np.log(above_cheapest + 0.02) + 1,
        2 * (costs / (mean_leaving_cost + 1e-3) - 1),
    ]

    log_exposure = np.log(exposure / unit + 1e-4).transpose(0, 2, 1)
    node_features = [
        log_exposure / 3,
        4 * (log_exposure - log_exposure.mean(axis=1, keepdims=True)),
        np.log(mean_leaving_cost + 0.01),
    ]
    return (
        torch.as_tensor(np.stack(edge_features, axis=-1), dtype=torch.float32),
        torch.as_tensor(np.concatenate(node_features, axis=-1), dtype=torch.float32),
    )

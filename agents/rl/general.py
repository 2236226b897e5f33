"""The agent ``ppo-general``: one network for all scenarios of a family.

Its observation shows each configuration's exposure at a fixed number of periods, PERIODS. In each
state it first chooses one of those periods, and then the weights of the moves in the exposure
encoding. ``paired_rollouts.py`` tries every period with a pair of opposite noises on those weights,
and values each step from the costs that were charged. Within a pair, the cheaper action has the
advantage for PPO. Across periods, the network learns by cross-entropy which was best.
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch

from mtd_gym.agents.registry.settings import GeneralSettings
from mtd_gym.agents.rl.graph import GraphNetwork
from mtd_gym.agents.rl.paired_rollouts import (
    ENVS_PER_SCENARIO,
    LearningTargets,
    learning_targets,
    min_probability_of,
    plain_actions,
    play_pairs,
)
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.environments import FamilyVectorEnv
from mtd_gym.env.family.observations import PERIODS
from mtd_gym.env.vector import row_of
from mtd_gym.game.actions import exposure_moves

_FEWEST_ROLLOUTS = 8  # a budget that is too small for so many gets fewer scenarios in each
_CLIP_RANGE = 0.2  # of PPO's probability ratio
_UNIFORM_PERIOD_WEIGHT = 0.3  # is spread over all periods, so that the moves are learned at each
_MAX_GRADIENT_NORM = 1.0


class GeneralPPO:
    """The model of ``ppo-general``, with the members of an SB3 model that `Learner` uses.

    Attributes:
        policy: The network.
        num_timesteps: The steps that it has been trained for.
    """

    def __init__(self, settings: GeneralSettings, seed: int) -> None:
        torch.manual_seed(seed)
        self.policy = GraphNetwork(settings.width, settings.layers)
        self.num_timesteps = 0
        self._settings = settings
        self._seed = seed

    def predict(self, observations: Mapping[str, np.ndarray], deterministic: bool) -> np.ndarray:
        """The actions in the plain encoding, with shape (batch, n + 1).

        Args:
            observations: A batch from ``MTDFamily-v0`` with ``observe="scenario"``.
            deterministic: If false, the weights get as much noise as at the end of training. The
                period is always the one with the greatest logit.
        """
        with torch.no_grad():
            logits, means = self.policy(observations)
            rows = np.arange(len(logits))
            states = np.argmax(observations["state"], axis=1)
            period_indices = logits[rows, states].argmax(dim=-1).numpy()
            weights = means[rows, states, period_indices]
            if not deterministic:
                weights += self._settings.last_std * torch.randn_like(weights)
        exposure_by_period = np.reshape(observations["exposure"], (len(rows), PERIODS, -1))
        exposure = exposure_by_period[rows, period_indices].astype(float)
        alpha = min_probability_of(observations)
        p = exposure_moves(weights.double().numpy(), exposure, alpha)
        return plain_actions(p, alpha, period_indices)

    def learn(self, family: Family, on_rollout_start: Callable[[], None]) -> None:
        """Train on scenarios drawn from ``family``, until the budget of steps is spent."""
        settings = self._settings
        rng = np.random.default_rng([self._seed, 1])
        steps_per_scenario = ENVS_PER_SCENARIO * family.first.n
        affordable = settings.steps // (steps_per_scenario * _FEWEST_ROLLOUTS)
        scenarios = max(1, min(settings.envs, affordable))  # in one rollout
        env = FamilyVectorEnv(
            scenarios * ENVS_PER_SCENARIO,
            family,
            outcomes=settings.outcomes,
            attacker=settings.attacker,
        )
        env.reset(seed=self._seed * env.num_envs)
        optimiser = torch.optim.Adam(self.policy.parameters(), betas=(0.9, 0.99))

        while self.num_timesteps < settings.steps:
            on_rollout_start()
            left = 1 - self.num_timesteps / settings.steps  # the share of the budget
            optimiser.param_groups[0]["lr"] = settings.learning_rate * _learning_rate_factor(left)
            std = left * settings.first_std + (1 - left) * settings.last_std
            seeds = family.training_seeds(rng.random(scenarios))
            self._learn_from_rollout(env, seeds.repeat(ENVS_PER_SCENARIO), std, rng, optimiser)
            self.num_timesteps += scenarios * steps_per_scenario

    def _learn_from_rollout(
        self,
        env: FamilyVectorEnv,
        scenario_seeds: np.ndarray,
        std: float,
        rng: np.random.Generator,
        optimiser: torch.optim.Optimizer,
    ) -> None:
        """Play one rollout with noise of this standard deviation, and run the epochs on it."""
        all_observations, _ = env.reset(options={"scenario_seed": scenario_seeds})
        observations = row_of(all_observations, slice(None, None, ENVS_PER_SCENARIO))
        logits, means = self.policy(observations)
        old_means = means.detach()
        noise = rng.standard_normal(old_means.shape, np.float32)
        rollout = play_pairs(env, scenario_seeds, observations, old_means.numpy(), std * noise)
        targets = learning_targets(rollout)

        for epoch in range(self._settings.epochs):
            if epoch > 0:  # the first epoch reuses the outputs from above
                logits, means = self.policy(observations)
            loss = _loss(logits, (means - old_means) / std, torch.as_tensor(noise), targets)
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), _MAX_GRADIENT_NORM)
            optimiser.step()


def _learning_rate_factor(share_left: float) -> float:
    """The factor on the learning rate, when this share of the budget is left.

    It rises from 0.1 over about the first 3% of the budget, and then falls linearly to zero.
    """
    warm_up = 30.1 - 30 * share_left  # 0.1 + 30 × the share that is spent
    return min(share_left, warm_up)


def _loss(
    logits: torch.Tensor, shift: torch.Tensor, noise: torch.Tensor, targets: LearningTargets
) -> torch.Tensor:
    """The cross-entropy of the periods minus PPO's objective for the moves, per scenario.

    Args:
        logits: The logit of each period, with shape (scenarios, n, PERIODS).
        shift: How far the mean weights have moved since the rollout, in standard deviations of the
            noise, with shape (scenarios, n, PERIODS, n).
        noise: The standard normal noise of the rollout, with the same shape.
        targets: What the rollout taught.
    """
    period_probabilities = torch.as_tensor(targets.period_probabilities).float()
    advantages = torch.as_tensor(targets.advantages).float()
    state_weights = torch.as_tensor(targets.state_weights).float()

    # For a Gaussian, the action with ±noise has the log probability ratio ±noise·shift − shift²/2.
    along_noise = (noise * shift).sum(dim=-1)
    half_square = (shift**2).sum(dim=-1) / 2
    added = _clipped_objective(torch.exp(along_noise - half_square), advantages)
    subtracted = _clipped_objective(torch.exp(-along_noise - half_square), -advantages)

    period_loss = -(state_weights * (period_probabilities * logits.log_softmax(dim=-1))).sum()
    period_weights = period_probabilities + _UNIFORM_PERIOD_WEIGHT / PERIODS
    move_objective = (state_weights * period_weights * (added + subtracted)).sum()
    return (period_loss - move_objective) / len(logits)


def _clipped_objective(ratio: torch.Tensor, advantages: torch.Tensor) -> torch.Tensor:
    """PPO's surrogate objective, for the ratio of an action's new probability to its old one."""
    return torch.minimum(
        ratio * advantages, ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE) * advantages
    )

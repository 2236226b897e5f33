"""One training run."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from tqdm import tqdm

from mtd_gym import Scenario
from mtd_gym.agents.registry.settings import PPOSettings, Settings, load_settings
from mtd_gym.agents.rl.learner import Learner
from mtd_gym.env.batch import DecisionListener
from mtd_gym.env.family.definition import Family
from mtd_gym.interop import generators
from mtd_gym.utils import fields

_REPORTS = 25


def train(
    scenario: Any,
    agent: str = "ppo",
    *,
    seed: int = 0,
    progress_bar: bool = True,
    report: Callable[[int, Learner], object] | None = None,
    **settings: Any,
) -> Learner:
    """Train one of our learners.

    The same seed gives the same result, on the same CPU type and package versions. SB3 draws from
    the process-wide generators, so trainings in several threads take turns, and your other threads
    must not draw from those generators meanwhile. Use processes to train in parallel.

    Each learner has tuned settings, which keywords replace. All learners take these:

    - ``steps``: the budget, rounded up to whole rollouts.
    - ``reward``: ``"advantage"``, ``"relative"`` or ``"rate"``. Each brings its tuned settings.
    - ``encoding``: ``"plain"``, or ``"exposure"`` as under ``ExposureAction``.
    - ``outcomes`` and ``attacker``: what it is charged and whom it meets, as in ``MTD-v0``.
    - ``envs``: the number of games; for ``ppo-general``, of the scenarios in a rollout.
    - ``learning_rate``: the first one. It falls linearly to zero.

    All but ``ppo-general``:

    - ``rollout``: the steps in each game between two updates.
    - ``batch_size``: the samples in one gradient step.
    - ``fewest_rollouts``: a budget that is too small for so many gets fewer games.

    ``ppo``, ``ppo-recurrent`` and ``sac``:

    - ``width`` and ``layers``: of the networks. ``width`` is also that of an LSTM.
    - ``discount``: from 0 to 1.
    - ``reward_scale``: multiplies the reward, once its units are removed.

    ``ppo`` and ``ppo-recurrent``:

    - ``epochs`` and ``gae_lambda``: as in SB3's PPO.
    - ``log_std`` and ``last_log_std``: the logarithm of the action noise falls linearly from one
      to the other. If the last is ``None``, the noise is learned.

    ``sac``:

    - ``gradient_steps``: for each rollout.
    - ``buffer_size``: the steps that it remembers.
    - ``warm_up``: the random steps at the start, at most a tenth of the budget.
    - ``target_entropy``: for each entry of the action.
    - ``first_temperature``: the entropy's weight, which SAC adapts from there.
    - ``target_update``: the share by which the target networks move, SB3's ``tau``.
    - ``critics``: their number.

    ``ppo-timing``, beside ``epochs`` and ``log_std``:

    - ``periods``: the number of log-spaced periods that it chooses among.
    - ``knots``: p's parameters are interpolated between so many periods.
    - ``first_epsilon`` and ``last_epsilon``: the share of random periods, which falls linearly.
    - ``memory``: the vector steps that its table of periods looks back.

    ``ppo-general``, beside ``width`` and ``epochs``:

    - ``layers``: the rounds in which moves inform states, and states inform moves.
    - ``first_std`` and ``last_std``: of the noise on each weight, which falls linearly.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``. Or a family: a dict with the
            key ``family``, and any of ``n``, ``observe``, ``num_scenarios``, ``nu``, ``spread``,
            ``max_attacks`` and ``max_episode_steps``.
        agent: ``"ppo"`` or ``"sac"``; for one scenario also ``"ppo-timing"``; for a family also
            ``"ppo-general"``, or with ``observe="outcome"`` ``"ppo-recurrent"``.
        seed: Decides the result.
        progress_bar: Show one, if standard error is a terminal.
        report: Is called as ``report(steps, learner)``, at the start and about 25 times after.
        **settings: Any of those above.

    Returns:
        The trained learner.
    """
    is_family = isinstance(scenario, Family) or (
        isinstance(scenario, Mapping) and "family" in scenario
    )
    target = (Family.of if is_family else Scenario.load)(scenario)
    chosen = load_settings(agent, settings, target)
    return fit(
        target, agent, chosen, fields.whole(seed, "seed", most=2**32 - 1), progress_bar, report
    )


def fit(
    scenario: Scenario | Family,
    agent: str,
    settings: Settings,
    seed: int,
    progress_bar: bool,
    report: Callable | None,
    listener: DecisionListener | None = None,
) -> Learner:
    with _alone():
        learner = Learner(scenario, agent, settings, seed)
        if listener is not None and not learner.plans_any_scenario:
            learner.watch(listener)
        hidden = None if progress_bar else True  # None hides it only where there is no terminal
        with tqdm(total=settings.steps, desc=agent, unit="step", disable=hidden) as bar:
            progress = _Progress(learner, bar, report)
            if learner.plans_any_scenario:
                learner.model.learn(scenario, progress.on_rollout_start)
                progress.on_training_end()
            elif isinstance(settings, PPOSettings) and settings.last_log_std is not None:
                learner.model.learn(settings.steps, [_FallingStd(settings), progress])
            else:
                learner.model.learn(settings.steps, progress)
    return learner


@contextmanager
def _alone() -> Iterator[None]:
    """SB3 draws from the process-wide generators, so trainings in several threads take turns."""
    with generators.LOCK:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # faster for networks this small, and sums keep one order
        try:
            yield
        finally:
            torch.set_num_threads(threads)


class _FallingStd(BaseCallback):
    """Sets PPO's exploration for each rollout. Its logarithm falls linearly over the budget."""

    def __init__(self, settings: PPOSettings) -> None:
        super().__init__()
        self._settings = settings

    def _on_rollout_start(self) -> None:
        settings, policy = self._settings, self.model.policy
        assert settings.last_log_std is not None and isinstance(policy, ActorCriticPolicy)
        done = self.model.num_timesteps / settings.steps
        policy.log_std.requires_grad_(False)
        policy.log_std.fill_((1 - done) * settings.log_std + done * settings.last_log_std)

    def _on_step(self) -> bool:
        return True


class _Progress(BaseCallback):
    def __init__(self, learner: Learner, bar: tqdm, report: Callable | None) -> None:
        super().__init__()
        self._learner, self._bar, self._report = learner, bar, report
        self._due = 0.0

    def _on_rollout_start(self) -> None:
        steps = self._learner.steps
        self._bar.update(steps - self._bar.n)
        if self._report is not None and steps >= self._due:
            self._due = steps + self._learner.settings.steps / _REPORTS
            with self._learner.undisturbed():
                self._report(steps, self._learner)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._bar.update(self._learner.settings.steps - self._bar.n)

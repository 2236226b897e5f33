"""Finds out whether a stable-baselines3 (SB3) model has lost its observation normaliser.

A saved model does not hold its ``VecNormalize``, and acts quite differently without it. But a model
keeps traces of the observations that it was trained on, in its last batch and in its optimiser.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mtd_gym.interop import private
from mtd_gym.interop.calling import flattened
from mtd_gym.interop.libraries import ObservationNormaliser, is_instance, is_sb3_model

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

# The remedy, as error messages give it.
RESTORE_ADVICE = "load it with env=VecNormalize.load(path, env)"

_EXTRACTOR_MODULE = "stable_baselines3.common.torch_layers"
_FLATTENING_EXTRACTORS = ("FlattenExtractor", "CombinedExtractor")
_TOLERANCE = 0.02  # relative; a normaliser's statistics drift a little during training


def may_have_had_normaliser(model: object) -> bool:
    """Whether this is an SB3 model that may have been trained under a ``VecNormalize``.

    A model that was trained under that wrapper holds its last unnormalised observations. But so
    does every off-policy model. So we also look for a negative entry in the last observations that
    the network saw. A model holds those, even in a file, until it gets a new environment.
    """
    if not is_sb3_model(model) or private.last_unnormalised_observations(model) is None:
        return False
    last = _last_observations(model)
    if last is None:
        return True
    return bool(last.min() < 0)  # our own observations are never negative


def is_newer_than_model(normaliser: ObservationNormaliser, model: "BaseAlgorithm") -> bool:
    """Whether a ``VecNormalize`` has seen too few steps to have been there all through training."""
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return min(part.count for part in parts) < model.num_timesteps / 2


def was_trained_on(model: "BaseAlgorithm", observations: np.ndarray) -> bool | None:
    """Whether a model was trained on observations that are scaled and shifted like these.

    The n entries that show the state take only n values together, one for each state. With a 1
    appended, those n vectors span only a hyperplane in n + 1 dimensions, and a normaliser moves
    that hyperplane. The model's last observations lie in the hyperplane of its training. So does
    the gradient of each first-layer unit's weights and bias, and Adam's running mean of that.
    Those observations, or else those running means, are the *traces* of the training.

    Args:
        model: The SB3 model.
        observations: One scenario's flat observation in each of its n states, with shape
            (n, observation size), as the model would now be given them.

    Returns:
        Whether the traces of the training lie in the hyperplane of ``observations``. None if the
        model has no traces, or if the entries that vary with the state are not n in number.
    """
    n, size = observations.shape
    last = _last_observations(model)
    traces: np.ndarray | None
    if last is not None and last.shape[1] == size:
        traces = _with_ones(last)
    else:
        traces = _first_layer_mean_gradient(model.policy, size)
    state_columns = np.flatnonzero(np.ptp(observations, axis=0))
    if traces is None or len(state_columns) != n:
        return None

    traces = traces[:, [*state_columns, -1]]
    _, _, right_singular_vectors = np.linalg.svd(_with_ones(observations[:, state_columns]))
    normal = right_singular_vectors[-1]
    distance = np.linalg.norm(traces @ normal)
    allowed = _TOLERANCE * np.linalg.norm(traces) / n**0.5  # relative to a typical column's norm
    return bool(distance <= allowed)


def _with_ones(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, np.ones(len(rows))])


def _last_observations(model: "BaseAlgorithm") -> np.ndarray | None:
    """The last batch of the training, with shape (envs, observation size), if the model has it."""
    last = private.last_observations(model)
    if isinstance(last, Mapping):
        return flattened({key: np.reshape(part, (len(part), -1)) for key, part in last.items()})
    if isinstance(last, np.ndarray):
        return last.reshape(len(last), -1)
    return None


def _first_layer_mean_gradient(policy: "BasePolicy", input_size: int) -> np.ndarray | None:
    """Adam's running mean of the gradient in the actor's first layer.

    Returns:
        An array of shape (units, input_size + 1), whose last column is for the bias. None unless
        each row is sure to be a linear combination of observations with a 1 appended.
    """
    actor: Any = getattr(policy, "actor", policy)
    extractor = getattr(actor, "features_extractor", None)
    if not any(is_instance(extractor, _EXTRACTOR_MODULE, name) for name in _FLATTENING_EXTRACTORS):
        return None
    optimiser = getattr(actor, "optimizer", None)
    if optimiser is None or optimiser.defaults.get("weight_decay"):  # decay adds the weights
        return None
    layer: Any = next((part for part in actor.modules() if hasattr(part, "weight")), None)
    if not is_instance(layer, "torch.nn", "Linear") or layer.in_features != input_size:
        return None

    means = [optimiser.state.get(parameter, {}).get("exp_avg") for parameter in layer.parameters()]
    has_weights_and_bias = len(means) == 2
    if not has_weights_and_bias or any(mean is None for mean in means):
        return None
    if not means[0].any():  # a zero gradient lies in every hyperplane
        return None
    return np.column_stack([mean.cpu().double().numpy() for mean in means])

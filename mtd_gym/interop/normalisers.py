"""Whether an SB3 model is shown observations like those that it was trained on.

A saved model does not hold its `VecNormalize`, and acts quite differently without it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym.interop import private
from mtd_gym.interop.calling import flattened
from mtd_gym.interop.libraries import is_instance

RESTORE = "load it with env=VecNormalize.load(path, env)"
_EXTRACTORS = "stable_baselines3.common.torch_layers"
_ROUGHLY = 0.02  # a normaliser drifts a little while it is trained with


def may_have_had_one(model: Any) -> bool:
    """SB3 keeps the last observations, also in a file, until the model gets a new environment.

    It keeps the unnormalised ones too, but off-policy models have those with no normaliser as well.
    """
    if private.last_unnormalised_observations(model) is None:
        return False
    last = _last_observations(model)
    return last is None or bool(last.min() < 0)  # ours are never negative


def is_young(normaliser: Any, model: Any) -> bool:
    """Whether it has seen too little to have been there throughout the model's training."""
    moments = normaliser.obs_rms
    counts = [each.count for each in (moments.values() if isinstance(moments, dict) else [moments])]
    return min(counts) < model.num_timesteps / 2


def was_trained_on(model: Any, shown: np.ndarray) -> bool | None:
    """`shown` has a scenario's observation in each of its n states. None if nothing tells.

    Its n entries that show the state take only n values together, so with a 1 appended they span
    only a hyperplane. The model's last observations lie in the one that it knows. So does the
    gradient of its first layer's weights and bias, and Adam's running mean of that.
    """
    (columns,) = np.ptp(shown, axis=0).nonzero()
    if (last := _last_observations(model)) is not None and last.shape[1:] == shown.shape[1:]:
        evidence = np.column_stack([last, np.ones(len(last))])
    else:
        evidence = _mean_gradient(model.policy, shown.shape[1])
    if evidence is None or len(columns) != len(shown):
        return None
    evidence = evidence[:, [*columns, -1]]
    normal = np.linalg.svd(np.column_stack([shown[:, columns], np.ones(len(shown))]))[2][-1]
    allowed = _ROUGHLY * np.linalg.norm(evidence) / len(shown) ** 0.5
    return bool(np.linalg.norm(evidence @ normal) <= allowed)


def _last_observations(model: Any) -> np.ndarray | None:
    last = private.last_observations(model)
    if isinstance(last, Mapping):
        return flattened({key: np.reshape(each, (len(each), -1)) for key, each in last.items()})
    return last.reshape(len(last), -1) if isinstance(last, np.ndarray) else None


def _mean_gradient(policy: Any, inputs: int) -> Any:
    network = getattr(policy, "actor", policy)
    extractor, optimiser = (getattr(network, k, None) for k in ("features_extractor", "optimizer"))
    if not any(
        is_instance(extractor, _EXTRACTORS, k) for k in ("FlattenExtractor", "CombinedExtractor")
    ):
        return None
    first: Any = next((each for each in network.modules() if hasattr(each, "weight")), None)
    if optimiser is None or optimiser.defaults.get("weight_decay"):
        return None
    if not is_instance(first, "torch.nn", "Linear") or first.in_features != inputs:
        return None
    means = [optimiser.state.get(each, {}).get("exp_avg") for each in first.parameters()]
    if len(means) != 2 or any(mean is None for mean in means) or not means[0].any():
        return None
    return np.column_stack([mean.cpu().double().numpy() for mean in means])

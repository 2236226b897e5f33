"""What an SB3 model still shows of the observations that it was trained on."""

from typing import Any

import numpy as np

from mtd_gym.scoring.calling import is_a

_ROUGHLY = 0.02  # a normaliser drifts a little while it is trained with


def saw_one_hot(model: Any) -> bool | None:
    """SB3 keeps the last observations, also in a file, until the model gets a new environment."""
    last = vars(model).get("_last_obs")
    if not isinstance(last, np.ndarray):
        return None
    return bool(np.isin(last, (0, 1)).all() and (last.sum(axis=-1) == 1).all())


def had_normaliser(model: Any) -> bool:
    """It may have normalised only the rewards."""
    return vars(model).get("_last_original_obs") is not None


def was_trained_on(model: Any, observations: np.ndarray) -> bool | None:
    """Whether these are the observations of the n states that it knows. None if nothing shows.

    The gradient of a first layer's weights and bias is a combination of the rows (x, 1) that it
    was shown, and so is Adam's running mean of it. n such rows span only a hyperplane.
    """
    n, last = observations.shape[1], vars(model).get("_last_obs")
    if isinstance(last, np.ndarray) and last.shape[1:] == (n,):
        evidence = np.column_stack([last, np.ones(len(last))])
    elif (evidence := _mean_gradient(model.policy, n)) is None:
        return None
    normal = np.linalg.svd(np.column_stack([observations, np.ones(len(observations))]))[2][-1]
    return bool(np.linalg.norm(evidence @ normal) <= _ROUGHLY * np.linalg.norm(evidence) / n**0.5)


def _mean_gradient(policy: Any, n: int) -> Any:
    network = getattr(policy, "actor", policy)
    extractor, optimiser = (getattr(network, k, None) for k in ("features_extractor", "optimizer"))
    if not is_a(extractor, "stable_baselines3.common.torch_layers", "FlattenExtractor"):
        return None
    first: Any = next((each for each in network.modules() if hasattr(each, "weight")), None)
    if optimiser is None or optimiser.defaults.get("weight_decay"):
        return None
    if not is_a(first, "torch.nn", "Linear") or first.in_features != n:
        return None
    means = [optimiser.state.get(each, {}).get("exp_avg") for each in first.parameters()]
    if len(means) != 2 or any(mean is None for mean in means) or not means[0].any():
        return None
    return np.column_stack([mean.cpu().double().numpy() for mean in means])

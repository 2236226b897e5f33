"""Puts an agent's PyTorch and Flax NNX networks into evaluation mode, and restores them afterwards.

In training mode, batch normalisation takes the statistics of the one observation that a scorer
asks about, which gives another action, and it overwrites the statistics that it had learned.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from mtd_gym.interop.reachable import reachable_objects
from mtd_gym.utils.errors import warn

if TYPE_CHECKING:
    import torch

_RUNNING_MEAN = "running_mean"  # the buffer by which PyTorch's normalisation layers are known


@contextmanager
def evaluation_mode(agent: object, keep_noise: bool) -> Iterator[None]:
    """A context in which every network that the agent holds is in evaluation mode.

    On exit it restores the modes, PyTorch's buffers, and NNX's variables, which include its random
    streams. It warns if batch statistics have changed in spite of the mode.

    Args:
        agent: A network, or any object or function that refers to some.
        keep_noise: Whether noisy layers, such as dropout, stay in their current mode. Batch
            normalisation is put into evaluation mode either way.
    """
    has_torch = "torch" in sys.modules
    has_nnx = "flax.nnx" in sys.modules
    held = list(reachable_objects([agent])) if has_torch or has_nnx else []
    changed_statistics: list[str] = []
    with ExitStack() as on_exit:
        if has_torch:
            on_exit.enter_context(_torch_evaluation_mode(held, keep_noise, changed_statistics))
        if has_nnx:
            on_exit.enter_context(_nnx_evaluation_mode(held, keep_noise, changed_statistics))
        yield
    if changed_statistics:
        warn(
            "the agent updates its batch statistics even in evaluation mode, so this score may not "
            "be that of the trained network; the statistics were restored. Score a function that "
            "calls the network without training it"
        )


@contextmanager
def _torch_evaluation_mode(
    held: list[Any], keep_noise: bool, changed_statistics: list[str]
) -> Iterator[None]:
    """PyTorch's part of `evaluation_mode`. On exit it adds to ``changed_statistics``."""
    module_class = sys.modules["torch"].nn.Module
    modules: dict[int, torch.nn.Module] = {}  # by id, with each module before its parts
    for found in held:
        if issubclass(type(found), module_class) and id(found) not in modules:
            modules |= {id(part): part for part in found.modules()}

    def restore_buffer(
        module: "torch.nn.Module", name: str, buffer: "torch.Tensor", saved: "torch.Tensor"
    ) -> None:
        if name == _RUNNING_MEAN and not _same_tensor(getattr(module, name), saved):
            changed_statistics.append(name)
        if getattr(module, name, None) is not buffer:
            setattr(module, name, buffer)
        # Writing to an unchanged buffer would spoil a backward pass that is still to come.
        if not _same_tensor(buffer, saved):
            with sys.modules["torch"].inference_mode():  # in which any tensor may be written to
                buffer.resize_as_(saved).copy_(saved)

    with ExitStack() as on_exit:
        for module in modules.values():
            if hasattr(module, "training"):  # a frozen module has no modes
                on_exit.callback(setattr, module, "training", module.training)
            for name, buffer in module.named_buffers(recurse=False):
                if _has_plain_values(buffer):
                    on_exit.callback(restore_buffer, module, name, buffer, buffer.detach().clone())

        for module in modules.values():
            is_switched = not keep_noise or hasattr(module, _RUNNING_MEAN)
            if is_switched and getattr(module, "training", False):
                with suppress(NotImplementedError):  # an exported module cannot be switched
                    module.eval()
                    on_exit.callback(module.train)  # an override may do more than set the flag
        yield


def _has_plain_values(tensor: "torch.Tensor") -> bool:
    """Whether a tensor can be copied and compared, unlike a lazy, a sparse or a meta one."""
    library = sys.modules["torch"]
    if library.nn.parameter.is_lazy(tensor):
        return False
    return tensor.layout == library.strided and not tensor.is_meta


def _same_tensor(tensor: "torch.Tensor", saved: "torch.Tensor") -> bool:
    if tensor.shape != saved.shape:
        return False
    return bool(((tensor == saved) | (tensor.isnan() & saved.isnan())).all())


@contextmanager
def _nnx_evaluation_mode(
    held: list[Any], keep_noise: bool, changed_statistics: list[str]
) -> Iterator[None]:
    """Flax NNX's part of `evaluation_mode`. On exit it adds to ``changed_statistics``."""
    nnx = sys.modules["flax.nnx"]
    # The attributes that NNX's `Module.eval` sets to True.
    switches = ["use_running_average"] if keep_noise else ["use_running_average", "deterministic"]

    def restore_attributes(module: object, saved: dict[str, object]) -> None:
        vars(module).clear()  # a call may add attributes, as `sow` does
        vars(module).update(saved)

    def restore_variable(variable: Any, saved: Any) -> None:
        is_statistic = isinstance(variable, nnx.BatchStat)
        if is_statistic and not _same_leaves(variable, saved):
            changed_statistics.append(type(variable).__name__)
        variable.copy_from(saved)

    with ExitStack() as on_exit:
        for found in held:
            if issubclass(type(found), nnx.Variable):
                on_exit.callback(restore_variable, found, found.copy())
            elif issubclass(type(found), nnx.Module):
                attributes = vars(found)
                on_exit.callback(restore_attributes, found, dict(attributes))
                attributes.update({name: True for name in switches if name in attributes})
        yield


def _same_leaves(tree: object, saved: object) -> bool:
    """Whether two JAX pytrees of one structure hold the same numbers."""
    leaves = sys.modules["jax"].tree.leaves
    pairs = zip(leaves(tree), leaves(saved), strict=False)
    return all(new is old or np.array_equal(new, old) for new, old in pairs)

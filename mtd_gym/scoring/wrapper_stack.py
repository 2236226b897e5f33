"""The wrappers between an agent and its base environments, and copies of them around new ones."""

from collections.abc import Callable
from types import FunctionType, MethodType

import gymnasium as gym

from mtd_gym.env.base import EnvBase, own_time_limit
from mtd_gym.interop import libraries, private, wrapper_copies
from mtd_gym.interop.libraries import EnvLike
from mtd_gym.scoring.remote import rebuild_locally
from mtd_gym.utils.errors import OWN_LOOP_REMEDY, WrappedAgentError

_NO_TIME_LIMIT = 2**62  # steps; a TimeLimit wrapper needs a number


class WrapperStack:
    """All layers of a user's environment: its wrappers, vectors and base environments.

    The layers form a tree, since a vector has a branch for each sub-environment. A layer is
    *opaque* if we cannot reach what is inside it, as with a vector in other processes. Its contents
    are then rebuilt in this process, as far as that is possible.

    Args:
        env: The outermost layer, which the agent acts in.

    Attributes:
        env: That layer.
        layers: All layers. Each comes after those inside it, so ``env`` is the last.
        base_envs: The layers that are environments of ours.
        time_limits: The episode length, in steps, of each layer that has one, in the same order.
        unknown_wrappers: For each opaque layer that could not be fully rebuilt, a phrase for a
            warning that says what is missing.
    """

    def __init__(self, env: EnvLike) -> None:
        self.env = env
        self.layers: list[EnvLike] = []
        self.unknown_wrappers: list[str] = []
        self._rebuilt_contents: dict[int, list[gym.Env]] = {}  # by the id of an opaque layer
        self._add_layers(env)
        self.base_envs = [layer for layer in self.layers if isinstance(layer, EnvBase)]
        self.time_limits = [limit for limit in map(_time_limit, self.layers) if limit]

    @property
    def names(self) -> str:
        """The wrappers' class names, from the outside in and each only once, for a message."""
        wrappers = [layer for layer in reversed(self.layers) if not isinstance(layer, EnvBase)]
        return ", ".join(dict.fromkeys(type(wrapper).__name__ for wrapper in wrappers))

    @property
    def has_user_code(self) -> bool:
        """Whether any layer may run the user's code: its class is theirs, or it holds a function.

        Such a layer may do anything, so scorers check it for longer and take no shortcuts.
        """
        return any(map(_may_run_user_code, self.layers))

    def copy(
        self,
        new_base_env: Callable[[EnvBase | None], EnvLike],
        time_limit: int | None,
        agent: object,
        left_out: tuple[type[gym.Wrapper | gym.vector.VectorWrapper], ...] = (),
    ) -> EnvLike:
        """Copy all wrappers, around new base environments. The originals are left as they are.

        Args:
            new_base_env: Takes a base environment, and returns its replacement. It is given None
                for each sub-environment of an opaque layer that could not be rebuilt at all.
            time_limit: The episode length for every ``TimeLimit`` wrapper, or None for no limit.
            agent: A wrapper may refer to the agent, which is then shared and not copied.
            left_out: Wrappers of these classes are left out of the copy.

        Returns:
            The outermost layer of the copy.
        """
        # Inner layers come first, so each wrapper's copy finds the copy of what it wraps in here.
        copies: wrapper_copies.Memo = {id(agent): agent}
        for layer in self.layers:
            if isinstance(layer, EnvBase):
                duplicate = new_base_env(layer)
            elif isinstance(layer, left_out):
                duplicate = copies[id(layer.env)]
            elif id(layer) in self._rebuilt_contents:
                contents = [copies[id(env)] for env in self._rebuilt_contents[id(layer)]]
                if not contents:
                    contents = [new_base_env(None) for _ in range(getattr(layer, "num_envs", 1))]
                duplicate = wrapper_copies.local_vector_like(layer, contents)
                _require_rebuilt_spaces(layer, duplicate)
            else:
                duplicate = wrapper_copies.copy_wrapper(layer, copies)
                if isinstance(duplicate, gym.wrappers.TimeLimit):
                    steps = _NO_TIME_LIMIT if time_limit is None else time_limit
                    private.set_time_limit(duplicate, steps)
            copies[id(layer)] = duplicate
        return copies[id(self.env)]

    def _add_layers(self, layer: EnvLike) -> None:
        """Append all layers inside this one to ``layers``, and then the layer itself."""
        contents = libraries.wrapped_envs(layer)
        is_opaque = not contents and not isinstance(layer, EnvBase)
        if is_opaque:
            rebuilt = rebuild_locally(layer)
            self._rebuilt_contents[id(layer)] = rebuilt.envs
            if rebuilt.missing is not None:
                self.unknown_wrappers.append(rebuilt.missing)
            contents = list(rebuilt.envs)
        for inner in contents:
            self._add_layers(inner)
        self.layers.append(layer)


def _time_limit(layer: EnvLike) -> int | None:
    if isinstance(layer, gym.wrappers.TimeLimit):
        return private.time_limit(layer)
    if isinstance(layer, EnvBase):
        return own_time_limit(layer)
    return None


def _may_run_user_code(layer: EnvLike) -> bool:
    if not wrapper_copies.is_library_class(type(layer)):
        return True
    return any(isinstance(value, FunctionType | MethodType) for value in vars(layer).values())


def _require_rebuilt_spaces(opaque_layer: EnvLike, replacement: EnvLike) -> None:
    """Raise if a rebuilt layer has other spaces, which proves that a missing wrapper matters."""
    if libraries.single_spaces(replacement) != libraries.single_spaces(opaque_layer):
        raise WrappedAgentError(
            f"the wrappers inside the agent's {type(opaque_layer).__name__} cannot be seen, and "
            "they change its spaces; build them with wrap= in mtd_gym.simulate or held_out, "
            f"{OWN_LOOP_REMEDY}"
        )

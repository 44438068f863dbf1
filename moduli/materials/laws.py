"""What a constitutive law answers, and a user's own law as one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from moduli import voigt
from moduli.errors import Array, InputError

# The stress [point, 6], the new state [point, variable] and the tangent [point, 6, 6].
Update = tuple[Array, Array, Array]


class Law(Protocol):
    """A phase's stress after any history of small strain. Its state starts at zero."""

    @property
    def states(self) -> int:
        """The variables that each point keeps."""

    @property
    def is_isotropic(self) -> bool: ...

    def update(self, strain: Array, state: Array) -> Update:
        """From the strain [point, 6] less the free strain, and the last step's state."""

    def columns(self, state: Array) -> dict[str, Array]:
        """The variables of `state[..., variable]` by name, for a file of fields."""

    def rotated(self, turn: Array) -> "Law":
        """The law after the rotation whose columns are its new axes."""


@dataclass(frozen=True, eq=False)
class OwnLaw:
    """A user's function, whose answers are checked. Its axes are the columns of `turn`."""

    function: Callable[[Array, Array], Update]
    states: int
    turn: Array = field(default_factory=lambda: np.eye(3))
    is_isotropic = False

    def update(self, strain: Array, state: Array) -> Update:
        into_own = voigt.into_own_axes(self.turn)
        answer = self.function(strain @ into_own.T, state.copy())
        shapes = [strain.shape, state.shape, (len(strain), 6, 6)]
        if not isinstance(answer, tuple) or [np.shape(part) for part in answer] != shapes:
            raise InputError(
                f"A law must return the stress, the new state and the tangent, in the shapes "
                f"{shapes[0]}, {shapes[1]} and {shapes[2]} for these points."
            )
        stress, new, tangent = (np.asarray(part, dtype=float) for part in answer)
        tangent = into_own.T @ (tangent + tangent.swapaxes(1, 2)) @ into_own / 2
        return stress @ into_own, new, tangent

    def columns(self, state: Array) -> dict[str, Array]:
        return {f"state_{place + 1}": state[..., place] for place in range(self.states)}

    def rotated(self, turn: Array) -> "OwnLaw":
        return replace(self, turn=turn @ self.turn)

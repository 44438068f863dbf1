"""The laws of some elements' Gauss points, in NumPy. Arrays are [element, point, ...]."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem.backend.discretization import LEAST_TANGENT
from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.laws import Law
from moduli.results.local.unit_fields import members_by_phase
from moduli.rotations import matrices

_BATCH = 2**12  # elements


def state_width(materials: Sequence[Material]) -> int:
    return max((material.law.states for material in materials if material.law), default=0)


def with_laws(materials: Sequence[Material], phase: Array) -> Iterator[tuple[Law, Array]]:
    """Each law, with batches of the elements that follow it."""
    for index, members in members_by_phase(phase):
        if (law := materials[index].law) is not None:
            yield from ((law, some) for some in np.array_split(members, 1 + len(members) // _BATCH))


class Points:
    """Elements with these phases, rotations and elastic `stiffness[element, 6, 6]`."""

    def __init__(
        self, materials: Sequence[Material], phase: Array, rotations: Array | None, stiffness: Array
    ) -> None:
        self._batches = list(with_laws(materials, phase))
        self._rotations, self._stiffness = rotations, stiffness

    def update(self, strain: Array, state: Array) -> tuple[Array, Array, Array]:
        """The stress, the new state and the tangent. `strain` is less the free strain."""
        stress, new = strain @ self._stiffness, state.copy()
        tangent = self._stiffness[:, None].repeat(strain.shape[1], axis=1)
        for law, some in self._batches:
            own, before, into_own = strain[some], state[some, :, : law.states], None
            if self._rotations is not None and not law.is_isotropic:
                into_own = voigt.into_own_axes(matrices(self._rotations[some]))
                own = own @ into_own.swapaxes(1, 2)
            found = law.update(own.reshape(-1, 6), before.reshape(own[..., 0].size, law.states))
            stresses, slopes = found[0].reshape(own.shape), found[2].reshape(*own.shape, 6)
            if into_own is not None:
                stresses = stresses @ into_own
                slopes = into_own.swapaxes(1, 2)[:, None] @ slopes @ into_own[:, None]
            stress[some], new[some, :, : law.states] = stresses, found[1].reshape(before.shape)
            tangent[some] = LEAST_TANGENT * tangent[some] + (1 - LEAST_TANGENT) * slopes
        return stress, new, tangent


def state_columns(materials: Sequence[Material], phase: Array, means: Array) -> dict[str, Array]:
    """The elements' `means[element, variable]` of their states, by name. Others get zero."""
    columns: dict[str, Array] = {}
    for law, some in with_laws(materials, phase):
        for name, values in law.columns(means[some]).items():
            columns.setdefault(name, np.zeros(len(phase)))[some] = values
    return columns

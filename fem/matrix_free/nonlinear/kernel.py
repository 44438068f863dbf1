"""The arrays of voxels.c.jinja on a slab, and its passes over them."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fem.backend.discretization import LEAST_TANGENT, element_table
from fem.matrix_free.schemes import directions
from fem.matrix_free.slab import Slab, aligned_zeros
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import Record, call, library, template
from fem.runtime.parallel import collectively, total
from moduli import Material
from moduli.errors import Array
from moduli.materials.plasticity import ON_SURFACE, Plasticity

VOID, ELASTIC, VON_MISES, GIVEN = range(4)
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))  # along the axes of an array


def kind_of(material: Material) -> int:
    if material.law is None:
        return VOID if material.is_void else ELASTIC
    is_compiled = isinstance(material.law, Plasticity) and material.law.is_von_mises
    return VON_MISES if is_compiled else GIVEN


def bytes_by_phase(materials: Sequence[Material], oriented: bool) -> Array:
    """Roughly what a voxel of each phase takes, with the vectors of the iteration."""
    own = np.array([0, 0, 900, 9000])[[*map(kind_of, materials)]]
    return own + 500 + (1500 if oriented else 0)


class Voxels:
    """A slab's voxels. `stencil` has the split nodes of its contacts, if there are any.

    Attributes:
        phase: [voxel], counted along the slab's arrays.
        plastic, given: the voxels of von Mises's law, and those whose law is in Python.
        state: [plastic voxel, variable, point].
        given_stress, given_tangent: [given voxel, entry, point].
    """

    def __init__(self, stencil: Stencil, problem: Problem, materials: Sequence[Material]) -> None:
        slab = self._slab = stencil.slab
        source = template(Path(__file__).with_name("voxels.c.jinja"))
        text = source.render(
            on_surface=ON_SURFACE, least_tangent=LEAST_TANGENT, lanes=vector_bytes() // 8
        )
        self._library = collectively(slab.comm, lambda: library(text))
        self.phase = slab.index.astype(np.uint32).ravel()
        self.rotations = slab.orientations.reshape(-1, 4) if problem.oriented else None
        kinds = np.array([*map(kind_of, materials)], dtype=np.uint8)
        self.plastic, self.given = (
            np.flatnonzero(kinds[self.phase] == k) for k in (VON_MISES, GIVEN)
        )
        slot = np.zeros(len(self.phase), dtype=np.int32)
        slot[self.plastic], slot[self.given] = range(len(self.plastic)), range(len(self.given))

        self.state = aligned_zeros((len(self.plastic), 7, 8), float)
        self.tangent = aligned_zeros(self.state.shape, float)
        self.flows = np.zeros(len(self.plastic), dtype=np.uint8)
        self.given_stress, self.given_tangent = (
            aligned_zeros((len(self.given), entries, 8), float) for entries in (6, 36)
        )
        rows = self.phase if problem.oriented else np.arange(len(materials))
        stiffness, free = element_table(problem, materials, rows, self.rotations)
        self.table = np.concatenate([stiffness, free], axis=1)  # [phase or voxel, 8, 6]
        slopes = _slopes(slab)
        self._grid = Record(
            slab.planes,
            *slab.whole[1:],
            int(problem.oriented),
            *(self.phase, slot, kinds, self.table, *_hardening(materials)),
            *(slopes, slopes.swapaxes(1, 2) / 8, self.state, self.tangent, self.flows),
            *(self.given_stress, self.given_tangent, *_contacts(stencil)),
        )

    def sweep(
        self,
        mode: str,
        field: Array,
        offsets: Array,
        load: Array,
        sums: Array,
        out: Array | None = None,
    ) -> Array:
        """One pass of that mode, as the kernel describes. Returns the forces on the offsets.

        `sums` and the grid's planes of `out` are overwritten, the first with this rank's part.
        """
        slab, function = self._slab, getattr(self._library, mode)
        planes = field[: slab.planes]
        following = np.ascontiguousarray(slab.halos(planes, 1)[1][0])
        is_summed = mode != "stresses"

        def run(first: int, last: int) -> tuple[int, Array, Array, Array]:
            given = Record(planes, planes[last] if last < slab.planes else following, offsets)
            after, on_offsets = np.zeros(planes.shape[1:]), np.zeros(len(offsets))
            found, own = Record(out, after, on_offsets), 0 * sums if is_summed else sums
            if out is not None:
                out[first:last] = 0
            arguments = given.words, load, None if out is None else found.words, own
            call(function, first, last, self._grid.words, *arguments)
            return last, after, on_offsets, own

        sums.fill(0)
        parts = slab.spans(run)
        if is_summed:
            sums += sum(part[3] for part in parts)
        if out is None:
            return offsets
        for last, after, _, _ in parts[:-1]:
            out[last] += after
        out[0] += slab.halos(parts[-1][1][None], 1)[0][0]
        return total(slab.comm, sum(part[2] for part in parts))


def _slopes(slab: Slab) -> Array:
    """Those of the nodes' trilinear functions at the Gauss points: [direction, node, point]."""
    places = 0.5 + (_CORNERS - 0.5) / 3**0.5
    hats = np.where(_CORNERS[:, None], places, 1 - places)  # [node, point, axis]
    slopes = np.zeros((3, 8, 8))
    for axis, direction in enumerate(directions(len(slab.spacing))):
        if direction is not None:
            rise = (2 * _CORNERS[:, axis, None] - 1) / slab.spacing[direction]
            slopes[direction] = rise * np.delete(hats, axis, axis=2).prod(axis=2)
    return slopes


def _hardening(materials: Sequence[Material]) -> tuple[Array, Array]:
    """The kernel's `laws` and `rows`."""
    laws, rows = np.zeros((len(materials), 4)), list[Array]()
    for own, material in zip(laws, materials, strict=True):
        if isinstance(law := material.law, Plasticity):
            own[:] = law.shear, law.kinematic, len(rows), len(rows) + len(law.strains)
            rows += list(np.column_stack([law.strains, law.stresses, law.slopes]))
    return laws, np.array(rows)


def _contacts(stencil: Stencil) -> tuple[Array | None, Array | None]:
    """The kernel's `contact` and `split`."""
    slab, (voxel, component, shift, offset) = stencil.slab, stencil.split_nodes()
    voxel = voxel - [slab.first, 0, 0]
    here = (voxel[:, 0] >= 0) & (voxel[:, 0] < slab.planes)
    if not here.any():
        return None, None
    voxels, row = np.unique(
        np.ravel_multi_index(tuple(voxel[here].T), slab.index.shape), return_inverse=True
    )
    contact = np.full(slab.index.size, -1, dtype=np.int32)
    contact[voxels] = range(len(voxels))
    split = np.full((len(voxels), 3, 8), -1, dtype=np.int32)
    node = shift[here] @ [4, 2, 1]
    split[row, component[here], node] = offset[here]
    if len(slab.spacing) == 2:  # a pixel is a voxel whose two layers of nodes are one
        split[row, component[here], node + 2] = offset[here]
    return contact, split

"""A mirror-symmetric pixel cell, solved on its quarter."""

from dataclasses import dataclass, replace

import numpy as np

from fem.assembled.constraints import Constraints, anchors
from fem.assembled.mesh.connectivity import representatives
from fem.assembled.mesh.distributed import distribute
from fem.assembled.mesh.domain import Domain
from fem.assembled.primal import Family
from fem.problem.problem import Problem, load_parities
from fem.runtime import compat
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from meshes import Mesh, PixelGrid
from meshes.fitted.contacts import split_contacts
from meshes.fitted.mesh import pixel_mesh
from moduli.errors import Array


@dataclass(frozen=True)
class Quarter:
    """Twice the position of a vertical and of a horizontal mirror, in pixels from the left and top.

    Periodicity gives each a twin half a cell away. A mirror may run through pixel centres.
    """

    doubled: tuple[int, int]

    @classmethod
    def of(cls, index: Array) -> "Quarter | None":
        across = _mirror(index.T) if min(index.shape) > 2 else None
        down = None if across is None else _mirror(index)
        return None if across is None or down is None else cls((across, down))


def _mirror(lines: Array) -> int | None:
    """A k such that line i equals line k - 1 - i, cyclically."""
    count = len(lines)
    # A few samples of each line rule most images out at once, and leave few k to try.
    stride = max(1, lines.shape[1] // 16)
    marks = np.random.default_rng(0).random(len(lines[0, ::stride]))
    signature = lines[:, ::stride] @ marks
    # The cyclic convolution with itself peaks at k - 1 where the signature is symmetric.
    overlap = np.fft.irfft(np.fft.rfft(signature) ** 2, count)
    likely = np.flatnonzero(overlap >= (1 - 1e-10) * signature @ signature) + 1
    for k in sorted(likely.tolist(), key=lambda k: k % 2)[:16]:
        if np.array_equal(lines, lines[(k - 1 - np.arange(count)) % count]):
            return k % count
    return None


def quarter_domain(comm: Comm, grid: PixelGrid, quarter: Quarter, solid: Array) -> Domain:
    """The pixels from the two mirrors to their twins, of the grid that rank 0 holds."""
    (columns, wide), (rows, high) = map(_window, quarter.doubled, grid.shape[::-1])

    def part() -> Mesh | None:
        if comm.rank:
            return None
        mesh = pixel_mesh(replace(grid, index=grid.index[np.ix_(rows, columns)]))
        mesh = mesh if solid.all() else split_contacts(mesh, solid[mesh.phase])
        return replace(mesh, lattice=grid.lattice / 2)

    mesh = distribute(comm, collectively(comm, part))
    row, column = np.divmod(mesh.original, len(columns))
    return Domain(mesh, solid, periodic=False, share=high[::-1][row] * wide[column])


def symmetric_families(
    domain: Domain, grid: PixelGrid, quarter: Quarter, problem: Problem, degree: int
) -> list[Family]:
    """Each load's fluctuation is even or odd in each mirror, which replaces periodicity."""
    space = domain.mesh.space(degree, problem.components)
    master, beyond, on_mirror = _folded(domain, grid, quarter, degree, problem.components)
    anchor = np.isin(master, anchors(domain, space, master)[0][:, 0])
    parities = load_parities(problem)
    assert parities is not None
    families: list[Family] = []
    for parity in np.unique(parities, axis=0):
        odd = parity * problem.field_parity < 0  # [component, mirror]
        sign_changes = beyond.astype(int) @ odd.T  # [node, component]
        vanishes = on_mirror @ odd.T  # an odd field is zero on its mirror
        factor = (-1.0) ** sign_changes * ~vanishes
        # A component that is even in both mirrors could still translate, so one node holds it.
        factor[np.ix_(anchor, ~odd.any(axis=1))] = 0
        loads = np.flatnonzero((parities == parity).all(axis=1)).tolist()
        families.append((loads, Constraints(master, factor)))
    return families


def _folded(
    domain: Domain, grid: PixelGrid, quarter: Quarter, degree: int, size: int
) -> tuple[Array, Array, Array]:
    """Fold the nodes beyond a mirror, in the pixels that it cuts, back into the quarter.

    Returns the master [node] that each node shares with its images, and as [node, mirror] whether
    it lies beyond a mirror, and whether on one. Lengths count half spacings of the nodes.
    """
    space = domain.mesh.space(degree, size)
    counts = np.array(grid.shape[::-1])
    # The mesh starts at the left mirror, and at the twin of the upper one.
    through_centres = (quarter.doubled + counts * [0, 1]) % 2
    in_pixels = domain.mesh.node_positions(degree, size) / grid.spacing
    from_mirror = np.rint(2 * degree * in_pixels).astype(int) - degree * through_centres
    to_twin = degree * counts
    beyond = (from_mirror < 0) | (from_mirror > to_twin)
    on_mirror = (from_mirror == 0) | (from_mirror == to_twin)
    x, y = (to_twin - np.abs(to_twin - np.abs(from_mirror))).T

    nodes = compat.element_nodes(space)[domain.share < 1]  # [element, node]
    place = (y * (to_twin[0] + 1) + x)[nodes]
    element, first, second = np.nonzero(place[:, :, None] == place[:, None])
    images = np.column_stack([nodes[element, first], nodes[element, second]])
    return representatives(domain.comm, space.dofmap.index_map, images)[0], beyond, on_mirror


def _window(doubled: int, count: int) -> tuple[Array, Array]:
    """The lines from a mirror to its twin, and the share of each that lies between them."""
    lines = np.arange(doubled // 2, (doubled + count + 1) // 2)
    share = np.minimum(lines + 1, (doubled + count) / 2) - np.maximum(lines, doubled / 2)
    return lines % count, share

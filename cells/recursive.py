"""The recursive cell method of Banerjee and Adams."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cells.grids import distinct_rows, given_grid, solid_grid
from meshes.cell import CellLike
from meshes.fitted import reference
from meshes.phase_axes import warn_of_axes
from moduli import Effective, InputError
from moduli.errors import Array, whole
from moduli.materials.account import account, unused_eigenstrains
from moduli.materials.phases import Phases, named_phases

_BATCH_ENTRIES = 2**22
_ELEMENT_ENTRIES = 18**2  # in the matrix of a nine-node element


def rcm(
    pixels: CellLike | None = None,
    phases: Phases | None = None,
    *,
    cell: CellLike | None = None,
    block: int | tuple[int, int] = 2,
    degree: int = 1,
) -> Effective:
    """The plane-strain stiffness of a pixel grid, by RCM.

    Each block of subcells (a number, or rows and columns) becomes one orthotropic subcell, until
    one is left. A block has one element a subcell: four-node for degree 1, nine-node for 2.
    The grid may be named `cell`, as in every other method, or `pixels`.

    >>> from moduli import Material
    >>> phases = {0: Material.planar(K=2000, G=1000), 1: Material.planar(K=2000, G=40)}
    >>> round(rcm([[0, 1], [1, 0]], phases).mu1, 2)
    295.58
    """
    given = given_grid("RCM", cell, pixels)
    phases = named_phases(phases)
    grid, materials = solid_grid("RCM", given, phases)
    if grid.index.ndim == 3:
        raise InputError("RCM is for 2D cells, so use homogenize or gmc for voxels.")
    degree = whole("degree", degree, 1, 2)
    pair = block if isinstance(block, tuple | list) and len(block) == 2 else (block, block)
    sizes = [whole("block", size, 2) for size in pair]
    _check_divides(grid.shape, sizes)
    moduli = np.array([material.plane_strain for material in materials])
    if (np.abs(moduli[:, :2, 2]).max(axis=1) > 1e-12 * moduli.max(axis=(1, 2))).any():
        raise InputError(
            "RCM is orthotropic, and would drop the C16 and C26 of a phase. Use homogenize or gmc."
        )

    index, aspect = grid.index, grid.aspect
    while index.size > 1:
        high, wide = (min(size, left) for size, left in zip(sizes, index.shape, strict=True))
        rows, columns = index.shape[0] // high, index.shape[1] // wide
        blocks = index.reshape(rows, high, columns, wide).swapaxes(1, 2).reshape(-1, high * wide)
        kinds, index = distinct_rows(blocks)
        count = 1 + kinds.size * _ELEMENT_ENTRIES // _BATCH_ENTRIES
        batches = np.array_split(kinds, min(len(kinds), count))
        moduli = np.concatenate(
            [_apparent(moduli[batch], high, wide, aspect, degree) for batch in batches]
        )
        index = index.reshape(rows, columns)
        aspect = aspect * high / wide
    notes = *warn_of_axes(given, phases), *unused_eigenstrains(phases.values(), "RCM")
    solved = account(given, phases, *notes)
    return Effective({"plane_strain": moduli[index[0, 0]]}, method="RCM", **solved)


def _check_divides(shape: tuple[int, ...], sizes: list[int]) -> None:
    for name, count, size in zip(("rows", "columns"), shape, sizes, strict=True):
        below = 1
        while below * size <= count:
            below *= size
        if below != count:
            raise InputError(
                f"Blocks of {size} do not divide {count} {name} down to one. Sizes that work are "
                f"powers of {size}, such as {below} or {below * size}: use cell.pixels("
                f"{below * size}), or another block."
            )


def _apparent(moduli: Array, high: int, wide: int, aspect: float, degree: int) -> Array:
    """The stiffness of each block, from that of its subcells as [block, subcell, 3, 3].

    Normal loads prescribe the normal displacement of all four edges, and shear the tangential
    one. An orthotropic result is the same upside down, so rows may count upward here.
    """
    count, across = len(moduli), wide * degree + 1
    row, column = np.divmod(np.arange(high * wide), wide)
    local = reference.powers(4, degree)
    nodes = (row[:, None] * degree + local[:, 1]) * across + column[:, None] * degree + local[:, 0]
    y, x = np.divmod(np.arange(nodes.max() + 1), across)
    on_sides = np.column_stack([x % x.max() == 0, y % y.max() == 0])
    dofs = (2 * nodes[..., None] + np.arange(2)).reshape(len(nodes), -1)

    strain, weights = _strain_operator(aspect, degree)
    elements = np.tensordot(moduli, np.einsum("q,qai,qbj->abij", weights, strain, strain), 2)
    forces = moduli @ np.tensordot(weights, strain, 1)
    stiffness = np.zeros((count, 3, 3))
    for loads, held in ((slice(0, 2), on_sides), (slice(2, 3), on_sides[:, ::-1])):
        free = ~held.ravel()
        unknown = (np.cumsum(free) - 1)[dofs] + free.sum() * np.arange(count)[:, None, None]
        kept, size = free[dofs], count * free.sum()
        pairs = kept[:, :, None] & kept[:, None]
        i, j = np.broadcast_arrays(unknown[..., None], unknown[..., None, :])
        entries = elements[:, pairs].ravel(), (i[:, pairs].ravel(), j[:, pairs].ravel())
        drive = np.zeros((size, loads.stop - loads.start))
        np.add.at(drive, unknown[:, kept], forces[:, :, loads].swapaxes(2, 3)[:, kept])
        relaxed = splu(sparse.csc_matrix(entries, (size, size))).solve(drive)
        drive, relaxed = (array.reshape(count, -1, array.shape[1]) for array in (drive, relaxed))
        released = drive.swapaxes(1, 2) @ relaxed / len(nodes)
        stiffness[:, loads, loads] = moduli[..., loads, loads].mean(axis=1) - released
    return (stiffness + stiffness.swapaxes(1, 2)) / 2


def _strain_operator(aspect: float, degree: int) -> tuple[Array, Array]:
    """Strain as [Gauss point, component, unknown] on a subcell, and weights that add up to 1."""
    abscissae, weights = np.polynomial.legendre.leggauss(degree + 1)
    points = (abscissae[reference.powers(4, degree)] + 1) / 2
    slopes = reference.basis_gradients(4, degree, points) / np.array([[1], [aspect]])
    strain = np.zeros((len(points), 3, slopes.shape[-1], 2))
    strain[:, 0, :, 0] = strain[:, 2, :, 1] = slopes[:, 0]
    strain[:, 1, :, 1] = strain[:, 2, :, 0] = slopes[:, 1]
    return strain.reshape(len(points), 3, -1), np.outer(weights, weights).ravel() / 4

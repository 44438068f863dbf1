"""The high-fidelity generalized method of cells of Aboudi, Pindera and Arnold.

In each subcell the fluctuation is quadratic along x and along y, with no mixed term. Its means on
the four faces are the unknowns, shared by neighbours, as in Bansal and Pindera's reformulation.
The mean of the equilibrium equations in a subcell fixes its one remaining coefficient. What is
left is to make the faces' mean tractions agree.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from cells.grids import account_of, given_grid, solid_grid, subcell_fields, subcell_sizes
from meshes.cell import CellLike
from moduli import Effective, InputError, voigt
from moduli.errors import Array
from moduli.materials.phases import (
    Phases,
    elastic_loads,
    free_strain_names,
    missing_tensors,
    named_phases,
)
from moduli.results.energies import tensors_from

MAX_SUBCELLS = 2**20
# Voigt strain from the slopes along x, and along y, of the three displacements.
_ALONG = np.zeros((2, 6, 3))
_ALONG[0, [0, 5, 4], [0, 1, 2]] = _ALONG[1, [5, 1, 3], [0, 1, 2]] = 1


def hfgmc(
    pixels: CellLike | None = None,
    phases: Phases | None = None,
    *,
    cell: CellLike | None = None,
    widths: ArrayLike | None = None,
    heights: ArrayLike | None = None,
) -> Effective:
    """The 6x6 stiffness, expansion and subcell stresses of a periodic pixel grid, by HFGMC.

    `widths` are the sizes of the columns, and `heights` of the rows from the top. The subcells'
    mean strains and stresses are in `result.fields`. The result is no bound.
    The grid may be named `cell`, as in every other method, or `pixels`.

    >>> from moduli import Material
    >>> phases = {0: Material.planar(K=2, G=1), 1: Material.planar(K=2, G=3)}
    >>> round(hfgmc([[0], [1]], phases).mu2, 9)
    1.5
    """
    given = given_grid("HFGMC", cell, pixels)
    phases = named_phases(phases)
    grid, materials = solid_grid("HFGMC", given, phases)
    if grid.index.ndim == 3:
        raise InputError("HFGMC is for 2D cells, so use homogenize or gmc for voxels.")
    if grid.index.size > MAX_SUBCELLS:
        raise InputError(
            f"HFGMC takes at most {MAX_SUBCELLS:,} subcells. Coarsen it, or use homogenize."
        )
    missing = missing_tensors(grid.labels, materials)
    moduli, imposed = elastic_loads(materials, missing)
    free = free_strain_names(materials, missing)
    sizes = subcell_sizes(grid, widths, heights)
    high, wide = sizes[0][::-1], sizes[1]  # from here on, rows count upward
    phase = grid.index[::-1].ravel()
    sides = np.stack(np.meshgrid(wide, high)).reshape(2, -1)
    share = sides.prod(axis=0) / sides.prod(axis=0).sum()

    along = _ALONG if moduli.shape[-1] == 6 else _ALONG[:, voigt.IN_PLANE, :2]
    groups = [list(range(along.shape[2]))]
    if moduli.shape[-1] == 6 and not moduli[:, [0, 1, 2, 5]][..., voigt.ANTIPLANE].any():
        groups = [[0, 1], [2]]
    faces = _faces(*grid.shape)
    relaxed = sum(
        _strains(along[..., group], moduli, imposed, phase, sides / wide.mean(), faces)
        for group in groups
    )
    elastic = imposed[phase] + relaxed
    energy = voigt.symmetric(
        np.tensordot(
            share[:, None, None] * imposed[phase], moduli[phase] @ elastic, ([0, 1], [0, 1])
        )
    )

    fields = subcell_fields(grid, sizes, elastic, moduli, imposed, free, energy)
    unknowns = 2 * len(phase) * along.shape[2]
    solved = account_of(given, phases, sizes)
    return Effective(
        tensors_from({"elastic": energy}, free),
        method="HFGMC",
        unknowns=unknowns,
        fields=fields,
        missing=missing,
        **solved,
    )


def _faces(rows: int, columns: int) -> Array:
    """Each subcell's left, right, bottom and top face, numbered by nested dissection.

    A line of faces parts the subcells on its two sides. Numbering it after both keeps the
    factor sparse.
    """
    numbers, count = np.zeros((2, rows, columns), dtype=int), 0  # left faces, then bottom faces

    def take(line: Array) -> None:
        nonlocal count
        line[:] = count + np.arange(len(line))
        count += len(line)

    def dissect(block: Array) -> None:
        _, high, wide = block.shape
        if wide >= high and wide > 1:
            dissect(block[:, :, : wide // 2])
            dissect(block[:, :, wide // 2 :])
            take(block[0, :, wide // 2])
        elif high > 1:
            dissect(block[:, : high // 2])
            dissect(block[:, high // 2 :])
            take(block[1, high // 2])

    dissect(numbers)
    take(numbers[0, :, 0])
    take(numbers[1, 0])
    left, bottom = numbers
    return np.stack([left, np.roll(left, -1, 1), bottom, np.roll(bottom, -1, 0)]).reshape(4, -1).T


def _strains(
    along: Array, moduli: Array, imposed: Array, phase: Array, sides: Array, faces: Array
) -> Array:
    """The fluctuation's mean strain as [subcell, row, load], for the displacements in `along`."""
    size = along.shape[2]
    area = sides.prod(axis=0)[:, None, None]
    # The mean slope along an axis is the difference of its two faces, over the side.
    slopes = np.array([[-1.0, 1, 0, 0], [0, 0, -1, 1]])
    mean = np.einsum("df,drc,ds->srfc", slopes, along, 1 / sides).reshape(len(phase), -1, 4 * size)
    work = area * mean.swapaxes(1, 2) @ moduli[phase]
    # The curvature along an axis is 12 / side^2 times the excess of its faces' mean over the
    # subcell's. Equilibrium sets the latter, which puts the two axes' stiffnesses in series.
    # [subcell, axis, displacement, displacement]
    acoustic = np.linalg.inv(along.swapaxes(1, 2) @ moduli[:, None] @ along)[phase]
    in_series = np.linalg.inv(np.einsum("sdab,ds->sab", acoustic, sides**2))
    bend = np.array([1.0, 1, -1, -1])
    bending = np.einsum("f,g,sab->sfagb", bend, bend, 3 * area * in_series)
    local = work @ mean + bending.reshape(len(phase), 4 * size, 4 * size)

    dofs = (size * faces[..., None] + np.arange(size)).reshape(len(phase), -1)
    rows, columns = np.broadcast_arrays(dofs[..., None], dofs[:, None])
    matrix = sparse.csc_matrix((local.ravel(), (rows.ravel(), columns.ravel())))
    forces = np.zeros((matrix.shape[0], imposed.shape[2]))
    np.add.at(forces, dofs, work @ imposed[phase])
    # The last face is held, against translation.
    factor = splu(
        matrix[:-size, :-size], "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    moves = np.pad(factor.solve(-forces[:-size]), ((0, size), (0, 0)))
    return mean @ moves[dofs]

"""Aboudi's generalized method of cells, in its traction form."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from cells.grids import (
    account_of,
    distinct_rows,
    given_grid,
    solid_grid,
    subcell_fields,
    subcell_fractions,
    subcell_sizes,
)
from cells.triply_periodic import energy_in_3d
from meshes import PixelGrid
from meshes.cell import CellLike
from moduli import Effective, InputError
from moduli.errors import Array
from moduli.materials.phases import (
    Phases,
    elastic_loads,
    free_strain_names,
    missing_tensors,
    named_phases,
)
from moduli.results.energies import tensors_from
from moduli.voigt import part

MAX_LINES = 8192  # distinct rows or columns; the system is dense
# The stresses that are constant along a row, along a column and everywhere, by size of stiffness.
_STRESSES = {3: ([0], [1], [2]), 6: ([0, 4], [1, 3], [5])}
# The energy, the unknowns, and what gives the elastic strains [(slice,) row, column, row, load].
_Solution = tuple[Array, int, Callable[[], Array]]


def gmc(
    pixels: CellLike | None = None,
    phases: Phases | None = None,
    *,
    cell: CellLike | None = None,
    widths: ArrayLike | None = None,
    heights: ArrayLike | None = None,
    depths: ArrayLike | None = None,
    fields: bool = False,
) -> Effective:
    """The 6x6 stiffness and thermal expansion of a periodic grid of pixels or voxels, by GMC.

    s11 and s13 are constant along a row, s22 and s23 along a column, s12 and e33 everywhere.
    Such stresses are in equilibrium, so the result is a lower bound for the pixel geometry.
    `widths` are the sizes of the columns, `heights` of the rows from the top, `depths` of the
    slices. With `fields`, the subcells' strains and stresses are in `result.fields`.
    The grid may be named `cell`, as in every other method, or `pixels`.

    >>> from moduli import Material
    >>> phases = {0: Material.planar(K=2000, G=1000), 1: Material.planar(K=2000, G=40)}
    >>> round(gmc([[0, 1], [1, 0]], phases).mu1, 2)
    76.92
    """
    given = given_grid("GMC", cell, pixels)
    phases = named_phases(phases)
    grid, materials = solid_grid("GMC", given, phases)
    missing = missing_tensors(grid.labels, materials)
    moduli, imposed = elastic_loads(materials, missing)
    free = free_strain_names(materials, missing)
    sizes = subcell_sizes(grid, widths, heights, depths)
    solved = account_of(given, phases, sizes)
    if grid.index.ndim == 3 and "stiffness" in missing:
        raise InputError(f"Voxels need the third direction, but {missing['stiffness']}")
    solve = _of_voxels if grid.index.ndim == 3 else _of_pixels
    energy, unknowns, strains = solve(grid, sizes, moduli, imposed)
    local = None
    if fields:
        elastic = np.flip(strains(), grid.index.ndim - 2).reshape(-1, *imposed.shape[1:])
        local = subcell_fields(grid, sizes, elastic, moduli, imposed, free, energy)
    tensors = tensors_from({"elastic": energy}, free)
    return Effective(
        tensors, method="GMC", unknowns=unknowns, fields=local, missing=missing, **solved
    )


def _of_voxels(grid: PixelGrid, sizes: list[Array], moduli: Array, imposed: Array) -> _Solution:
    energy, stresses = energy_in_3d(grid.index, sizes, moduli, imposed)

    def strains() -> Array:
        return np.linalg.inv(moduli)[grid.index] @ np.stack(np.broadcast_arrays(*stresses), axis=3)

    return energy, sum(grid.index.size // count + count for count in grid.shape), strains


def _of_pixels(grid: PixelGrid, sizes: list[Array], moduli: Array, imposed: Array) -> _Solution:
    along_row, along_column, everywhere = _STRESSES[moduli.shape[-1]]
    stresses = along_row + along_column + everywhere

    # In each phase, energy = max over s of (2 s.strain - s.S.s) + rest.
    compliance = np.linalg.inv(part(moduli, stresses))
    strain = compliance @ moduli[:, stresses] @ imposed
    energy = np.zeros((imposed.shape[-1],) * 2)
    if moduli.shape[-1] == 6:
        axial = 1 / np.linalg.inv(moduli)[:, 2, 2] * subcell_fractions(grid, sizes)
        energy += (imposed[:, 2].T * axial) @ imposed[:, 2]

    # Equal rows carry equal stresses, and so do equal columns.
    rows, row_of = distinct_rows(grid.index)
    columns, column_of = distinct_rows(rows.T)
    if max(columns.shape) > MAX_LINES:
        raise InputError(f"GMC takes at most {MAX_LINES} distinct rows or columns. Coarsen it.")
    share = np.outer(np.bincount(row_of, sizes[0]), np.bincount(column_of, sizes[1]))
    share = share / share.sum()
    best, of_rows, of_columns, last = _best_stresses(
        columns.T, share, compliance, strain, len(along_row)
    )

    def strains() -> Array:
        stress = np.zeros((*grid.shape, *imposed.shape[1:]))
        stress[:, :, along_row] = of_rows[row_of, None]
        stress[:, :, along_column] = of_columns[column_of]
        stress[:, :, everywhere] = last
        elastic = imposed[grid.index]  # which stays so along axis 3
        unmet = stress[:, :, stresses] - (moduli[:, stresses] @ imposed)[grid.index]
        elastic[:, :, stresses] += compliance[grid.index] @ unmet
        return elastic

    return energy + best, len(along_row) * sum(grid.shape) + 1, strains


def _best_stresses(
    phase: Array, share: Array, compliance: Array, strain: Array, n: int
) -> tuple[Array, ...]:
    """The greatest mean of 2 s.strain - s.S.s, with n stresses a row, n a column and one more.

    Then come those stresses, as [row, n, load], [column, n, load] and [load].
    """
    rows, columns = phase.shape
    row, column = slice(0, n), slice(n, 2 * n)
    # The last stress joins the loads, and is maximized over at the end.
    drive = np.concatenate([strain, -compliance[:, :, -1:]], axis=2)
    in_row, in_column = (
        np.bincount(
            (line * len(strain) + phase).ravel(), share.ravel(), count * len(strain)
        ).reshape(count, -1)
        for line, count in ((np.arange(rows)[:, None], rows), (np.arange(columns), columns))
    )
    # Rows do not couple to each other, so they are eliminated first.
    whiten = np.linalg.inv(np.linalg.cholesky(np.tensordot(in_row, compliance[:, row, row], 1)))
    coupling = compliance[:, row, column][phase] * share[..., None, None]
    coupling = (whiten @ coupling.swapaxes(1, 2).reshape(rows, n, -1)).reshape(rows * n, -1)
    row_drive = (whiten @ np.tensordot(in_row, drive[:, row], 1)).reshape(rows * n, -1)
    system = -coupling.T @ coupling
    diagonal = np.arange(columns)
    system.reshape(columns, n, columns, n)[diagonal, :, diagonal] += np.tensordot(
        in_column, compliance[:, column, column], 1
    )
    column_drive = np.tensordot(in_column, drive[:, column], 1).reshape(columns * n, -1)
    column_drive -= coupling.T @ row_drive
    solved = linalg.cho_solve(linalg.cho_factor(system, overwrite_a=True), column_drive)
    energy = row_drive.T @ row_drive + column_drive.T @ solved

    last = energy[-1] + in_row.sum(axis=0) @ drive[:, -1]
    best = -last[:-1] / last[-1]
    loads = np.vstack([np.eye(len(best)), best])
    of_rows = whiten.swapaxes(1, 2) @ ((row_drive - coupling @ solved) @ loads).reshape(rows, n, -1)
    of_columns = (solved @ loads).reshape(columns, n, -1)
    return energy[:-1, :-1] + np.outer(best, last[:-1]), of_rows, of_columns, best

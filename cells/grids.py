"""What the cell methods need from a grid."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes import PixelGrid
from meshes.cell import CellLike, as_cell
from meshes.phase_axes import warn_of_axes
from moduli import Fields, InputError, Material
from moduli.errors import Array, numbers
from moduli.materials.account import account
from moduli.materials.phases import Phases, match_phases, phases_by_label
from moduli.results.local.unit_fields import free_strain_fields, members_by_phase


def given_grid(method: str, cell: CellLike | None, pixels: CellLike | None) -> PixelGrid:
    """The grid that a method was given, under either of that argument's names."""
    if (cell is None) == (pixels is None):
        raise InputError(f"{method} takes one grid, as its first argument or as cell=.")
    grid = as_cell(pixels if cell is None else cell).grid
    if grid is None:
        raise InputError(f"{method} needs a grid: pass cell.pixels(n) or cell.voxels(n).")
    return grid


def solid_grid(method: str, grid: PixelGrid, phases: Phases) -> tuple[PixelGrid, list[Material]]:
    """The grid and the material of each of its labels, none of which may be void."""
    materials = match_phases(grid, phases)
    if any(material.is_void for material in materials):
        raise InputError(
            f"{method} cannot take voids: one empty subcell can leave it with no stiffness. "
            "Use homogenize, or give the holes a soft material."
        )
    if not all(material.has("plane_strain") for material in materials):
        raise InputError(f"{method} needs every phase's moduli. For transport, use homogenize.")
    if grid.orientations is None:
        return grid, materials
    turned = grid.with_turned_labels()
    return turned, match_phases(turned, phases_by_label(grid, phases))


def subcell_sizes(grid: PixelGrid, *given: ArrayLike | None) -> list[Array]:
    """For each axis of the grid, its subcells' sizes, from the widths, heights and depths `given`.

    Sizes left out are the grid's own, with a pixel's width as 1.
    """
    names = ("widths", "heights", "depths")
    counts = grid.shape[::-1]
    if any(sizes is not None for sizes in given[len(counts) :]):
        raise InputError("depths is for voxels. Leave it out for a picture.")
    found = {
        axis: numbers(names[axis], sizes, (counts[axis],))
        for axis, sizes in enumerate(given)
        if sizes is not None
    }
    if any(sizes.min() <= 0 for sizes in found.values()):
        raise InputError("The subcells' sizes must be positive.")
    return [
        found.get(axis, np.full(count, grid.spacing[axis])) for axis, count in enumerate(counts)
    ][::-1]


def subcell_fractions(grid: PixelGrid, sizes: list[Array]) -> list[float]:
    """Each label's share of the cell, with subcells of those sizes."""
    if not any(np.ptp(along) for along in sizes):
        return list(grid.fractions.values())
    weights = reduce(np.multiply.outer, sizes).ravel()
    volumes = np.bincount(grid.index.ravel(), weights, len(grid.labels))
    return (volumes / volumes.sum()).tolist()


def account_of(grid: PixelGrid, phases: Phases, sizes: list[Array]) -> dict[str, Any]:
    """What was solved, as `account` gives it, with the fractions of unequal subcells."""
    fractions = dict(zip(grid.labels, subcell_fractions(grid, sizes), strict=True))
    return account(grid, phases, *warn_of_axes(grid, phases), fractions=fractions)


def subcell_fields(
    grid: PixelGrid,
    sizes: list[Array],
    elastic: Array,
    moduli: Array,
    imposed: Array,
    free: list[str],
    energy: Array,
) -> Fields:
    """From each subcell's `elastic` strain [subcell, row, load], with its rows counted upward."""
    phase = np.flip(grid.index, -2).ravel()
    along = [*sizes[::-1]]  # x, y and z
    along[1] = along[1][::-1]
    share = reduce(np.multiply.outer, along[::-1]).ravel()
    strain = elastic - imposed[phase] + np.eye(imposed.shape[1], imposed.shape[2])
    means = np.zeros(imposed.shape)
    for index, members in members_by_phase(phase):
        means[index] = np.average(strain[members], axis=0, weights=share[members])
    layout: dict[str, Any]
    if len(along) == 2:
        corners = np.stack(np.meshgrid(*(np.append(0, np.cumsum(x)) for x in along)), axis=-1)
        first = np.arange(corners[..., 0].size).reshape(corners.shape[:2])[:-1, :-1].reshape(-1, 1)
        cells = first + [0, 1, len(along[0]) + 2, len(along[0]) + 1]
        layout = {"points": corners.reshape(-1, 2), "cells": cells}
    else:
        z, y, x = np.meshgrid(*(np.cumsum(own) - own / 2 for own in along[::-1]), indexing="ij")
        layout = {"points": np.stack([x, y, z], axis=-1).reshape(-1, 3), "cells": np.zeros((0, 8))}
        layout |= {"voxels": np.ones(grid.shape, bool), "spacing": np.array([*map(np.mean, along)])}
    return Fields(
        **layout,
        at_points=False,
        labels=grid.labels,
        phase=phase,
        unit_strain=strain,
        unit_mean_strain=means,
        moduli=moduli,
        **free_strain_fields(imposed, free),
        energy=energy,
    )


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of an integer array, and each row's index among them."""
    base = int(rows.max()) + 1
    if base ** rows.shape[1] < 2**62:
        keys: Array = rows @ base ** np.arange(rows.shape[1])
    else:
        packed = np.ascontiguousarray(rows)
        keys = packed.view(np.dtype((np.void, packed.strides[0]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse

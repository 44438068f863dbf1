"""Find the cell of a user's 2D mesh, and put stray nodes back on its sides."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, cKDTree

from meshes.fitted.checks import OVERFILL
from meshes.fitted.mesh import Mesh
from meshes.fitted.pairing import MATCH
from meshes.fitted.plane.boundary import boundary_facets, periodic_pairs
from meshes.fitted.strays import LEVEL, STRAY, move_to_level, with_strays_moved
from meshes.fitted.tiling import on_lattice, or_tile
from meshes.lattice import as_lattice, cross
from moduli.errors import Array, InputError


def framed(mesh: Mesh, lattice: str | ArrayLike | None, outer: Array | None = None) -> Mesh:
    """The mesh with its lattice and origin. It comes with a unit lattice at the origin.

    If it is the outer layer of a mesh, `outer[edge, end, xy]` is the outline of the whole.
    """
    outline = boundary_facets(mesh).points  # [edge, start middle end, xy]
    if outer is not None:
        outline = outline[cKDTree(outline[:, ::2].mean(axis=1)).query(outer.mean(axis=1))[1]]
    if not len(outline):
        raise InputError("Elements overlap: the mesh has no outline. Mesh each spot once.")
    box = np.ptp(mesh.nodes.reshape(-1, 2), axis=0)
    upright = _on_sides(mesh, outline, as_lattice(box if lattice is None else lattice))
    if lattice is not None:
        spans = np.linalg.norm(upright.lattice, axis=1) / np.linalg.norm(
            as_lattice(lattice), axis=1
        )
        if np.abs(spans - 1).max() > OVERFILL[2]:
            if spans.max() > 1.01 and outer is None:
                return on_lattice(mesh, as_lattice(lattice))
            raise InputError(
                "The mesh does not fill the parallelogram of the lattice: along its two vectors "
                f"it spans {spans.round(5).tolist()} cells. Check the vectors."
            )
        return replace(upright, lattice=as_lattice(lattice))
    if all(len(edges) for edges in _side_edges(outline @ np.linalg.inv(upright.lattice))):
        return upright
    return _skewed(mesh, outline) or (or_tile(upright, mesh) if outer is None else upright)


def _side_edges(outline: Array) -> list[Array]:
    """The edges along the left, right, bottom and top side, from lattice coordinates."""
    found = []
    for axis, pick in ((0, np.min), (0, np.max), (1, np.min), (1, np.max)):
        across, along = outline[..., axis], outline[..., 1 - axis]
        near = np.abs(across - pick(across)).max(axis=1) < 2 * STRAY
        found.append(
            np.flatnonzero(near & (np.ptp(across, axis=1) < LEVEL * np.ptp(along, axis=1)))
        )
    return found


def _on_sides(mesh: Mesh, outline: Array, vectors: Array) -> Mesh:
    """The mesh in the parallelogram along `vectors` on whose sides most of its outline lies."""
    inverse = np.linalg.inv(vectors)
    outline, inside = outline @ inverse, mesh.nodes @ inverse
    farthest, strays = 0.0, 0
    for side, edges in enumerate(_side_edges(outline)):
        axis = side // 2
        ends = np.unique(outline[edges, ::2].reshape(-1, 2).round(13), axis=0)
        if len(ends) < 3:
            continue
        level = np.median(ends[:, axis])
        offsets = np.abs(ends[:, axis] - level)
        # Where few nodes are on the level, this is a curve that grazes the side.
        if offsets.max() < MATCH / 2 or offsets.max() > STRAY or np.mean(offsets < MATCH) <= 0.5:
            continue
        astray = outline[edges].reshape(-1, 2)
        astray = astray[np.abs(astray[:, axis] - level) > 1e-12]
        move_to_level(inside, astray, axis, level)
        farthest = max(farthest, offsets.max())
        strays = strays + int((offsets >= MATCH / 2).sum())
    if strays:
        mesh = with_strays_moved(mesh, inside @ vectors, strays, farthest)
    inside = inside.reshape(-1, 2)
    low, high = inside.min(axis=0), inside.max(axis=0)
    return replace(mesh, lattice=(high - low)[:, None] * vectors, origin=low @ vectors)


def _skewed(mesh: Mesh, outline: Array) -> Mesh | None:
    """The mesh in a parallelogram along its hull, if it fills that or repeats on it."""
    points = outline[:, ::2].reshape(-1, 2)
    hull = ConvexHull(points)
    steps = np.diff(points[np.append(hull.vertices, hull.vertices[0])], axis=0)
    directions = []
    for _ in range(2):
        if not len(steps):
            return None
        lengths = np.hypot(*steps.T)
        unit = steps / lengths[:, None]
        longest = np.argsort(-lengths)[:50]
        parallel = np.abs(cross(unit[longest, None], unit)) < STRAY  # [candidate, step]
        best = parallel[(parallel @ lengths).argmax()]
        # The mean of the steps that run one way averages out the file's rounding.
        directions.append(steps[best & (unit @ unit[best][0] > 0)].sum(axis=0))
        steps = steps[~best]
    first, second = sorted(directions, key=lambda step: abs(step[1]) / np.hypot(*step))
    first = first * np.sign(first[0])
    vectors = np.array([first, second * np.sign(cross(first, second))])
    vectors *= np.ptp(points @ np.linalg.inv(vectors), axis=0)[:, None]
    skewed = _on_sides(mesh, outline, vectors)
    if hull.volume < (1 - STRAY) * skewed.area:
        try:
            periodic_pairs(skewed)
        except InputError:
            return None
    tidy = np.where(np.abs(skewed.lattice) > 1e-12 * skewed.area**0.5, skewed.lattice, 0.0)
    shown = " and ".join("({:.8g}, {:.8g})".format(*vector) for vector in tidy)
    note = f"The cell is no upright rectangle. Its outline gives the lattice vectors {shown}."
    return replace(skewed, legend=skewed.legend.noting(note))

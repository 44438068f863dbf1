"""Straighten the few curved elements of an imported mesh that fold at a corner.

A program that tests its Jacobians at Gauss points alone takes such elements for valid.
"""

from dataclasses import replace

import numpy as np

from meshes.fitted import reference
from meshes.fitted.checks import folded, near
from meshes.fitted.mesh import AnyMesh, Mesh
from meshes.fitted.topology import scattered
from moduli.errors import Array

_FEW, _FEW_SHARE = 10, 0.02  # so many elements, or that share of all
_STEP = 0.25  # of the way to the straight element
_MOST_STEPS = 12


def straightened(mesh: AnyMesh) -> AnyMesh:
    """The mesh with those folds undone and noted, or as it is if it has other faults or none."""
    if mesh.degree == 1:
        return mesh
    is_folded = folded(mesh, mesh.regularity())
    count = int(is_folded.sum())
    if not 0 < count <= max(_FEW, _FEW_SHARE * len(is_folded)):
        return mesh
    if not (mesh.take(is_folded).determinants(_gauss_points(mesh)) > 0).all():
        return mesh

    numbers = mesh.number(mesh.reference_nodes(mesh.degree))
    linear = replace(mesh, nodes=mesh.corner_points)
    way = scattered(numbers, linear.raised_to(mesh.degree).nodes - mesh.nodes)
    shares, is_bad = np.zeros(len(way)), is_folded
    for _ in range(_MOST_STEPS):
        moving = np.unique(numbers[is_bad])
        shares[moving] = np.minimum(shares[moving] + _STEP, 1)
        mended = replace(mesh, nodes=mesh.nodes + (shares[:, None] * way)[numbers])
        if not (is_bad := folded(mended, mended.regularity())).any():
            break
    else:
        return mesh
    changes = np.bincount(mesh.phase, mended.cell_areas - mesh.cell_areas)
    note = (
        f"{count:,} curved elements fold at a corner, the first {near(mesh, is_folded.argmax())}, "
        "and were straightened until they do not. That changes a phase's volume by "
        f"{np.abs(changes).max() / mesh.cell_areas.sum():.1e} of the mesh's at most."
    )
    return replace(mended, legend=mesh.legend.noting(note))


def _gauss_points(mesh: Mesh) -> Array:
    """Those of the rules of second order: one near each corner."""
    size = mesh.dimensions
    if mesh.corners > size + 1:
        return reference.gauss_rule(mesh.corners, 2, size)[0]
    centre = 1 / (size + 1)
    return centre + (mesh.reference_nodes(1) - centre) / np.sqrt(size + 2)

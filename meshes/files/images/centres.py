"""Fibres or spheres from the columns of a list of their centres."""

from collections.abc import Sized
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from meshes.files.account import Account
from meshes.files.request import Request
from meshes.lattice import as_lattice
from meshes.shapes.plane.geometry import Geometry
from meshes.shapes.plane_primitives import Disk
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume_primitives import Sphere
from moduli.errors import Array, InputError, number
from moduli.legend import Legend


def dimensions_of(request: Request) -> int:
    """Those of the lattice that was asked for, or else 2."""
    lattice = request.lattice
    if isinstance(lattice, str):
        return 3 if lattice.strip().casefold() == "cubic" else 2
    return 3 if isinstance(lattice, Sized) and len(lattice) == 3 else 2


def shapes_at_centres(columns: dict[str, Array], request: Request, account: Account) -> Geometry:
    """Spheres if the centres differ in z or the lattice has a depth, and otherwise disks."""
    left_over = account.notes()
    request.allow("a list of centres", "lattice", "radius", "table")
    size = 3 if "z" in columns and np.ptp(columns["z"]) else dimensions_of(request)
    if size == 3 and "z" not in columns:
        raise InputError("The lattice has three vectors, and the centres no z. Give two, or a z.")
    centres = np.column_stack([columns[axis] for axis in "xyz"[:size]])
    kind, sides = ("spheres", "three sides") if size == 3 else ("fibres", "width and height")
    radii = columns["diameter"] / 2 if "diameter" in columns else columns.get("radius")
    if (radii is None) == (request.radius is None):
        raise InputError(
            f"It lists {len(centres)} {kind}. Give their radius once: as a column r, or as radius=."
        )
    if radii is None:
        radii = np.full(len(centres), number("radius", request.radius, above=0))
    if request.lattice is None or dimensions_of(request) != size:
        raise InputError(
            f"It lists {len(centres)} {kind}, but not the size of their cell. Give its {sides} as "
            'lattice=. If the numbers are pixels, give table="grid".'
        )
    lattice = as_lattice(request.lattice, size)
    labels = columns.get("label", np.ones(len(centres)))
    if (labels % 1).any():
        raise InputError(f"The labels of the {kind} must be whole numbers.")
    inside = centres @ np.linalg.inv(lattice) % 1 % 1
    first, second = cKDTree(inside, boxsize=1).query_pairs(1e-4, output_type="ndarray").T
    is_alike = np.isclose(radii[first], radii[second], rtol=1e-4, atol=0)
    copies = np.unique(second[is_alike & (labels[first] == labels[second])])
    kept = np.delete(np.arange(len(centres)), copies)

    make = Sphere if size == 3 else Disk
    shapes: list[Any] = [make(centres[i], radii[i], int(labels[i])) for i in kept]
    cell = Geometry(shapes, lattice, overlap=True)
    note = f"The list was read as {len(kept)} {kind} in a matrix of label 0"
    notes = [f"{note}{'' if size == 3 else ', with y upward'}."]
    if len(copies):
        notes[0] += f" {len(copies)} periodic copies count once."
    if size == 2 and "z" in columns:
        notes.append("Its z is not used. For spheres, give the lattice three sides.")
    if size == 2 and cell.contacts:
        notes.append(f"{cell.clash} Fibres that meet are joined.")
    elif size == 3 and _some_meet(inside[kept], radii[kept], lattice):
        notes.append("Some spheres overlap or touch. A later one covers an earlier one.")
    elif size == 3:
        cell = VolumeGeometry.apart(shapes, lattice)
    cell.legend = Legend((*notes, *left_over))
    return cell


def _some_meet(inside: Array, radii: Array, lattice: Array) -> bool:
    """Whether any two spheres do, of those with these centres in lattice coordinates."""
    steps = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    images = cKDTree(np.concatenate(inside + steps[:, None]) @ lattice)
    pairs = cKDTree(inside @ lattice).sparse_distance_matrix(
        images, 2 * radii.max(), output_type="ndarray"
    )
    meetings = pairs["v"] <= radii[pairs["i"]] + radii[pairs["j"] % len(radii)]
    return bool(meetings.sum() > len(radii))  # each meets itself

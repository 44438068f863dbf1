"""Pair the facets on opposite faces of a 3D cell, and mend them where they nearly match."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from meshes.fitted.pairing import MATCH_BEFORE_SNAPPING, paired_facets
from meshes.fitted.tiling import facets_on, with_exact_images
from meshes.fitted.topology import edge_keys
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.splitting import as_tetrahedra, bisected
from meshes.fitted.volume.tetrahedra import fan
from meshes.lattice import cross
from meshes.locating import located
from moduli.errors import Array

UNMATCHED = "The nodes on opposite faces do not match"


@dataclass(frozen=True)
class Face:
    """The facets on one face of the cell."""

    element: Array
    facet: Array
    vertices: Array  # [facet, corner]
    places: Array  # [facet, corner, 2], lattice coordinates within the face

    def take(self, some: Array) -> "Face":
        return Face(*(array[some] for array in vars(self).values()))

    @property
    def areas(self) -> Array:
        relative = self.places - self.places[:, :1]
        return np.abs(cross(relative, np.roll(relative, -1, axis=1)).sum(axis=1)) / 2

    def facing(self, other: "Face") -> Array:
        """The facet of `other` that the centre of each of these lies opposite to, or -1."""
        triangles = fan(other.places.shape[1])
        found, _ = located(other.places[:, triangles].reshape(-1, 3, 2), self.places.mean(axis=1))
        return found // len(triangles)


def faces_of(mesh: VolumeMesh) -> list[tuple[Face, Face]]:
    """The near and the far face across each lattice vector. A mesh that overhangs has none."""
    if mesh.overhangs:
        return []

    def face(axis: int, end: int) -> Face:
        element, facet = facets_on(mesh, 2 * axis + end)
        places = np.delete(mesh.in_lattice(mesh.facet_points(element, facet)), axis, axis=2)
        return Face(element, facet, mesh.facet_vertices[element, facet], places)

    return [(face(axis, 0), face(axis, 1)) for axis in range(3)]


def on_surfaces(mesh: VolumeMesh) -> Array:
    """Which [element, facet] lie between two phases, or face a void."""
    lowest, highest = (np.full(mesh.facets.max() + 1, start) for start in (2**31, -1))
    np.minimum.at(lowest, mesh.facets, mesh.phase[:, None])
    np.maximum.at(highest, mesh.facets, mesh.phase[:, None])
    found = (lowest != highest)[mesh.facets]
    found[mesh.outline()] = True
    for pair in faces_of(mesh):
        for face in pair:
            found[face.element, face.facet] = False
    # Between two phases, a face that is not flat is a surface all the same.
    element, facet, _ = mesh.image_facets
    is_within = (mesh.phase[element[0]] == mesh.phase[element[1]]) | (not mesh.overhangs)
    found[element[:, is_within], facet[:, is_within]] = False
    return found


def partners(near: Face, far: Face) -> tuple[Array, Array]:
    """The facets of `near` that have an image in `far`, and those images."""
    reach = np.minimum(MATCH_BEFORE_SNAPPING, 0.05 * np.sqrt(near.areas))
    return paired_facets(near.places, far.places, reach)


def unmatched(mesh: VolumeMesh) -> list[tuple[Face, Face]]:
    """Across each lattice vector, the facets with no image that face solid all the same."""
    found = []
    for near, far in faces_of(mesh):
        first, second = partners(near, far)
        near = near.take(np.setdiff1d(np.arange(len(near.element)), first))
        far = far.take(np.setdiff1d(np.arange(len(far.element)), second))
        found.append((near.take(near.facing(far) >= 0), far.take(far.facing(near) >= 0)))
    return found


def faces_match(mesh: VolumeMesh) -> bool:
    return not any(len(face.element) for pair in unmatched(mesh) for face in pair)


def all_paired(mesh: VolumeMesh, axes: int = 3) -> bool:
    """Whether every facet on the faces across the first so many axes has an image."""
    return all(
        len(a.element) == len(b.element) == len(partners(a, b)[0]) for a, b in faces_of(mesh)[:axes]
    )


def made_periodic(mesh: VolumeMesh) -> VolumeMesh:
    """The same geometry with opposite faces that match, where splitting elements can do that.

    A note says what changed, or that the faces will be tied weakly.
    """
    notes = _periodicity_notes(mesh)
    if not faces_match(mesh):
        split = _with_crossings_split(mesh)
        if split is not None and faces_match(split):
            notes.append(
                "Opposite nodes match, but the diagonals between them cross. The elements there "
                f"were split, into {len(split.nodes):,} tetrahedra in all. The geometry is "
                "unchanged."
            )
            mesh = split
        else:
            notes.append(
                f"{UNMATCHED}, so the faces are tied weakly. The result is an estimate, which "
                'improves with finer elements. boundary="displacement" bounds it from above.'
            )
    return replace(with_exact_images(mesh), legend=mesh.legend.noting(*notes))


def _periodicity_notes(mesh: VolumeMesh) -> list[str]:
    """A note if phases face other phases, or pores."""
    differing = whole = 0.0
    for pair in faces_of(mesh)[: mesh.periodic_axes]:
        for own, other in (pair, pair[::-1]):
            opposite = own.facing(other)
            phase = np.append(mesh.phase[other.element], -1)[opposite]
            differing += own.areas[phase != mesh.phase[own.element]].sum()
            whole += own.areas.sum()
    note = (
        f"On {differing / 6:.1%} of the faces, the phases or pores differ from those opposite. If "
        'the cell is not periodic, use boundary="displacement" and "traction".'
    )
    return [note] if differing > 0.03 * whole else []


def _with_crossings_split(mesh: VolumeMesh) -> VolumeMesh | None:
    """The mesh split where an edge crosses an opposite one, or None if any crosses several."""
    mesh, edges, shares = as_tetrahedra(mesh), [], []
    for near, far in unmatched(mesh):
        if not len(near.element) or not len(far.element):
            continue
        (first, a), (second, b) = _edges(near), _edges(far)
        others = cKDTree(b.mean(axis=1)).query(a.mean(axis=1), list(range(1, 9)))[1] % len(b)
        along = (a[:, 1] - a[:, 0])[:, None]
        across = (b[:, 1] - b[:, 0])[others]
        offset = b[others, 0] - a[:, None, 0]
        sine = cross(along, across)
        sizes = np.linalg.norm(along, axis=2) * np.linalg.norm(across, axis=2)
        sine[np.abs(sine) < 0.01 * sizes] = np.inf
        s = cross(offset, across) / sine
        t = cross(offset, along) / sine
        own, which = np.nonzero((np.abs(s - 0.5) < 0.49) & (np.abs(t - 0.5) < 0.49))
        once = np.unique(own * len(b) + others[own, which], return_index=True)[1]
        own, which = own[once], which[once]
        edges += [first[own], second[others[own, which]]]
        shares += [s[own, which], t[own, which]]
    crossed = np.concatenate([np.zeros((0, 2), dtype=int), *edges])
    if len(np.unique(edge_keys(crossed))) < len(crossed):
        return None
    return bisected(mesh, crossed, np.concatenate(shares)) if len(crossed) else mesh


def _edges(face: Face) -> tuple[Array, Array]:
    """Each edge of a face's triangles once: the vertices [edge, end], and their places."""
    ends = [[0, 1], [1, 2], [2, 0]]
    vertices = face.vertices[:, ends].reshape(-1, 2)
    places = face.places[:, ends].reshape(-1, 2, 2)
    once = np.unique(edge_keys(vertices), return_index=True)[1]
    return vertices[once], places[once]

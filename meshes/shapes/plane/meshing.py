"""Mesh a cell of shapes with Gmsh, and check the result."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from types import ModuleType

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.plane.curves import bend
from meshes.gmsh_session import scratch_model, set_periodic
from meshes.lattice import area_of, cross
from meshes.shapes.pattern import Pattern
from meshes.shapes.plane.outlines import BYTES_FOR_A_TRIANGLE, Outlines, clearance, trace, window
from meshes.shapes.plane_primitives import Polygon
from meshes.shapes.thin_layers import THICKEN, refuse_thin_strips
from moduli.errors import Array, InputError, SolverError
from moduli.progress import roughly, tell

GEOMETRY_DEGREE = 4
_FLAT = 1e-3  # of the greatest Jacobian: how far below zero a polynomial may dip in a cusp
_MEETING = 9  # vertices searched for one that is not at the same point
_INWARD = 1.4  # edges off the outlines may be this much longer, since the error sits on those
# Everything that shapes the mesh is set, since the caller's own settings may be in force.
_OPTIONS = {
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Geometry.Tolerance": 1e-10,
    "Mesh.Algorithm": 5,  # the frontal one can leave a closed grain without inner nodes
    "Mesh.ElementOrder": 1,
    "Mesh.FlexibleTransfinite": 0,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMin": 0,
    "Mesh.NbPartitions": 0,
    "Mesh.RandomFactor": 1e-9,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


def mesh_geometry(
    geometry: Pattern, fractions: Mapping[Hashable, float], size: float, keep_window: bool
) -> Mesh:
    """Curved triangles that fit every interface of `geometry` and are periodic."""
    least = area_of(geometry.lattice) / (0.4 * size**2) + 60 * len(geometry.shapes)
    tell(
        f"Meshing: about {float(f'{least:.2g}'):,.0f} triangles or more, roughly "
        f"{roughly(BYTES_FOR_A_TRIANGLE * least)}."
    )
    refuse_thin_strips(geometry)
    origin = _window(geometry, keep_window)
    outlines = trace(geometry, origin)
    # An arc of one edge could share both its ends with a straight edge.
    outlines = outlines.halved(outlines.is_arc[outlines.curve]).sized(size)
    outlines = _graded(outlines, geometry, origin, size)
    for _ in range(20):
        outlines = outlines.sized(size)
        mesh, edge_of = _curved(outlines, *_triangulate(outlines, size))
        # Where an arc bulges too far into its triangle, cut it and try again.
        # At a cusp the Jacobian vanishes however fine the cut.
        corners = mesh.at(reference.CORNERS[3]) / size
        at_cusp = cKDTree(outlines.cusps / size).query(corners)[0].min(axis=1) < 1e-7
        folded = edge_of[mesh.regularity() < np.where(at_cusp, -_FLAT, 0.3)]
        if not (folded >= 0).any():
            break
        outlines = outlines.halved(folded[folded >= 0])

    centres = mesh.at(np.full((1, 2), 1 / 3))[:, 0] + origin
    mesh = replace(
        mesh,
        nodes=mesh.nodes + origin,
        origin=origin,
        phase=geometry.phase_at(centres),
        labels=geometry.labels,
        legend=replace(geometry.legend, shifted_axes=tuple(np.flatnonzero(origin).tolist())),
    )
    if mesh.ellipses is not None:
        mesh = replace(mesh, ellipses=mesh.ellipses + np.outer([1, 0, 0], origin))
    _check(mesh, fractions)
    return mesh


def _window(geometry: Pattern, keep: bool) -> Array:
    if keep and clearance(geometry, np.zeros(2)) < 1e-7:
        raise InputError(
            "A shape is tangent to an edge of the cell, which leaves a cusp that cannot be "
            "meshed. Move it a little. Periodic cells, unlike plates, need no such care."
        )
    return np.zeros(2) if keep else window(geometry)


def _graded(outlines: Outlines, geometry: Pattern, origin: Array, size: float) -> Outlines:
    """Shorten the edges that end at a vertex of a polygon, to the distance of the next vertex.

    Where a thin binder branches, its fields vary over its thickness.
    """
    vertices = [shape.hull for shape in geometry.shapes if isinstance(shape, Polygon)]
    if not vertices:
        return outlines
    inside = (np.concatenate(vertices) - origin) @ np.linalg.inv(geometry.lattice) % 1
    copies = np.concatenate([inside + np.array(step) - 1 for step in np.ndindex(3, 3)])
    corners = cKDTree(copies @ geometry.lattice)
    same = 1e-8 * area_of(geometry.lattice) ** 0.5
    while True:
        ends = np.stack([outlines.at(0), outlines.at(1)])
        apart = corners.query(ends, k=_MEETING)[0]  # [end, edge, vertex]
        room = np.where(apart > same, apart, np.inf).min(axis=2).clip(1e-3 * size, size / 2)
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        long = ((apart[..., 0] <= same) & (lengths > (1 + 1e-6) * room)).any(axis=0)
        if not long.any():
            return outlines
        outlines = outlines.halved(long)


def _seeds(outlines: Outlines, size: float) -> Array:
    """Rows of x, y and edge length, away from the outlines.

    Lengths are interpolated between given points, so these let the mesh grow coarse inside.
    """
    samples = np.stack([outlines.at(share) for share in (0, 0.25, 0.5, 0.75, 1)])
    lengths = np.tile(np.linalg.norm(samples[-1] - samples[0], axis=1), len(samples))
    tree = cKDTree(samples.reshape(-1, 2))
    counts = np.ceil(np.linalg.norm(outlines.lattice, axis=1) / size).astype(int)
    seeds, step, farthest = [np.zeros((0, 3))], size, np.inf
    while counts.prod() < 100_000 and step > np.median(lengths):
        grid = np.indices(counts.tolist()).reshape(2, -1).T / counts @ outlines.lattice
        distance, nearest = tree.query(grid)
        chosen = (np.maximum(step, lengths[nearest]) < distance) & (distance <= farthest)
        seeds.append(np.column_stack([grid, np.minimum(lengths[nearest] + distance, size)])[chosen])
        counts, step, farthest = 2 * counts, step / 2, step
    return np.concatenate(seeds)


def _triangulate(outlines: Outlines, size: float) -> tuple[Array, Array, Array]:
    """Points, counterclockwise triangles, and the two points of each edge of the outlines."""
    scale = area_of(outlines.lattice) ** 0.5
    points, ends = outlines.graph()
    lengths = np.linalg.norm(points[ends[:, 1]] - points[ends[:, 0]], axis=1)
    spacing = np.bincount(ends.ravel(), lengths.repeat(2)) / np.bincount(ends.ravel())
    given = np.vstack([np.column_stack([points, spacing]), _seeds(outlines, size)])
    side = outlines.side[outlines.curve]
    order = np.lexsort((outlines.span[:, 0], outlines.curve))
    left, right, bottom, top = ((order[side[order] == index] + 1).tolist() for index in range(4))

    with scratch_model(_OPTIONS | {"Mesh.MeshSizeMax": size / scale}) as gmsh:
        geo, mesher = gmsh.model.geo, gmsh.model.mesh
        for tag, (x, y) in enumerate(points / scale, start=1):
            geo.addPoint(x, y, 0, 0, tag)
        for tag, (start, end) in enumerate((ends + 1).tolist(), start=1):
            geo.addLine(start, end, tag)
            geo.mesh.setTransfiniteCurve(tag, 2)
        loop = geo.addCurveLoop(bottom + right + [-tag for tag in reversed(left + top)])
        surface = geo.addPlaneSurface([loop])
        geo.synchronize()
        if (side < 0).any():
            mesher.embed(1, (np.flatnonzero(side < 0) + 1).tolist(), 2, surface)
        for vector, copies, originals in zip(
            outlines.lattice / scale, (right, top), (left, bottom), strict=True
        ):
            set_periodic(gmsh, 1, copies, originals, vector)
        view = _size_field(gmsh, given * [1, 1, _INWARD] / scale)
        try:
            mesher.generate(2)
        except Exception as error:
            raise SolverError(f"Gmsh failed on this cell ({error}). Try another size.") from None
        finally:
            gmsh.view.remove(view)
        tags, coordinates, _ = mesher.getNodes()
        triangles = mesher.getElementsByType(2)[1].astype(int).reshape(-1, 3)

    meshed = np.full((int(tags.max()) + 1, 2), -1e3)
    meshed[tags.astype(int)] = coordinates.reshape(-1, 3)[:, :2]
    ours = cKDTree(meshed).query(points / scale)[1]
    meshed *= scale
    meshed[ours] = points
    first, second, third = meshed[triangles.T]
    clockwise = cross(second - first, third - first) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return meshed, triangles, ours[ends]


def _size_field(gmsh: ModuleType, given: Array) -> int:
    """A view that sets the edge lengths from rows of x, y and length.

    Left to itself, Gmsh would fill a grain with triangles as small as the binder is thin.
    """
    x, y, length = np.moveaxis(given[Delaunay(given[:, :2]).simplices], 2, 0)
    view, fields = gmsh.view.add("lengths"), gmsh.model.mesh.field
    gmsh.view.addListData(view, "ST", len(x), np.hstack([x, y, 0 * x, length]).ravel())
    field = fields.add("PostView")
    fields.setNumber(field, "ViewTag", view)
    fields.setAsBackgroundMesh(field)
    return view


def _curved(outlines: Outlines, points: Array, triangles: Array, ends: Array) -> tuple[Mesh, Array]:
    """The unlabelled mesh, and for each [element, edge] its curved edge of the outlines, or -1."""
    mesh = Mesh(points[triangles], triangles, triangles[:, 0], (), outlines.lattice, np.zeros(2))
    curved = np.flatnonzero(outlines.is_arc[outlines.curve])
    if not len(curved):
        return mesh, np.full(triangles.shape, -1)
    keys = np.sort(ends[curved], axis=1) @ [len(points), 1]
    wanted = np.sort(triangles[:, reference.EDGES[3]], axis=2) @ [len(points), 1]
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    edge_of = np.where(keys[found] == wanted, curved[found], -1)
    arcs = np.where(edge_of >= 0, outlines.curve[edge_of], -1)
    mesh = replace(mesh, arcs=arcs, ellipses=outlines.frames[outlines.is_arc])
    local = reference.nodes(3, GEOMETRY_DEGREE)
    return replace(mesh, nodes=mesh.at(local) + bend(mesh, local)), edge_of


def _check(mesh: Mesh, fractions: Mapping[Hashable, float]) -> None:
    """The mesh is unfolded, periodic, and gives each phase its area."""
    advice = "Try another size, or move the shapes that nearly touch."
    if mesh.regularity().min() <= -_FLAT:
        raise SolverError(f"Gmsh's mesh of this cell has folded triangles. {advice}")
    for label, share in mesh.fractions.items():
        true = fractions[label]
        if abs(share - true) <= 1e-5 * share + min(1e-6, 0.01 * true + 1e-13):
            continue
        if true < 1e-6:
            raise InputError(
                f"Label {label!r} takes {true:.2g} of the cell, and the mesh gives it {share:.2g}: "
                f"it is too thin to mesh. {THICKEN}"
            )
        raise SolverError(
            f"Gmsh's mesh gives label {label!r} the wrong area, {share:.7g} for {true:.7g}. "
            + advice
        )
    try:
        periodic_pairs(mesh)
    except InputError:
        raise SolverError(f"Gmsh's mesh of this cell is not periodic. {advice}") from None

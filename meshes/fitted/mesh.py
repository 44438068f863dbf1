"""A fitted mesh of a cell."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from meshes.base import BaseCell
from meshes.connectivity import components
from meshes.drawing import colours, finished
from meshes.fitted import element_map, reference
from meshes.fitted.pairing import MATCH_BEFORE_SNAPPING, area_vectors, node_order, translated_facets
from meshes.fitted.topology import edge_keys, facet_corners, ranked, renumbered
from meshes.grids.drawn import drawn_from
from meshes.grids.pixels import PixelGrid, Resolution, labelled
from meshes.grids.rasterize import rasterize
from meshes.grids.regions import HOLE as HOLE
from meshes.grids.regions import Regions
from meshes.lattice import outline, rectangle
from moduli.display import Axes, axes_or_new
from moduli.errors import Array
from moduli.legend import Legend, Placement

Selection = Array | slice | list[int]  # some elements, by mask or by index
_SHAPES = {(3, 2): "triangle", (4, 2): "quadrilateral", (4, 3): "tetrahedron", (8, 3): "hexahedron"}
PER_ELEMENT = ("nodes", "vertices", "phase", "arcs", "zoom", "owner", "orientations")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(BaseCell):
    """Triangles or quadrilaterals, straight or curved, in a parallelogram or another tile.

    Get one from `meshes.read`, `meshes.from_arrays` or `Geometry.mesh`. In 3D it is a
    `VolumeMesh`. What is not meshed is a hole. `labels`, `fractions`, `lattice`, `origin`, `notes`
    and `pixels` are public; the per-element arrays are how the solver sees it.

    >>> from exactcell import disk_array
    >>> round(disk_array(0.5).mesh().fractions[1], 4)
    0.5
    """

    nodes: Array  # [element, node, xy], at the nodes of `reference`
    vertices: Array  # [element, corner], numbers that neighbours share
    phase: Array  # [element], index into labels
    labels: tuple[Hashable, ...]
    lattice: Array
    origin: Array
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)
    ellipses: Array | None = None  # frames of the exact curves
    arcs: Array | None = None  # [element, edge], the ellipse that an edge follows, or -1
    zoom: Array | None = None  # see `grading`
    owner: Array | None = None  # unused, and kept for programs that pass it
    legend: Legend = Legend()
    orientations: Array | None = None  # [element, (w, x, y, z)], which turn each element's phase

    large_arrays = PER_ELEMENT
    description = "the mesh"
    geometry = None
    grid = None

    @property
    def fitted_mesh(self) -> Self:
        return self

    @property
    def placement(self) -> Placement:
        size = self.dimensions
        sides = rectangle(self.lattice) if size == 2 else np.diag(self.lattice)
        return Placement(np.pad(self.origin, (0, 3 - size)), np.eye(size, 3) * sides[:, None])

    def defining_arrays(self) -> list[Array]:
        rotations = [] if self.orientations is None else [self.orientations]
        return [self.lattice, self.nodes, self.phase, *rotations]

    @cached_property
    def overhangs(self) -> bool:
        """Whether it reaches past the flat faces of its lattice's cell, as whole grains do."""
        return bool(
            np.abs(self.in_lattice(self.corner_points) - 0.5).max() > 0.5 + MATCH_BEFORE_SNAPPING
        )

    @cached_property
    def image_facets(self) -> tuple[Array, Array, Array]:
        """The outer facets that are periodic images: their elements and their facets, both as
        [near or far, pair], and the lattice steps [pair, axis] from near to far."""
        element, facet = self.outline()
        places = self.in_lattice(self.facet_points(element, facet))
        size = self.dimensions - 1
        widths = (np.linalg.norm(area_vectors(places), axis=1) / size) ** (1 / size)
        reach = np.minimum(MATCH_BEFORE_SNAPPING, 0.05 * widths)
        if not self.overhangs:  # its faces will be made flat
            is_on_face = np.abs(np.abs(places - 0.5) - 0.5) < MATCH_BEFORE_SNAPPING
            places = np.where(is_on_face.all(axis=1, keepdims=True), np.rint(places), places)
        near, far, steps = translated_facets(places, reach)
        pairs = np.array([near, far])
        return element[pairs], facet[pairs], steps

    @property
    def is_closed(self) -> bool:
        """Whether every outer facet has a periodic image."""
        return bool(self.image_facets[0].size == len(self.outline()[0]))

    @cached_property
    def facet_nodes(self) -> Array:
        """An element's nodes on each of its facets, as [facet, node]."""
        corners = self.reference_nodes(1)[facet_corners(self.corners, self.dimensions),]
        above = self.reference_nodes(self.degree) - corners[:, :1]
        heights = np.einsum("fnx,fx->fn", above, area_vectors(corners))
        return np.nonzero(np.abs(heights) < 1e-9)[1].reshape(len(corners), -1)

    def periodic_classes(self, numbers: Array) -> Array:
        """A class for each of the node `numbers[element, node]`, which periodic images share."""
        element, facet, _ = self.image_facets
        own = self.facet_nodes[facet]  # [near or far, pair, node]
        basis = reference.basis(self.corners, 1, self.reference_nodes(self.degree))
        as_if_flat = basis[own] @ self.corner_points[element]
        near, far = numbers[element[..., None], own]
        far = np.take_along_axis(far, node_order(*as_if_flat), axis=1)
        return components(numbers.max() + 1, near.ravel(), far.ravel())

    @property
    def periodic_axes(self) -> int:
        """Along how many of its lattice's vectors it may repeat."""
        return self.dimensions - 1 if self.legend.free_faces else self.dimensions

    @property
    def shape(self) -> str:
        """The shape of the elements, as Basix names it."""
        return _SHAPES[self.corners, self.dimensions]

    @property
    def corners(self) -> int:
        return self.vertices.shape[1]

    @property
    def grading(self) -> Array | None:
        """The logarithmic maps that grade the corners, as [element, parameter]; see `corners`."""
        return self.zoom

    @property
    def degree(self) -> int:
        """The degree of the geometry."""
        count = self.nodes.shape[1]
        return next(d for d in range(1, 9) if len(self.reference_nodes(d)) == count)

    def reference_nodes(self, degree: int) -> Array:
        return reference.nodes(self.corners, degree, self.dimensions)

    @property
    def area(self) -> float:
        """The area or the volume of the whole cell, holes included."""
        return float(np.linalg.det(self.lattice))

    def at(self, points: Array, cells: Selection = slice(None)) -> Array:
        """Where reference points lie, as [element, point, xy]."""
        basis = reference.basis(self.corners, self.degree, points)
        return element_map.positions(basis, self.nodes[cells])

    def tangents(self, points: Array, cells: Selection = slice(None)) -> Array:
        """Derivatives of `at`, as [element, point, reference direction, xy]."""
        gradients = reference.basis_gradients(self.corners, self.degree, points)
        return element_map.tangents(gradients, self.nodes[cells])

    def determinants(self, points: Array) -> Array:
        """The Jacobians at reference points, as [element, point]."""
        found = np.empty((len(self.nodes), len(points)))
        gradients = reference.basis_gradients(self.corners, self.degree, points)
        step = 1 + 2**14 // len(points)
        for start in range(0, len(found), step):
            some = slice(start, start + step)
            found[some] = element_map.determinants(gradients, self.nodes[some])
        return found

    def regularity(self) -> Array:
        """Each element's least over its greatest Jacobian: 1 if straight, below 0 if folded."""
        values = self.determinants(self.reference_nodes(2 * self.degree))
        return values.min(axis=1) / np.maximum(np.abs(values).max(axis=1), np.finfo(float).tiny)

    @cached_property
    def cell_areas(self) -> Array:
        """The area or the volume of each element."""
        count = self.dimensions * self.degree // 2 + 1
        points, weights = reference.gauss_rule(self.corners, count, self.dimensions)
        return self.determinants(points) @ weights

    @property
    def fractions(self) -> dict[Hashable, float]:
        """The share of the cell's area that each label takes. Unmeshed holes take the rest."""
        areas = np.bincount(self.phase, self.cell_areas, minlength=len(self.labels))
        return dict(zip(self.labels, (areas / self.area).tolist(), strict=True))

    @cached_property
    def edges(self) -> Array:
        """Edge numbers as [element, edge]. The two elements at an edge share its number."""
        return ranked(edge_keys(self.vertices[:, reference.EDGES[self.corners]]))

    @property
    def facets(self) -> Array:
        """Facet numbers as [element, facet], which neighbours share. In 2D, the edges."""
        return self.edges

    @cached_property
    def facet_vertices(self) -> Array:
        """Vertex numbers as [element, facet, corner]. In 3D, counterclockwise from outside."""
        return self.vertices[:, facet_corners(self.corners, self.dimensions)]

    @cached_property
    def corner_points(self) -> Array:
        """The positions of the corners, as [element, corner, axis]."""
        is_corner = np.isin(self.reference_nodes(self.degree), (0, 1)).all(axis=1)
        return self.nodes[:, np.flatnonzero(is_corner)]

    def outline(self, kept: Array | None = None) -> tuple[Array, Array]:
        """The facets that just one of the `kept` elements has, as that element and its facet."""
        if kept is None:
            is_free = np.bincount(self.facets.ravel())[self.facets] == 1
        else:
            uses = np.bincount(self.facets[kept].ravel(), minlength=self.facets.max() + 1)
            is_free = (uses[self.facets] == 1) & kept[:, None]
        element, facet = np.nonzero(is_free)
        return element, facet

    def facet_points(self, element: Array, facet: Array) -> Array:
        """The corners of some facets, as [facet, corner, axis]."""
        corners = facet_corners(self.corners, self.dimensions)[facet]
        return self.corner_points[element[:, None], corners]

    def in_lattice(self, positions: Array) -> Array:
        """Positions [..., axis] in lattice coordinates, which run from 0 to 1 across the cell."""
        return (positions - self.origin) @ np.linalg.inv(self.lattice)

    def number(self, points: Array) -> Array:
        """Number the geometry's nodes at reference `points`, as [element, node].

        Neighbours agree on the nodes that they share. Unknowns are numbered by DOLFINx.
        """
        on_edges = reference.on_edges(self.corners, points)
        per_edge = on_edges.shape[1] - 2
        vertices = renumbered(self.vertices)
        numbers = np.empty((len(vertices), len(points)), dtype=np.int64)
        count = int(vertices.max()) + 1
        steps = np.arange(per_edge)
        for edge, (start, end) in enumerate(reference.EDGES[self.corners]):
            numbers[:, on_edges[edge, [0, -1]]] = vertices[:, [start, end]]
            if per_edge:
                forward = (vertices[:, start] < vertices[:, end])[:, None]
                first = count + per_edge * self.edges[:, edge, None]
                numbers[:, on_edges[edge, 1:-1]] = first + np.where(forward, steps, steps[::-1])
        inner = np.setdiff1d(np.arange(len(points)), on_edges)
        if len(inner):
            count += per_edge * (int(self.edges.max()) + 1)
            numbers[:, inner] = count + np.arange(numbers[:, inner].size).reshape(-1, len(inner))
        return numbers

    def take(self, cells: Array) -> Self:
        """The mesh of some elements, by mask or by index."""
        taken = {n: getattr(self, n)[cells] for n in PER_ELEMENT if getattr(self, n) is not None}
        return replace(self, **taken)

    def raised_to(self, degree: int) -> Self:
        """The same geometry, described by polynomials of at least that degree."""
        if degree <= self.degree:
            return self
        return replace(self, nodes=self.at(self.reference_nodes(degree)))

    def straight_pieces(self, cuts: int) -> Array:
        """Each element as small straight triangles: [element, piece, corner, xy]."""
        pieces = reference.subdivision(self.corners, cuts)
        if self.corners == 4:
            pieces = np.concatenate([pieces[:, :3], pieces[:, [0, 2, 3]]])
        return self.at(reference.nodes(self.corners, cuts))[:, pieces]

    def simplices(self) -> Array:
        """Its `straight_pieces` from the cell's corner. Curved elements are cut finely."""
        return self.straight_pieces(1 if self.degree == 1 else 3 * self.degree) - self.origin

    def elements_at(self, n: Resolution) -> Array:
        """The element at the centre of each of `pixels(n)`, or -1 in a hole."""
        triangles = self.simplices()
        owner = np.arange(len(triangles)).repeat(triangles.shape[1])
        return rasterize(triangles.reshape(-1, 3, 2), owner, self.lattice, n, hole=-1)

    def pixels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n grid (or rows x columns) by pixel centre. Holes get the label "void"."""
        return self._drawn(self.elements_at(n), rectangle(self.lattice))

    def _drawn(self, element: Array, sides: Array) -> Array | PixelGrid:
        """The grid that shows those elements, and fills a box with those sides."""
        index = np.append(self.phase, len(self.labels))[element]
        labels, legend = self.labels, self.legend
        if element.min() < 0:
            labels, legend = (*labels, HOLE), replace(legend, voids=(HOLE,))
        rotations = None if self.orientations is None else self.orientations[element]
        grid = labelled(index, labels, self.aliases, sides, legend, rotations)
        return drawn_from(Regions(self, sides), grid, of_mesh=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the labels on Matplotlib axes, which are returned."""
        from matplotlib.collections import PolyCollection

        ax = axes_or_new(ax)
        local = reference.nodes(self.corners, self.degree)
        edges = reference.on_edges(self.corners, local)
        around = (
            [edges[2], edges[0], edges[1, ::-1]]
            if self.corners == 3
            else [edges[0], edges[2], edges[3, ::-1], edges[1, ::-1]]
        )
        faces = colours(len(self.labels))[self.phase]
        lines = {"edgecolors": "#00000060" if len(faces) < 20_000 else "face", "linewidths": 0.3}
        ax.add_collection(
            PolyCollection(self.nodes[:, np.concatenate(around)], facecolors=faces, **lines)
        )
        ax.fill(*(self.origin + outline(self.lattice)).T, fill=False, linewidth=0.8)
        return finished(ax, self.labels)

    @property
    def content(self) -> str:
        """The elements in words, such as "1,200 triangles of degree 2"."""
        kind = f"{self.shape}s".replace("hedrons", "hedra")
        return f"{len(self.nodes):,} {kind} of degree {self.degree}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.content}, labels={self.labels})"


AnyMesh = TypeVar("AnyMesh", bound=Mesh)


def pixel_mesh(grid: PixelGrid) -> Mesh:
    """One rectangle for each pixel, row by row from the bottom left."""
    rows, columns = grid.shape
    row, column = np.divmod(np.arange(rows * columns), columns)
    corners = np.column_stack([column, row])[:, None] + reference.powers(4, 1)
    rotations = grid.orientations
    return Mesh(
        nodes=corners * np.array([1.0, grid.aspect]),
        vertices=corners[..., 1] * (columns + 1) + corners[..., 0],
        phase=grid.index[::-1].ravel(),
        labels=grid.labels,
        lattice=grid.lattice,
        origin=np.zeros(2),
        aliases=grid.aliases,
        legend=grid.legend,
        orientations=None if rotations is None else rotations[::-1].reshape(-1, 4),
    )

"""What every kind of cell can answer, so that no other package asks for a cell's type."""

import sys
from collections.abc import Collection, Hashable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from meshes.base import BaseCell
from meshes.fitted.mesh import Mesh
from meshes.grids.pixels import PixelGrid, Resolution
from meshes.grids.regions import Regions
from meshes.lattice import rectangle
from meshes.shapes.volume.implicit import Implicit
from moduli.display import Axes
from moduli.errors import Array, InputError
from moduli.legend import Labelled, Placement


class Drawable(Protocol):
    """What can be drawn as a grid: any cell, or an implicit surface.

    At most one of `geometry`, `fitted_mesh` and `grid` is not None. It is the cell itself, for
    code that works on that description alone. A distributed mesh and a surface have none.
    """

    @property
    def dimensions(self) -> int: ...

    @property
    def lattice(self) -> Array:
        """The cell's vectors, as [vector, xyz]."""

    @property
    def geometry(self) -> "Shapes | None":
        """The exact shapes, which can be meshed as finely as needed."""

    @property
    def fitted_mesh(self) -> Mesh | None:
        """The elements that it was given as."""

    @property
    def grid(self) -> PixelGrid | None:
        """The pixels or voxels that it was given as."""

    @property
    def placement(self) -> Placement | None:
        """Where its `pixels` lie in the coordinates of its file, if that is known."""

    def pixels(self, n: Resolution) -> Array | PixelGrid:
        """A grid with each pixel's or voxel's label at its centre."""


class Cell(Drawable, Labelled, Protocol):
    """A unit cell: shapes, a mesh or a grid, in 2D or 3D. `BaseCell` has the usual answers.

    Under MPI, rank 0 alone holds the `large_arrays`. What reads them must run there: `fractions`,
    `pixels`, `plot`, `defining_arrays` and `with_turned_labels`.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading dropped, assumed or changed."""

    @property
    def content(self) -> str:
        """What it consists of, such as "12 shapes"."""

    @property
    def large_arrays(self) -> tuple[str, ...]:
        """The names of its dataclass fields that grow with its size."""

    @property
    def is_distributed(self) -> bool:
        """Whether each rank holds a share of it. Then `pixels` and `plot` are collective."""

    @property
    def grades_corners(self) -> bool:
        """Whether its mesh is made for it, with elements that are graded toward the corners."""

    @property
    def is_smooth(self) -> bool:
        """Whether it is known to have no edge in 3D that would need refining."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the labels on Matplotlib axes, which are returned."""

    def defining_arrays(self) -> list[Array]:
        """Arrays that tell its geometry from another cell's, for checksums."""

    def with_turned_labels(self) -> "Cell":
        """The same with a label for each phase in each of its orientations, and no orientations."""

    def gathered(self) -> "Cell":
        """The same, held whole by rank 0. Collective if it `is_distributed`."""


class Shapes(Cell, Protocol):
    """A cell of exact shapes in a background."""

    @property
    def shapes(self) -> Sequence[Any]:
        """Its ellipses and polygons, or its 3D shapes."""

    @property
    def count(self) -> int:
        """The number of shapes, which is known without building them."""

    @property
    def background(self) -> Hashable: ...

    def mesh(self, size: float | None = None, *, keep_window: bool = False) -> Mesh: ...

    def first_mesh(
        self,
        tolerance: float,
        keep_window: bool,
        voids: Collection[Hashable],
        is_plate: bool = False,
    ) -> Mesh:
        """The mesh that refinement to `tolerance` starts from. It may leave out the `voids`.

        A plate's keeps its window's top and bottom, and has sides that match.
        """

    def geometry_error(self, mesh: Mesh) -> float:
        """An estimate of the relative change in the moduli from the shapes to their mesh."""


CellLike = Cell | Implicit | ArrayLike  # an array of labels is a grid


def as_cell(given: object) -> Cell:
    """A cell as it is, and an array of labels or an implicit surface as a grid."""
    if isinstance(given, BaseCell):
        return given  # type: ignore[return-value]
    if isinstance(given, Implicit):
        return given.chosen_grid
    if dolfinx_mesh_in(given) is not None:
        raise InputError(
            "This function does not take a DOLFINx mesh, whose elements are shared out among "
            "ranks. Give the mesh as read(path) or from_arrays(...)."
        )
    if hasattr(given, "function_space"):
        raise InputError("A DOLFINx function of labels goes with its mesh: give (mesh, function).")
    return PixelGrid.of(given)  # type: ignore[arg-type]


def dolfinx_mesh_in(given: object) -> Any:
    """`given` if it is a DOLFINx mesh, or the mesh that comes first in it, or else None."""
    first = given[0] if isinstance(given, tuple | list) and given else given
    module = sys.modules.get("dolfinx.mesh")  # whoever has such a mesh has imported this
    return first if module is not None and isinstance(first, module.Mesh) else None


def shapes_behind(cell: Cell) -> Shapes | None:
    """The cell's own shapes, or those that its grid was drawn from. Only rank 0 knows those."""
    source = cell if cell.legend.drawing is None else cell.legend.drawing.source
    return as_cell(source).geometry if isinstance(source, BaseCell) else None


def frame_of(cell: Cell) -> tuple[Array, Array]:
    """The corner and the matrix that take the places of its fields to the user's. On rank 0.

    A grid has the lengths of its file, or of the shapes that it was drawn from, or else its own.
    """
    size, sides = cell.dimensions, np.diag(cell.lattice)
    if cell.grid is None:
        return np.zeros(size), np.eye(size)
    source = getattr(cell.legend.drawing, "source", None)
    source = getattr(source, "mesh", None) if isinstance(source, Regions) else source
    if (placement := cell.placement or getattr(source, "placement", None)) is not None:
        return placement.corner[:size], placement.edges[:, :size] / sides[:, None]
    if source is None:
        return np.zeros(size), np.eye(size)
    whole = rectangle(source.lattice) if size == 2 else np.diag(source.lattice)
    return np.zeros(size), np.diag(whole / sides)

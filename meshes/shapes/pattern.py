"""Which label lies where in a periodic pattern of shapes."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from meshes import lattice as lattices
from meshes.base import BaseCell
from meshes.drawing import colours, finished
from meshes.plane import on_ellipse
from meshes.shapes.painting import Scene
from meshes.shapes.plane_primitives import Ellipse, Label, Pair, Polygon, Shape, is_copy
from meshes.shapes.volume_primitives import Ellipsoid
from moduli.display import Axes, axes_or_new
from moduli.errors import Array, InputError
from moduli.legend import Legend

MAX_SHAPES = 20_000


class BaseShapes(BaseCell):
    """What cells of shapes share, in 2D and 3D."""

    shapes: tuple[Any, ...]
    lattice: Array
    aliases: Mapping[Hashable, Hashable] = {}
    legend = Legend()
    orientations: Array | None = None  # [shape, (w, x, y, z)], which turn each shape's phase
    fitted_mesh = None
    grid = None

    @property
    def geometry(self) -> Self:
        return self

    @property
    def count(self) -> int:
        return len(self.shapes)

    @property
    def content(self) -> str:
        return f"{len(self.shapes):,} shapes"

    def defining_arrays(self: Any) -> list[Array]:
        places = [
            self.labels.index(shape.label) if shape.label in self.labels else -1
            for shape in self.shapes
        ]
        # A round shape's hull is a box, which tells neither its kind nor which way it leans.
        kinds = np.array([type(shape).__name__ for shape in self.shapes], dtype="S").view(np.uint8)
        axes = [shape.frame for shape in self.shapes if type(shape) is Ellipse]
        axes += [shape.axes for shape in self.shapes if type(shape) is Ellipsoid]
        hulls = [shape.hull for shape in self.shapes]
        return [self.lattice, np.array(places), kinds, *hulls, *axes]


class Pattern(BaseShapes):
    """Shapes in a background, repeated on a lattice. A later shape covers an earlier one."""

    shapes: tuple[Shape, ...]
    description = "the shapes"

    def __init__(
        self,
        shapes: Iterable[Shape],
        lattice: str | ArrayLike = "square",
        background: Label = 0,
        *,
        overlap: bool = False,
    ) -> None:
        self.shapes = tuple(shapes)
        if not all(isinstance(shape, Ellipse | Polygon) for shape in self.shapes):
            raise InputError("shapes must be a list of Disk, Ellipse and Polygon, or of 3D shapes.")
        if len(self.shapes) > MAX_SHAPES:
            raise InputError(f"A cell takes at most {MAX_SHAPES:,} shapes. Use a smaller cell.")
        self.lattice = lattices.as_lattice(lattice)
        self.background = background
        self.overlap = overlap
        self._relate()

    def _relate(self) -> None:
        """Drop the listed copies, and find which shapes lie in which, and which meet."""
        around: dict[int, Label] = dict.fromkeys(range(len(self.shapes)), self.background)
        # Shapes whose outlines meet: the earlier, the later, and the later's shift.
        self.contacts: list[tuple[Shape, Shape, Array]] = []
        self.clash = ""
        for i, j, shift in self._near_pairs():
            earlier, later = self.shapes[i], self.shapes[j]
            if i not in around or j not in around:
                continue
            if i < j and earlier.label == later.label and is_copy(earlier, later, shift, 1e-6):
                del around[j]
                self.contacts = [
                    contact
                    for contact in self.contacts
                    if contact[1] is not later or contact[1] is earlier
                ]
                self.clash = self.clash if self.contacts else ""
            elif (relation := Pair(earlier, later, shift).relation) == "nested":
                around[j] = earlier.label
            elif relation == "overlapping":
                self.contacts.append((earlier, later, shift))
                other = "its own periodic image" if i == j else f"shape {i} ({earlier})"
                self.clash = self.clash or f"Shape {j} ({later}) overlaps or touches {other}."
        if copies := len(self.shapes) - len(around):
            self.shapes = tuple(self.shapes[kept] for kept in around)
            self.legend = Legend(
                (f"{copies} of the shapes are periodic copies of others, and count once.",)
            )
        shares: dict[Hashable, float] = {self.background: 1.0}
        for shape, outside in zip(self.shapes, around.values(), strict=True):
            share = shape.area / lattices.area_of(self.lattice)
            shares[shape.label] = shares.get(shape.label, 0.0) + share
            shares[outside] -= share
        # The shares hold where no shapes meet.
        self._shares = {label: x for label, x in shares.items() if x > 1e-12 or self.contacts}
        self.labels = tuple(self._shares)

    def _near_pairs(self) -> Iterator[tuple[int, int, Array]]:
        """Each earlier and later shape, with each shift that brings their boxes together."""
        if not self.shapes:
            return
        inverse = np.linalg.inv(self.lattice)
        low, high = (
            np.array([pick(shape.hull @ inverse, axis=0) for shape in self.shapes])
            for pick in (np.min, np.max)
        )
        if (high - low).max() > 20:
            vast = self.shapes[(high - low).max(axis=1).argmax()]
            raise InputError(f"{vast} spans over 20 cells. Check the units of the lattice.")
        for j, later in enumerate(self.shapes):
            in_reach = np.ceil(low[: j + 1] - high[j] - 1e-6) <= high[: j + 1] - low[j] + 1e-6
            for i in np.flatnonzero(in_reach[:, 0] & in_reach[:, 1]).tolist():
                for shift in lattices.translations(self.lattice, later.hull, self.shapes[i].hull):
                    if i != j or shift.any():
                        yield i, j, shift

    def phase_at(self, points: Array) -> Array:
        """The index into `labels` at each point."""
        scene = self._scene(points.min(axis=0), points.max(axis=0))
        index = np.array([self._index(label) for label in scene.labels])
        return index[scene.phase[scene.image_at(points)]]

    def _scene(self, low: Array, high: Array) -> Scene:
        return Scene(self.shapes, self.lattice, self.background, low, high)

    def images(self, window: Array) -> list[tuple[Shape, Array]]:
        """Each shape with every lattice shift that may bring it into a window, in order."""
        return [
            (shape, shift)
            for shape in self.shapes
            for shift in lattices.translations(self.lattice, shape.hull, window)
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the labels on Matplotlib axes, which are returned."""
        ax = axes_or_new(ax)
        frame = ax.fill(*lattices.outline(self.lattice).T, fill=False, linewidth=0.8, zorder=3)[0]
        ax.set_autoscale_on(False)
        low = frame.get_xy().min(axis=0)
        high = frame.get_xy().max(axis=0)
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        palette = colours(len(self.labels))
        turn = np.linspace(0, 2 * np.pi, 100)
        layers = [(frame.get_xy(), self.background)] + [
            (
                shift
                + (on_ellipse(shape.frame, turn) if isinstance(shape, Ellipse) else shape.hull),
                shape.label,
            )
            for shape, shift in self.images(frame.get_xy())
        ]
        for points, label in layers:
            ax.fill(*points.T, color=palette[self._index(label)], linewidth=0)[0].set_clip_path(
                frame
            )
        return finished(ax, self.labels)

    def _index(self, label: Hashable) -> int:
        # A label that is wholly covered is painted over, so any index serves.
        return self.labels.index(label) if label in self.labels else 0

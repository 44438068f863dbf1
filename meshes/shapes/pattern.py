"""Which label lies where in a periodic pattern of shapes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes import lattice as lattices
from meshes.drawing import Drawn, colours, finished
from meshes.plane import on_ellipse
from meshes.shapes.primitives import Ellipse, Label, Pair, Polygon, Shape
from moduli.display import axes_or_new
from moduli.errors import Array, InputError
from moduli.legend import Legend

MAX_SHAPES = 20_000


class Pattern(Drawn):
    """Shapes in a background, repeated on a lattice. A later shape covers an earlier one."""

    aliases: Mapping[Hashable, Hashable] = {}
    legend = Legend()

    def __init__(
        self, shapes: Iterable[Shape], lattice: str | ArrayLike = "square", background: Label = 0
    ) -> None:
        self.shapes = tuple(shapes)
        if not all(isinstance(shape, Ellipse | Polygon) for shape in self.shapes):
            raise InputError("shapes must be a list of Disk, Ellipse and Polygon.")
        if len(self.shapes) > MAX_SHAPES:
            raise InputError(f"A cell takes at most {MAX_SHAPES:,} shapes. Use a smaller cell.")
        self.lattice = lattices.as_lattice(lattice)
        self.background = background
        area = lattices.area_of(self.lattice)
        shares: dict[Hashable, float] = {background: 1.0}
        for shape, around in zip(self.shapes, self._surroundings(), strict=True):
            shares[shape.label] = shares.get(shape.label, 0.0) + shape.area / area
            shares[around] -= shape.area / area
        self.fractions = {label: share for label, share in shares.items() if share > 1e-12}
        self.labels = tuple(self.fractions)

    def phase_at(self, points: Array) -> Array:
        """The index into `labels` at each point."""
        index = np.full(len(points), self._index(self.background))
        for shape, shift in self.images(lattices.box(points.min(axis=0), points.max(axis=0))):
            low, high = shape.hull.min(axis=0) + shift, shape.hull.max(axis=0) + shift
            near = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
            index[near[shape.contains(*(points[near] - shift).T)]] = self._index(shape.label)
        return index

    def images(self, window: Array) -> list[tuple[Shape, Array]]:
        """Each shape with every lattice shift that may bring it into a window, in order."""
        return [
            (shape, shift)
            for shape in self.shapes
            for shift in lattices.translations(self.lattice, shape.hull, window)
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the labels on Matplotlib axes, which are returned."""
        ax = axes_or_new(ax)
        frame = ax.fill(*lattices.outline(self.lattice).T, fill=False, linewidth=0.8, zorder=3)[0]
        ax.set_autoscale_on(False)
        low, high = frame.get_xy().min(axis=0), frame.get_xy().max(axis=0)
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        palette, turn = colours(len(self.labels)), np.linspace(0, 2 * np.pi, 100)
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

    def _index(self, label: Label) -> int:
        # A label that is wholly covered is painted over, so any index serves.
        return self.labels.index(label) if label in self.fractions else 0

    def _surroundings(self) -> list[Label]:
        """The label just outside each shape. Refuses shapes that overlap."""
        inverse = np.linalg.inv(self.lattice)
        low = np.array([(shape.hull @ inverse).min(axis=0) for shape in self.shapes])
        high = np.array([(shape.hull @ inverse).max(axis=0) for shape in self.shapes])
        around = [self.background] * len(self.shapes)
        for j, later in enumerate(self.shapes):
            if (high[j] - low[j]).max() > 20:
                raise InputError(f"{later} spans over 20 cells. Check the units of the lattice.")
            in_reach = np.ceil(low[: j + 1] - high[j] - 1e-6) <= high[: j + 1] - low[j] + 1e-6
            for i in np.flatnonzero(in_reach.all(axis=1)):
                earlier = self.shapes[i]
                for shift in lattices.translations(self.lattice, later.hull, earlier.hull):
                    if i == j and not shift.any():
                        continue
                    relation = Pair(earlier, later, shift).relation
                    if relation == "overlapping":
                        other = "its own periodic image" if i == j else f"shape {i} ({earlier})"
                        raise InputError(
                            f"Shape {j} ({later}) overlaps or touches {other}. Move or shrink it; "
                            "to nest one shape in another, list the outer one first."
                        )
                    if relation == "nested":
                        around[j] = earlier.label
        return around

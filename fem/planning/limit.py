"""The yield stresses of a limit analysis, and the grids that hold them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fem.options import LimitOptions
from fem.planning.faces import GridNotes, reflected_grid
from fem.problem.boundary import Boundary
from fem.root_cell import kept_on_root
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from meshes.grids.pixels import indexed
from meshes.shapes.extremes import extremes, sides_of
from moduli import InputError, Material
from moduli.errors import Array, listing
from moduli.materials.plasticity import Plasticity

_RESOLUTION = {2: 256, 3: 48}
_MAX_CONTRAST = 1e4  # the iteration is in single precision


def yield_stresses(
    labels: Sequence[Hashable], materials: Sequence[Material]
) -> tuple[Array, tuple[str, ...]]:
    """Each phase's, which is 0 for a void, and notes."""
    found, hardening, both = [], [], []
    for label, material in zip(labels, materials, strict=True):
        law, strength = material.law, material.strength
        if material.is_void:
            found.append(0.0)
        elif isinstance(law, Plasticity) and law.is_von_mises:
            found.append(law.stresses[0])
            hardening += [label] if law.kinematic or law.slopes.any() else []
            both += [] if strength is None else [label]
        elif law is None and strength is not None and strength.criterion == "von_mises":
            found.append(strength.tension[0])
        else:
            raise InputError(
                f"A limit load is for von Mises phases and voids, and phase {label!r} is neither. "
                "Give it a yield stress that is the same in compression. For a phase that should "
                "not yield, give 100 times that of the others."
            )
    stresses = np.array(found)
    if not stresses.any():
        raise InputError("Every phase in the cell is void. Give at least one a solid material.")
    if (contrast := stresses.max() / stresses[stresses > 0].min()) > _MAX_CONTRAST:
        raise InputError(
            f"The yield stresses differ by {contrast:.0e} times, and a limit load takes up to "
            f"{_MAX_CONTRAST:,.0f}. Make the weakest phase a void, or the strongest weaker."
        )
    notes = {
        "hardens. The limit load is for its first yield, so the cell may carry more": hardening,
        "has a yield stress and a strength. The limit load takes the yield stress": both,
    }
    return stresses, tuple(
        f"Phase {listing(map(repr, own))} {words}." for words, own in notes.items() if own
    )


@dataclass(frozen=True)
class Side:
    """The grid of one bound, with the yield stress of each of its labels."""

    grid: PixelGrid
    strengths: Array
    subdivisions: int = 1


class Grids:
    """A cell on ever finer grids. Its shapes lie between their weakest and strongest voxels."""

    def __init__(self, comm: Comm, cell: Cell, strengths: Array, options: LimitOptions) -> None:
        self._comm, self._shapes, self._grid = comm, cell.geometry, cell.grid
        self._strengths, self.notes = strengths, tuple[str, ...]()
        if (grid := cell.grid) is not None:
            if options.resolution is not None:
                raise InputError("resolution is for shapes. To subdivide a grid, give a tolerance.")
            self.notes = GridNotes.of(comm, grid, Boundary.alike(options.boundary)).all
            if options.boundary == "mirror":
                self._grid = kept_on_root(comm, lambda: reflected_grid(_bare(grid), []))
            else:
                self._grid = kept_on_root(comm, partial(_bare, grid))
            self._first = np.array(self._grid.shape, dtype=float)
        elif cell.geometry is None:
            raise InputError(
                "A limit load takes shapes, pixels and voxels, and not a mesh. Pass "
                "mesh.pixels(n): the bracket is then for that grid."
            )
        elif options.boundary == "mirror":
            raise InputError('boundary="mirror" takes a limit load on grids. Pass cell.pixels(n).')
        else:
            sides = sides_of(cell.geometry)[::-1]
            side = options.resolution or _RESOLUTION[len(sides)]
            self._first = side * sides / sides.prod() ** (1 / len(sides))

    def counts(self, zoom: float) -> tuple[int, ...]:
        """The shape of the grid that is so many times as fine as the first."""
        return tuple(max(1, round(zoom * count)) for count in self._first)

    def finer(self, zoom: float, wanted: float, most_voxels: float) -> float | None:
        """The zoom after this one that is nearest to the `wanted`, if any is small enough."""
        most = (most_voxels / self._first.prod()) ** (1 / len(self._first)) + 1e-9
        if self._shapes is None:
            wanted, most = math.ceil(wanted), math.floor(most)
        return min(wanted, most) if min(wanted, most) > 1.05 * zoom else None

    def sides(self, zoom: float) -> tuple[Side, Side]:
        """That of the lower bound, and that of the upper one. Collective."""
        if (shapes := self._shapes) is None:
            assert self._grid is not None
            return (Side(self._grid, self._strengths, int(zoom)),) * 2
        counts = self.counts(zoom)

        @cache
        def both() -> list[PixelGrid]:
            values = dict(zip(shapes.labels, self._strengths.tolist(), strict=True))
            width, height, *rest = sides_of(shapes) / counts[::-1]
            depth = rest[0] / width if rest else 1.0
            arrays = extremes(shapes, counts, values)
            return [PixelGrid(*indexed(own), height / width, depth=depth) for own in arrays]

        weakest = kept_on_root(self._comm, lambda: both()[0])
        strongest = kept_on_root(self._comm, lambda: both()[1])
        return Side(weakest, np.array(weakest.labels)), Side(strongest, np.array(strongest.labels))


def _bare(grid: PixelGrid) -> PixelGrid:
    """A von Mises phase is the same in any orientation."""
    return replace(grid, orientations=None)

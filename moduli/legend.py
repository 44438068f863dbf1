"""What a cell knows of its labels, beside where they lie."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from moduli.errors import Array

UNINDEXED = "unindexed"  # the label of points that EBSD could not index


@dataclass(frozen=True, eq=False)
class Placement:
    """A cell's low `corner` and its `edges[axis, xyz]`, in the coordinates of its file.

    `unit` is that of those, if the file names one.
    """

    corner: Array
    edges: Array
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Legend:
    """`notes` say what reading dropped, assumed or changed. A name in `groups` stands for several
    labels, and `turns` rotate a label's material. `suggested` holds what the file itself says
    of [phases] and [solve], as the tables of a case file. `scan` keeps the grey values behind
    labels that came from a threshold. With `grey`, the labels are themselves grey values. Labels
    in `voids` are void unless the user names them. `drawing` tells of the shapes that a grid was
    drawn from. The phases of `fibres` are turned so that their axis 3 lies along a fibre.
    `placement` is where a grid's file has it. `fibre_axes` gives the local axis, from 1, that a
    deck's own orientations lay along the fibres of a label.
    `gathered_because` says why a DOLFINx mesh was not solved where it lay. A mesh with
    `shifted_axes` holds another window on its shapes, moved along those, from 0. One with
    `free_faces` is a plate's, and does not repeat along that axis. `remarks` are notes that
    deserve no warning."""

    notes: tuple[str, ...] = ()
    groups: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    turns: Mapping[Hashable, Array] = field(default_factory=dict)
    suggested: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    scan: Any = None
    grey: bool = field(default=False, repr=False)
    voids: tuple[Hashable, ...] = field(default=(), repr=False)
    drawing: Any = field(default=None, repr=False)
    fibres: tuple[Hashable, ...] = field(default=(), repr=False)
    placement: Placement | None = field(default=None, repr=False)
    fibre_axes: Mapping[Hashable, int] = field(default_factory=dict, repr=False)
    gathered_because: str = field(default="", repr=False)
    shifted_axes: tuple[int, ...] = field(default=(), repr=False)
    free_faces: bool = field(default=False, repr=False)
    remarks: tuple[str, ...] = field(default=(), repr=False)

    def drawing_notes(self) -> tuple[str, ...]:
        """What a grid gets wrong of the shapes or the mesh that it was drawn from."""
        return () if self.drawing is None else self.drawing.notes

    def noting(self, *notes: str) -> "Legend":
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))


class Named(Protocol):
    """Labels, and the other names that they go by."""

    @property
    def labels(self) -> tuple[Hashable, ...]: ...

    @property
    def aliases(self) -> Mapping[Hashable, Hashable]: ...

    @property
    def legend(self) -> Legend: ...


class Labelled(Named, Protocol):
    """Any kind of cell, as far as its phases are concerned."""

    @property
    def fractions(self) -> dict[Hashable, float]: ...

    @property
    def lattice(self) -> Array: ...

    @property
    def description(self) -> str:
        """How a result names it, such as "the mesh"."""

    @property
    def orientations(self) -> Array | None:
        """Quaternions [..., (w, x, y, z)] that rotate the phase of each voxel, element or shape."""

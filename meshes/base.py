"""The answers to `meshes.cell.Cell` that most kinds of cell share."""

from typing import Self

from moduli import display
from moduli.display import Axes
from moduli.legend import Labelled, Legend, Placement


class BaseCell:
    """Every kind of cell derives from this. A notebook shows one by its `plot`."""

    legend: Legend
    large_arrays: tuple[str, ...] = ()
    grades_corners = False
    is_distributed = False

    @property
    def dimensions(self: Labelled) -> int:
        return len(self.lattice)

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading dropped, assumed or changed."""
        return (*self.legend.remarks, *self.legend.notes)

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def placement(self) -> Placement | None:
        return None

    def gathered(self) -> Self:
        return self

    def with_turned_labels(self) -> Self:
        return self

    def plot(self, ax: Axes | None = None) -> Axes:
        raise NotImplementedError

    def _repr_png_(self) -> bytes:
        figure, (panel,) = display.panels(1, 1, (5.5, 4))
        self.plot(panel)
        return display.png(figure, dpi=90)

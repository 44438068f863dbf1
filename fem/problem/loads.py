"""What each load of a cell problem is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from moduli.errors import Array


@dataclass(frozen=True)
class Load:
    """A unit load.

    Attributes:
        kind: a mean "strain" (a mean gradient, in conduction), a plate's "curvature", a
            "combination" of those, a "temperature" rise, or the phases' "eigenstrain". The last
            two are free strains, and come after the others.
        place: its row and column in the energy matrix of the tensor that the problem serves.
    """

    kind: Literal["strain", "curvature", "combination", "temperature", "eigenstrain"]
    place: int

    @property
    def is_free_strain(self) -> bool:
        return self.kind in ("temperature", "eigenstrain")


@dataclass(frozen=True, eq=False)
class Bending:
    """What a plate's curvatures add to the strain: `strains[row, load]` times the `level`.

    `tractions[axis of the plate, 3, 6]` takes a stress to the force on a section across that axis.
    """

    strains: Array
    middle: float  # along the cell's last axis
    spread: float  # the root mean square height over the thickness
    tractions: Array

    def level(self, heights: Array) -> Array:
        return (heights - self.middle) / self.spread


def mean_strains(places: Iterable[int]) -> list[Load]:
    return [Load("strain", place) for place in places]


def free_loads(names: Iterable[str], strains: int) -> list[Load]:
    """The loads of the free strains with those tensors' names, after so many mean strains."""
    return [
        Load("eigenstrain" if name == "eigenstrain" else "temperature", place)
        for place, name in enumerate(names, strains)
    ]


def combinations(count: int) -> list[Load]:
    return [Load("combination", place) for place in range(count)]

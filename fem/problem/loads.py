"""What each load of a cell problem is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Load:
    """A unit load.

    Attributes:
        kind: a mean "strain" (a mean gradient, in conduction), a "temperature" rise, or a
            "combination" of mean strains.
        place: its row and column in the energy matrix of the tensor that the problem serves.
    """

    kind: Literal["strain", "temperature", "combination"]
    place: int


def mean_strains(places: Iterable[int]) -> list[Load]:
    return [Load("strain", place) for place in places]


def temperature_after(strains: int) -> Load:
    """The load that follows a tensor's mean strains."""
    return Load("temperature", strains)


def combinations(count: int) -> list[Load]:
    return [Load("combination", place) for place in range(count)]

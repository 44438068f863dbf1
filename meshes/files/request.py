"""What the user asks of a file, beside its name."""

from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from meshes.grids.segmenting import Recipe
from moduli.errors import InputError

# Those that any picture or volume takes.
KEYWORDS = (
    *("threshold", "levels", "despeckle", "colours", "grey"),
    *("lattice", "field", "crop", "slice", "spacing"),
    *("orientations", "convention", "unindexed"),
)


@dataclass(frozen=True, kw_only=True)
class Request(Recipe):
    """The keywords of `read`."""

    lattice: ArrayLike | None = None
    field: str | None = None
    crop: ArrayLike | None = None
    slice: int | None = None
    shape: ArrayLike | None = None
    dtype: DTypeLike | None = None
    spacing: ArrayLike | None = None
    table: str | None = None
    radius: float | None = None
    orientations: Any = None
    convention: str | None = None
    unindexed: str | None = None
    map_axes: str | None = None
    voxels: int | tuple[int, ...] | None = None
    size: float | None = None

    @property
    def reads_values(self) -> bool:
        """Whether the file's numbers are grey values, for a law or to segment, and no labels."""
        return bool(self.grey) or self.threshold is not None or self.levels is not None

    def allow(self, what: str, *names: str) -> None:
        """Refuse the keywords that mean nothing for this kind of content."""
        for keyword in fields(self):
            if keyword.name not in names and getattr(self, keyword.name) is not None:
                raise InputError(f"{keyword.name} does not apply to {what}. Leave it out.")

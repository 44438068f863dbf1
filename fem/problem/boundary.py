"""The condition on the cell's faces."""

from dataclasses import dataclass

CONDITIONS = ("periodic", "mirror", "displacement", "traction")


@dataclass(frozen=True)
class Boundary:
    """One of `CONDITIONS` on the two faces across each of x, y and z. A 2D cell uses two.

    "displacement" holds the fluctuation at zero (KUBC), and "traction" loads uniformly (SUBC).
    Today's back ends solve those that are alike along all axes.
    """

    conditions: tuple[str, str, str]

    @classmethod
    def alike(cls, condition: str) -> "Boundary":
        return cls((condition, condition, condition))

    def _is_everywhere(self, condition: str) -> bool:
        return all(own == condition for own in self.conditions)

    @property
    def is_periodic(self) -> bool:
        return self._is_everywhere("periodic")

    @property
    def is_mirrored(self) -> bool:
        return self._is_everywhere("mirror")

    @property
    def is_clamped(self) -> bool:
        return self._is_everywhere("displacement")

    @property
    def has_tractions(self) -> bool:
        return "traction" in self.conditions

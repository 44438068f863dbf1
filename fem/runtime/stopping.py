"""The stopping rule of conjugate gradients, in both back ends: a bound on the energy's error.

With r the residual and z the preconditioned one, the error is at most
1 / (floor * sum of 1 / r.z over all steps), if `floor` lies under the preconditioned spectrum. This
bound of Gauss-Radau type (Meurant and Tichy) holds however slowly the iteration goes.
"""

from dataclasses import dataclass

# Where no floor under the preconditioned spectrum can be proved, this share of its bulk is used.
ASSUMED_FLOOR = 1e-6
LEAST_ENERGY = 1e-14  # of the energy at the start: any less is round-off
LEAST_SQUARE = 1e-300  # keeps 1 / r.z finite


@dataclass
class Progress:
    """What the rule needs to know of an iteration so far."""

    energy: float  # of the present field, or of an earlier one
    harmonic: float = 0.0  # the sum of 1 / r.z

    def record(self, square: float) -> None:
        """Take in the r.z of one more step."""
        self.harmonic += 1 / max(square, LEAST_SQUARE)

    def error(self, floor: float) -> float:
        """The most by which the present field's energy can exceed the minimum."""
        return 1 / (floor * self.harmonic)

    def meets(self, tolerance: float, floor: float) -> bool:
        """Whether the error is at most `tolerance` times the minimum of the energy."""
        error = self.error(floor)
        return error <= tolerance * (self.energy - error)

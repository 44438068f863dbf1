"""Carry the brackets of phases that are results of a smaller scale.

If each phase's true tensor lies between a and b times its own, then so does the composite's.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from moduli import voigt
from moduli.bracket import width_text
from moduli.errors import Array, listing
from moduli.materials.material import Material

Factors = Mapping[str, tuple[float, float]]  # a and b, for "stiffness" and for "conductivity"


def factors_between(value: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The greatest a and the least b that `lower` and `upper` allow."""
    low, high = voigt.relative_eigenvalues(lower, value), voigt.relative_eigenvalues(upper, value)
    return max(float(low[0]) - 1e-12, 0.0), float(high[-1]) + 1e-12


@dataclass(frozen=True)
class Carried:
    """The widest `factors` among some phases, and what a bracket that takes them should say."""

    factors: Factors = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def around(self, tensor: str, lower: Array, upper: Array) -> tuple[Array, Array]:
        low, high = self.factors.get(
            "conductivity" if tensor == "conductivity" else "stiffness", (1, 1)
        )
        return low * lower, high * upper


def carried(
    labels: Sequence[Hashable], materials: Iterable[Material], kind: str = "phase"
) -> Carried:
    pairs = zip(labels, materials, strict=True)
    results = {label: own.factors for label, own in pairs if own.factors is not None}
    factors = {}
    for tensor in ("stiffness", "conductivity"):
        if found := [own[tensor] for own in results.values() if tensor in own]:
            low, high = np.transpose(found)
            factors[tensor] = min(float(low.min()), 1.0), max(float(high.max()), 1.0)
    remarks, cautions = [], []
    if factors:
        names = listing((label for label, own in results.items() if own), 4)
        width = max(1 - low / high for low, high in factors.values())
        remarks.append(
            f"The bracket includes that of {kind} {names}, which is {width_text(width)} wide. "
            "That is not carried to expansions, which so have none."
        )
    if bare := [label for label, own in results.items() if not own]:
        cautions.append(
            f"{kind.capitalize()} {listing(bare, 4)} is a result with no bracket. This one takes "
            "it as exact, and so leaves out its error."
        )
    return Carried(factors, tuple(remarks), tuple(cautions))

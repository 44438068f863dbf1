"""What a phase and a composite have in common: their tensors, and the moduli read from them."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np

from moduli.errors import Array, InputError
from moduli.voigt import PLANAR_MODES, entries, isotropic_averages

# Each engineering constant by the entry of the 6x6 compliance that defines it.
STIFFNESS_CONSTANTS = {"E1": 0, "E2": 1, "E3": 2, "G23": 3, "G13": 4, "G12": 5}
POISSON_RATIOS = {f"nu{i + 1}{j + 1}": (i, j) for i in range(3) for j in range(3) if i != j}
# Each tensor's letter, and the indices of its rows.
SYMBOLS = {
    "stiffness": ("C", "123456"),
    "plane_strain": ("C", "126"),
    "plane_stress": ("Q", "126"),
    "thermal_expansion": ("alpha", "123"),
    "conductivity": ("k", "123"),
    "plane_stress_expansion": ("alpha_sheet", "12"),
    "eigenstrain": ("eigenstrain", "123"),
    "plane_stress_eigenstrain": ("eigenstrain_sheet", "12"),
}
# The strains that leave no stress, in the order of their loads, each with that of a thin sheet.
FREE_STRAINS = {
    "thermal_expansion": "plane_stress_expansion",
    "eigenstrain": "plane_stress_eigenstrain",
}
EXPANSIONS = (*FREE_STRAINS, *FREE_STRAINS.values())


@dataclass(frozen=True, eq=False, repr=False)
class Tensors:
    """Tensors by the name of the property that returns them."""

    tensors: Mapping[str, Array]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the fields that have come since."""
        for own in fields(self):
            if own.default_factory is not MISSING:
                vars(self)[own.name] = own.default_factory()
        vars(self).update(state)

    def has(self, name: str) -> bool:
        """Whether the tensor of that name is known."""
        return name in self.tensors

    def _why_missing(self, name: str) -> str:
        raise NotImplementedError

    def _tensor(self, name: str) -> Array:
        if name not in self.tensors:
            raise InputError(f"There is no {name}: {self._why_missing(name)}")
        return self.tensors[name].copy()

    def _planar_modulus(self, name: str) -> float:
        return float(PLANAR_MODES[name] @ self.plane_strain @ PLANAR_MODES[name])

    @property
    def plane_strain(self) -> Array:
        """3x3 plane-strain stiffness, in the order 11, 22, 12 with engineering shear."""
        return self._tensor("plane_strain")

    @property
    def stiffness(self) -> Array:
        """6x6 stiffness, in the order 11, 22, 33, 23, 13, 12 with engineering shear."""
        return self._tensor("stiffness")

    @property
    def thermal_expansion(self) -> Array:
        """3x3 tensor of free strain per degree (tensor shear, not engineering shear)."""
        return self._tensor("thermal_expansion")

    @property
    def eigenstrain(self) -> Array:
        """3x3 tensor of the strain at no stress, such as swelling (tensor shear)."""
        return self._tensor("eigenstrain")

    @property
    def conductivity(self) -> Array:
        """3x3 conductivity."""
        return self._tensor("conductivity")

    @property
    def compliance(self) -> Array:
        """The inverse of the 6x6 stiffness."""
        return np.linalg.inv(self.stiffness)

    @property
    def plane_stress(self) -> Array:
        """3x3 stiffness of a thin sheet, in which s33, s23 and s13 vanish at every point."""
        return self._tensor("plane_stress")

    @property
    def plane_stress_expansion(self) -> Array:
        """2x2 free strain per degree of a thin sheet. `thermal_expansion` is a long prism's."""
        return self._tensor("plane_stress_expansion")

    @property
    def plane_stress_eigenstrain(self) -> Array:
        """2x2 eigenstrain of a thin sheet. `eigenstrain` is a long prism's."""
        return self._tensor("plane_stress_eigenstrain")

    @property
    def isotropic_averages(self) -> dict[str, float]:
        """The 3D bulk and shear moduli over all orientations: K_voigt, K_reuss, K_hill and G_."""
        return isotropic_averages(self.stiffness)

    @property
    def bulk(self) -> float:
        """Plane bulk modulus (C11 + C22 + 2 C12) / 4. The 3D one is in `isotropic_averages`."""
        return self._planar_modulus("bulk")

    @property
    def mu1(self) -> float:
        """Shear modulus along the diagonals, (C11 + C22 - 2 C12) / 4."""
        return self._planar_modulus("mu1")

    @property
    def mu2(self) -> float:
        """Shear modulus along the edges, C66."""
        return self._planar_modulus("mu2")

    @property
    def engineering_constants(self) -> dict[str, float]:
        """E1 to G12, and nu_ij = -e_j / e_i under stress along i alone."""
        S = self.compliance
        moduli = {name: float(1 / S[i, i]) for name, i in STIFFNESS_CONSTANTS.items()}
        return moduli | {n: float(-S[i, j] / S[i, i]) for n, (i, j) in POISSON_RATIOS.items()}


def moduli_of(source: Tensors) -> dict[str, float]:
    """The engineering constants where there is a 6x6, and the plane moduli."""
    constants = source.engineering_constants if source.has("stiffness") else {}
    planar = PLANAR_MODES if source.has("plane_strain") else ()
    return {name: getattr(source, name) for name in planar} | constants


def quantities(source: Tensors) -> dict[str, float]:
    """Every number, by the name that its bracket has."""
    named = moduli_of(source)
    for name, symbol in SYMBOLS.items():
        if source.has(name):
            named |= entries(*symbol, source.tensors[name])
    return named | (source.isotropic_averages if source.has("stiffness") else {})


def is_free_strain(name: str) -> bool:
    """Whether a constant is an entry of an expansion or of an eigenstrain."""
    return name.startswith(tuple(SYMBOLS[tensor][0] for tensor in FREE_STRAINS))


def title_of(name: str, dimensions: int) -> str:
    """What a table calls a constant. Beside a 3D cell, plain "bulk" would be taken for K."""
    return "plane_bulk" if name == "bulk" and dimensions == 3 else name


def name_of(title: str) -> str:
    """The constant that has this title."""
    return "bulk" if title == "plane_bulk" else title


def headline(source: Tensors) -> dict[str, float]:
    """What an engineer looks for first."""
    first: tuple[str, ...] = (*STIFFNESS_CONSTANTS, "nu12", "nu13", "nu23", "nu31", "nu32")
    if getattr(source, "dimensions", 2) == 2:
        first += tuple(PLANAR_MODES) if getattr(source, "fibre_axis", 3) == 3 else ()
    else:
        first += tuple(f"{letter}_{mean}" for letter in "KG" for mean in ("voigt", "reuss", "hill"))
    letters = "alpha", "alpha_sheet", "eigenstrain", "eigenstrain_sheet", "k"
    diagonals = [f"{letter}{i}{i}" for letter in letters for i in "123"]
    named = quantities(source)
    return {name: named[name] for name in (*first, *diagonals) if name in named}

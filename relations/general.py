"""Laminates, uniform-field connections and bounds. * marks the composite."""

import numpy as np

from moduli import Effective, voigt
from moduli.errors import Array
from relations import estimates
from relations.composite import ISOTROPIC, SOLID, THIRD, TWO, Composite
from relations.relation import Comparison, Relation, within, worst_entry


def stiffness_comparison(result: Effective, exact: Array) -> Comparison:
    """The worst entry of the 6x6 if both sides have one, and else of the 3x3."""
    if len(exact) == 6 and result.has("stiffness"):
        return worst_entry("C", "123456", result.stiffness, exact)
    planar = exact if len(exact) == 3 else voigt.part(exact, voigt.IN_PLANE)
    return worst_entry("C", "126", result.plane_strain, planar)


LAMINATE = Relation(
    "Laminate",
    "tractions across the layers and strains along them are uniform",
    SOLID | {"layers along a lattice vector": lambda c: c.layer_normal is not None},
    lambda c, r: [stiffness_comparison(r, estimates.laminate_stiffness(c, c.layer_normal))],
    in_space=True,
)


def _exact_solution(matrix: Array, right: Array) -> Array | None:
    solution = np.linalg.lstsq(matrix, right, rcond=1e-9)[0]
    return (
        solution if np.abs(matrix @ solution - right).max() <= 1e-9 * np.abs(right).max() else None
    )


def _uniform_strain(c: Composite) -> Array | None:
    """The strain with e33 = 1 under which both phases have the same stress but for s33."""
    jump, rest = np.diff(c.moduli, axis=0)[0], [0, 1, 3, 4, 5]
    strain = _exact_solution(voigt.part(jump, rest), -jump[rest, 2])
    return None if strain is None else np.insert(strain, 2, 1.0)


def _hill_connections(c: Composite, r: Effective) -> list[Comparison]:
    strain, mean = _uniform_strain(c), c.mean(c.moduli)
    assert strain is not None
    scale = np.sqrt(np.diag(r.stiffness) * (strain @ mean @ strain))
    return [
        worst_entry("uniform-field stress ", "123456", r.stiffness @ strain, mean @ strain, scale)
    ]


HILL_CONNECTIONS = Relation(
    "Hill's connections",
    "C* e = <C> e for the axial strain e that leaves the fields uniform; this fixes E3 and nu31",
    TWO | THIRD | {"phases that allow a uniform field": lambda c: _uniform_strain(c) is not None},
    _hill_connections,
    needs="stiffness",
)


def _uniform_stress(c: Composite) -> Array | None:
    """The stress per degree under which both phases have the same strain."""
    first, second = c.each("thermal_expansion")
    return _exact_solution(
        np.diff(c.each("compliance"), axis=0)[0], voigt.strain_vector(first - second)
    )


def _levin(c: Composite, r: Effective) -> list[Comparison]:
    stress = _uniform_stress(c)
    alphas = c.each("thermal_expansion")
    exact = c.mean(alphas) + voigt.strain_tensor(
        (c.mean(c.each("compliance")) - r.compliance) @ stress
    )
    return [worst_entry("alpha", "123", r.thermal_expansion, exact, np.abs(alphas).max())]


LEVIN = Relation(
    "Levin",
    "alpha* = <alpha> + (S* - <S>) inverse(S2 - S1) (alpha2 - alpha1)",
    TWO
    | {
        "phases that expand": lambda c: (
            c.has("thermal_expansion") and c.each("thermal_expansion").any()
        )
    }
    | {"phases that allow a uniform field": lambda c: _uniform_stress(c) is not None},
    _levin,
    needs="thermal_expansion",
    in_space=True,
)


def _between_means(c: Composite, r: Effective) -> list[Comparison]:
    found = []
    elastic = "stiffness" if r.has("stiffness") and c.has("stiffness") else "plane_strain"
    for name, tensor in (("C", elastic), ("k", "conductivity")):
        if r.has(tensor) and c.has(tensor):
            moduli, result = c.each(tensor), r.tensors[tensor]
            most = voigt.relative_eigenvalues(result, c.mean(moduli))
            found.append(within(f"greatest {name} / Voigt", float(most[-1]), 0, 1)[1])
            if (reuss := estimates.harmonic_mean(c, moduli)).any():
                least = voigt.relative_eigenvalues(result, reuss)
                found.append(within(f"least {name} / Reuss", float(least[0]), 1, np.inf)[0])
    return found


BOUNDS = Relation(
    "Voigt and Reuss",
    "inverse(<S>) <= C* <= <C>",
    {},
    _between_means,
    any_boundary=True,
    in_space=True,
)


def _hashin_shtrikman(c: Composite, r: Effective) -> list[Comparison]:
    bulk, shear = estimates.hashin_shtrikman_of(c).values()
    K, G = c.bulk_and_shear(r)
    return within("K", K, *bulk) + within("G" if c.in_space else "(mu1 + mu2) / 2", G, *shear)


HASHIN_SHTRIKMAN = Relation(
    "Hashin-Shtrikman",
    "K* and (mu1* + mu2*) / 2 lie within the Hashin-Shtrikman bounds",
    ISOTROPIC,
    _hashin_shtrikman,
    in_space=True,
)

"""The relations that Banerjee and Adams use, in their valid form. * marks the composite."""

from dataclasses import replace

import numpy as np

from moduli import Effective, Material, voigt
from moduli.errors import Array
from moduli.voigt import isotropic_stiffness
from relations import estimates
from relations.composite import CHECKERBOARD, ISOTROPIC, SOLID, Composite
from relations.relation import Comparison, Relation, equal, worst_entry


def _spread(values: Array) -> float:
    return float(np.ptp(values) / np.abs(values).max())


def _compressibility(c: Composite) -> float:
    return float((c.each("mu2") / c.each("bulk")).max())


PHASE_INTERCHANGE = Relation(
    "Phase interchange",
    "mu1* mu2* = G1 G2",
    CHECKERBOARD | ISOTROPIC | {"incompressible phases": lambda c: _compressibility(c) < 1e-3},
    lambda c, r: [equal("mu1 mu2", r.mu1 * r.mu2, c.each("mu2").prod(), 5 * _compressibility(c))],
)


def _equal_bulk(c: Composite, r: Effective) -> list[Comparison]:
    K = c.mean(c.each("bulk"))
    found = [equal("K", r.bulk, K)]
    if c.is_checkerboard:
        product = (1 / r.mu1 + 1 / K) * (1 / r.mu2 + 1 / K)
        found.append(
            equal("(1/mu1 + 1/K)(1/mu2 + 1/K)", product, (1 / c.each("mu2") + 1 / K).prod())
        )
    return found


EQUAL_BULK = Relation(
    "Equal bulk modulus",
    "K* = K; on a checkerboard, (1/mu1* + 1/K)(1/mu2* + 1/K) = (1/G1 + 1/K)(1/G2 + 1/K)",
    ISOTROPIC | {"one bulk modulus in all phases": lambda c: _spread(c.each("bulk")) < 1e-9},
    _equal_bulk,
)


def _hill(c: Composite, r: Effective) -> list[Comparison]:
    G = c.mean(c.each("mu2"))
    if c.in_space:
        K = estimates.shifted_mean(c, c.phase_moduli[0], 4 * G / 3)
        isotropic = worst_entry("C", "123456", r.stiffness, isotropic_stiffness(K, G))
        return [equal("K", c.bulk_and_shear(r)[0], K), isotropic]
    exact = estimates.shifted_mean(c, c.each("bulk"), G)
    return [equal("K", r.bulk, exact), equal("mu1", r.mu1, G), equal("mu2", r.mu2, G)]


HILL = Relation(
    "Hill",
    "1/(K* + G) = <1/(K + G)>, and mu1* = mu2* = G; in 3D, with 4 G / 3 added to K",
    ISOTROPIC | {"one shear modulus in all phases": lambda c: _spread(c.each("mu2")) < 1e-9},
    _hill,
    in_space=True,
)


# The change of compliance that lowers 1/K by 1 and raises 1/mu1 and 1/mu2 by 1.
TRANSLATION = np.array([[0, -0.5, 0], [-0.5, 0, 0], [0, 0, 1]])


def _as_rigid(c: Composite, stiffness: Array) -> Array:
    """A compliance less the S66 that all phases share, which CLM's translation removes exactly."""
    shared = np.linalg.inv(c.each("plane_strain"))[:, 2, 2].min()
    return np.linalg.inv(stiffness) - shared * TRANSLATION


def _normal_blocks(c: Composite) -> Array:
    return _as_rigid(c, c.each("plane_strain"))[:, :2, :2]


def _determinants(c: Composite) -> Array:
    return np.linalg.det(_normal_blocks(c))


def _shear_left(c: Composite) -> Array:
    return np.abs(_as_rigid(c, c.each("plane_strain"))[:, 2]).max(axis=1)


def _is_rigid(c: Composite) -> bool:
    definite = (_determinants(c) > 1e-6 * _normal_blocks(c)[:, 0, 0] ** 2).all()
    return bool(definite and (_shear_left(c) ** 2 < 1e-8 * _determinants(c)).all())


def _disproportion(c: Composite) -> float:
    shapes = _normal_blocks(c) / np.sqrt(_determinants(c))[:, None, None]
    return float(np.ptp(shapes, axis=0).max())


def _determinant(c: Composite, r: Effective, exact: float, mismatch: float) -> list[Comparison]:
    found = np.linalg.det(_as_rigid(c, r.plane_strain)[:2, :2])
    return [equal("det S", found, exact, 10 * _shear_left(c).max() / exact**0.5 + mismatch)]


_RIGID = SOLID | {"phases rigid in shear (S66 = 0), or a CLM translation of such": _is_rigid}
RS1 = Relation(
    "RS1",
    "det S* = det S, on the normal block",
    _RIGID | {"one determinant in all phases": lambda c: _spread(_determinants(c)) < 1e-4},
    lambda c, r: _determinant(c, r, c.mean(_determinants(c)), _spread(_determinants(c))),
)
RS2 = Relation(
    "RS2",
    "det S* = a1 a2 det A, for phases S = a1 A and S = a2 A",
    CHECKERBOARD | _RIGID | {"proportional phases": lambda c: _disproportion(c) < 1e-4},
    lambda c, r: _determinant(c, r, _determinants(c).prod() ** 0.5, _disproportion(c)),
)


def clm(shift: float | None = None) -> Relation:
    """The translation by lambda = `shift`: by default half of what the phases allow."""

    def amount(c: Composite) -> float:
        compliances = np.linalg.inv([m.plane_strain for m in c.solids])
        return shift or 0.5 / voigt.relative_eigenvalues(-TRANSLATION, compliances).max()

    def translated(c: Composite) -> Composite:
        change = amount(c) * TRANSLATION
        return c.mapped(lambda m: Material.from_compliance(np.linalg.inv(m.plane_strain) + change))

    def shifts(c: Composite, original: Effective, moved: Effective) -> list[Comparison]:
        change = np.linalg.inv(moved.plane_strain) - np.linalg.inv(original.plane_strain)
        stresses = {"K": (1, 1, 0), "mu1": (1, -1, 0), "mu2": (0, 0, 1)}
        return [
            equal(f"lambda from {name}", (s @ change @ s) / (s @ TRANSLATION @ s), amount(c))
            for name, s in zip(stresses, np.array(list(stresses.values())), strict=True)
        ]

    statement = "if each phase's 1/K falls and 1/G rises by lambda, so do 1/K*, 1/mu1* and 1/mu2*"
    return Relation("CLM", statement, {}, shifts, translated)


CLM = clm()
CLM_HOLES = replace(
    CLM,
    name="CLM with holes",
    statement="the translation holds with holes, so E* / E does not depend on the solid's nu",
    conditions={"one solid with holes": lambda c: c.porous and len(c.solids) == 1},
)

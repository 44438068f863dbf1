"""What is known of spheres in 3D."""

import numpy as np

from meshes import Sphere
from moduli import Effective
from moduli.errors import Array
from relations.composite import ISOTROPIC, Composite
from relations.relation import Comparison, Relation, equal, worst_entry

# Rayleigh's method to f^(22/3), after Sangani and Acrivos (1983). By the spheres in a cube: the
# fraction at which they touch, and the coefficients.
_SERIES = {
    1: (np.pi / 6, (1.3047, 0.2305, 0.4054, 0.07231, 0.1526, 0.0105)),
    2: (np.pi * 3**0.5 / 8, (0.129, -0.41286, 0.76421, 0.2569, 0.0113, 0.00562)),
}


def _spheres(c: Composite) -> tuple[Array, Array] | None:
    """The centres and radii, if the cell has spheres alone, and a dozen at most."""
    cell = c.cell.geometry
    if cell is None or len(c.materials) > 3 or not 0 < cell.count <= 12:
        return None
    if not all(isinstance(shape, Sphere) for shape in cell.shapes):
        return None
    return np.array([s.centre for s in cell.shapes]), np.array([s.radius for s in cell.shapes])


def _is_cubic_array(c: Composite) -> bool:
    side = c.cell.lattice[0, 0]
    if (found := _spheres(c)) is None or len(found[1]) not in _SERIES or len(c.materials) != 2:
        return False
    centres, radii = found
    is_centred = np.allclose((centres[1:] - centres[0]) / side % 1, 0.5, rtol=0, atol=1e-12)
    is_cube = np.array_equal(c.cell.lattice, side * np.eye(3))
    is_loose = c.fractions[1] < 0.8 * _SERIES[len(radii)][0]
    return bool(is_cube and is_centred and is_loose and not np.ptp(radii))


def _conducts_alike_in_all_directions(c: Composite) -> bool:
    k = c.each("conductivity") if c.has("conductivity") else np.zeros((1, 3, 3))
    return bool(k[0].any() and (k == k[:, :1, :1] * np.eye(3)).all())


def _rayleigh(c: Composite, r: Effective) -> list[Comparison]:
    assert c.cell.geometry is not None
    (touching, a), f = _SERIES[c.cell.geometry.count], c.fractions[1]
    matrix, sphere = c.each("conductivity")[:, 0, 0]
    b1, b3, b5, b7, b9 = (
        (sphere - matrix) / (sphere + matrix * (1 + 1 / n)) for n in range(1, 10, 2)
    )
    octupole = a[0] * b3 * f ** (10 / 3) * (1 + a[1] * b5 * f ** (11 / 3))
    rest = a[3] * b5 * f ** (14 / 3) + a[4] * b7 * f**6 + a[5] * b9 * f ** (22 / 3)
    k = matrix * (
        1 + 3 * f * b1 / (1 - b1 * (f + octupole / (1 - a[2] * b3 * f ** (7 / 3)) + rest))
    )
    worst = worst_entry("k", "123", r.conductivity, k * np.eye(3))
    return [Comparison(**vars(worst) | {"slack": 1e-6 + 0.1 * (f / touching) ** 10})]


RAYLEIGH = Relation(
    "Rayleigh",
    "k* of a simple or body-centred cubic array of spheres, by the multipole series",
    {
        "a cubic array of spheres, well short of touching": _is_cubic_array,
        "isotropic conductors": _conducts_alike_in_all_directions,
    },
    _rayleigh,
    needs="conductivity",
    in_space=True,
)


def coated_bulk(core: float, coat: tuple[float, float], share: float) -> float:
    """Hashin's bulk modulus of a sphere with that `share` of core, in a coat of (K, G)."""
    K, G = coat
    return K + share * (core - K) / (1 + (1 - share) * (core - K) / (K + 4 * G / 3))


def _is_neutral(c: Composite) -> bool:
    if (found := _spheres(c)) is None or len(found[1]) != 2 or len(c.materials) != 3:
        return False
    (outer, inner), (bulk, shear) = found[1], c.phase_moduli
    is_apart = 2 * outer * np.linalg.norm(np.linalg.inv(c.cell.lattice), axis=0).max() < 1
    neutral = coated_bulk(bulk[2], (bulk[1], shear[1]), (inner / outer) ** 3)
    is_concentric = inner < outer and np.ptp(found[0], axis=0).max() < 1e-12 * outer
    return bool(is_apart and is_concentric and abs(neutral / bulk[0] - 1) < 1e-9)


COATED_SPHERE = Relation(
    "Coated sphere",
    "K* is that of the matrix, where Hashin's coated sphere has the matrix's own K",
    ISOTROPIC | {"one coated sphere with the bulk modulus of the matrix": _is_neutral},
    lambda c, r: [equal("K", c.bulk_and_shear(r)[0], c.phase_moduli[0, 0])],
    needs="stiffness",
    in_space=True,
)

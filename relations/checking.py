"""Hold one result to all that is known about its composite."""

from numpy.typing import ArrayLike

from meshes.cell import CellLike
from moduli import Effective
from moduli.materials.phases import Phases
from relations.composite import Composite
from relations.general import BOUNDS, HASHIN_SHTRIKMAN, HILL_CONNECTIONS, LAMINATE, LEVIN
from relations.planar import EQUAL_BULK, HILL, PHASE_INTERCHANGE, RS1, RS2
from relations.relation import Comparison, as_result
from relations.scalar import DYKHNE, OBNOSOV
from relations.spheres import COATED_SPHERE, RAYLEIGH

# The relations that need no second solve.
_SINGLE = (
    *(PHASE_INTERCHANGE, EQUAL_BULK, HILL, RS1, RS2, LAMINATE),
    *(HILL_CONNECTIONS, LEVIN, DYKHNE, OBNOSOV, COATED_SPHERE, RAYLEIGH, BOUNDS, HASHIN_SHTRIKMAN),
)


def check(
    result: Effective | ArrayLike, cell: CellLike, phases: Phases, *, periodic: bool = True
) -> list[Comparison]:
    """Hold one result, or a 3x3 or 6x6 from any code, to every relation and bound that applies.

    >>> from moduli import Material
    >>> phases = {0: Material.planar(K=2, G=1), 1: Material.planar(K=2, G=3)}
    >>> guess = Material.planar(K=2.2, G=1.7).plane_strain
    >>> sorted({c.relation for c in check(guess, [[0, 1], [1, 0]], phases) if not c.holds(1e-3)})
    ['Equal bulk modulus', 'Hashin-Shtrikman', 'Voigt and Reuss']
    """
    result = as_result(result)
    composite = Composite.of(cell, phases)
    elastic = all(material.has("plane_strain") for material in composite.materials)
    return [
        comparison
        for relation in (_SINGLE if elastic else (DYKHNE, OBNOSOV, RAYLEIGH))
        if (periodic or relation.any_boundary)
        and result.has(relation.needs)
        and relation.first_unmet(composite) is None
        for comparison in relation.compare(composite, [result])
    ]

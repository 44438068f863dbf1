"""Every path's bracket holds a laminate's exact constants, with no slack at all.

`LAMINATE_CASES=1000` runs the long version.
"""

import os
from fractions import Fraction

import numpy as np
import pytest
from exact_laminates import exact_laminate, misses
from support import expects, iso
from volume_meshes import tetrahedra

from exactcell import Box, Geometry, Material, homogenize, laminate, reduced_model

pytestmark = pytest.mark.slow


def random_phase(random, scale):
    """Isotropic, perhaps nearly incompressible, or triclinic."""

    def definite(size):
        root = random.normal(size=(size, size))
        return root @ root.T + 10 ** random.uniform(-2, 1) * np.eye(size)

    if random.random() < 0.4:
        nu, alpha = random.choice([-0.5, 0.2, 0.35, 0.49, 0.4999]), random.uniform(-1e-5, 1e-4)
        return iso(scale, nu, alpha=alpha, conductivity=scale)
    alpha = 1e-5 * (definite(3) - 2 * np.eye(3))
    return Material.from_stiffness(
        scale * definite(6), alpha=alpha, conductivity=scale * definite(3)
    )


def random_phases(random, count):
    unit, contrast = 10 ** random.uniform(-3, 9), 10.0 ** random.choice([0, 2, 4, 6, 8])
    scales = random.permutation(unit * contrast ** np.linspace(0, 1, count))
    return {label: random_phase(random, scale) for label, scale in enumerate(scales)}


def random_layers(random, dimensions):
    """Labels along one axis of a small grid, with their fractions and their normal."""
    labels = np.repeat(np.arange(count := random.integers(2, 4)), random.integers(1, 3, count))
    axis, shape = random.integers(dimensions), random.integers(1, 3, dimensions)
    shape[axis] = len(labels)
    along = np.where(np.arange(dimensions) == axis, -1, 1)
    grid = np.broadcast_to(labels.reshape(along), shape).copy()
    fractions = [Fraction(int(n), len(labels)) for n in np.bincount(labels)]
    return grid, fractions, np.eye(3, dtype=int)[dimensions - 1 - axis].tolist()


def plane_shape(random):
    fractions = [(0.5, 0.5), (0.25, 0.75), (0.125, 0.5, 0.375)][random.integers(3)]
    angle, normal = [(0, (0, 1, 0)), (45, (-1, 1, 0)), (90, (1, 0, 0))][random.integers(3)]
    return laminate(fractions, angle), fractions, normal, {"plane_stress": True}


def plane_mesh(random):
    cell, fractions, normal, options = plane_shape(random)
    return cell.mesh(0.5), fractions, normal, options | {"degree": random.integers(1, 4)}


def pixels(random):
    return *random_layers(random, 2), {"plane_stress": True}


def pixels_with_no_matrix(random):
    return *random_layers(random, 2), {"plane_stress": True, "solver": "fft"}


def voxels(random):
    return *random_layers(random, 3), {}


def volume_mesh(random):
    grid, fractions, normal = random_layers(random, 3)
    return tetrahedra(grid), fractions, normal, {"degree": random.integers(1, 3)}


def volume_shape(random):
    normal, thickness = np.eye(3, dtype=int)[random.integers(3)], random.choice([0.25, 0.5])
    layer = Box(0.25 * normal, 1 - (0.75 - thickness) * normal)
    cell = Geometry([layer], lattice=(1, 1, 1))
    return cell, (1 - thickness, thickness), normal.tolist(), {"degree": 1}


PATHS = [plane_shape, plane_mesh, pixels, pixels_with_no_matrix, voxels, volume_mesh, volume_shape]
CASES = int(os.environ.get("LAMINATE_CASES", 2 * len(PATHS)))
AT_EXTREME_CONTRAST = (
    "too wide",
    "short of the tolerance",
    "round-off",
    "did not converge",
    "lock in",
)
SHARP = (15, 28, 83, 105)  # these miss without the noise of strains, or that of a model's amounts


@expects("phases or pores differ", "reduced model stopped", *AT_EXTREME_CONTRAST)
@pytest.mark.parametrize("seed", sorted({*range(CASES), *SHARP}))
def test_a_bracket_holds_the_exact_laminate(seed):
    """Each path in turn: first by a full solve, then by a model far outside its ranges."""
    random, (turn, path) = np.random.default_rng(seed), divmod(seed, len(PATHS))
    cell, fractions, normal, options = PATHS[path](random)
    phases = random_phases(random, len(fractions))
    if turn % 2 == 0:
        results = [(phases, homogenize(cell, phases, bounds=True, **options))]
    else:
        phases[1] = Material.from_stiffness(
            phases[1].stiffness + np.full((6, 6), phases[1].stiffness[3, 3]),  # couples all strains
            alpha=phases[1].thermal_expansion,
            conductivity=phases[1].conductivity,
        )
        factor = random.choice([1.1, 2, 100])  # a narrow range makes the fields nearly dependent
        is_stiffest = phases[0].bulk > max(phases[label].bulk for label in list(phases)[1:])
        vary = {0: {"scale": (1 / factor, 1) if is_stiffest else (1, factor)}}
        model = reduced_model(cell, phases, vary=vary, tolerance=1e-12, max_solves=3, **options)
        asked = [phases, *(random_phases(random, len(fractions)) for _ in range(4))]
        asked.append(dict.fromkeys(phases, asked[-1][0]))
        results = [(own, model(own)) for own in asked]
    for own, result in results:
        truth = exact_laminate(list(own.values()), fractions, normal)
        assert {"C16", "nu12", "K_hill", "alpha12", "k13"} <= result.brackets.keys()
        assert misses(result, truth) == {}

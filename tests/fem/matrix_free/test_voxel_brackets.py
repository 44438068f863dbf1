import os
from dataclasses import replace

import numpy as np
import pytest
from support import (
    MILD,
    POROUS,
    distance,
    is_below,
    iso,
)

from fem import homogenize
from meshes import PixelGrid, sphere_array, tpms
from moduli import AccuracyWarning, Material, voigt

CASES = int(os.environ.get("BRACKET_CASES", 16))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(loose island|touch at corners|solved as periodic)"),
]


def test_a_cube_is_bracketed_within_four_parts_in_a_thousand():
    phases = {
        k: Material.from_stiffness(voigt.isotropic_stiffness(*m))
        for k, m in enumerate([(1, 1), (10, 5)])
    }
    assert homogenize(np.pad(np.ones((15,) * 3, int), 5), phases, bounds=True).width < 4e-3


def random_phases(random, count):
    def one():
        scale = 10 ** random.uniform(0, 6 if hard else 2)
        if random.random() < 0.5:
            return iso(scale, random.choice([-0.3, 0.3, 0.49, 0.4999]), conductivity=scale)
        root, heat = random.normal(size=(6, 6)), random.normal(size=(3, 3))
        return Material.from_stiffness(
            scale * (root @ root.T + np.eye(6)), conductivity=scale * (heat @ heat.T + np.eye(3))
        )

    hard = random.random() < 0.4
    return {label: one() for label in range(count)}


def random_cell(random, dimensions):
    """Blocks of three labels. Label 2 leaves a frame, so that it may be void."""
    shares = random.dirichlet([3, 3, 6])  # often enough of it for contacts and islands
    index = random.choice(3, random.integers(2, 6 if dimensions == 2 else 5, dimensions), p=shares)
    frame = (np.indices(index.shape) == 0).sum(axis=0) >= dimensions - 1
    index[frame] %= 2
    for axis in range(dimensions):
        index = index.repeat(random.integers(1, 3), axis)
    return PixelGrid.of(index, *random.uniform(0.5, 2, 2))


@pytest.mark.filterwarnings(
    "ignore:.*(did not converge|too wide|lock|at an angle|each phase's axes)"
)
@pytest.mark.parametrize("seed", range(CASES))
def test_no_bracket_excludes_the_truth_wherever_the_iteration_stops(seed):
    random = np.random.default_rng(seed)
    phases, kind = random_phases(random, 3), seed % 4
    cell = random_cell(random, 2 if kind == 1 else 3)
    if kind < 2 and random.random() < 0.6:
        phases[2] = Material.void()
    boundary = "periodic"
    if kind == 0:
        truth = cell
        if seed % 8:  # against the reflections, solved as periodic
            phases = {
                k: m if k == 2 else iso(m.mu2, 0.3, conductivity=m.bulk) for k, m in phases.items()
            }
            whole = np.pad(cell.index, [(0, n) for n in cell.shape], "symmetric")
            boundary, truth = "mirror", replace(cell, index=whole)
        finer = homogenize(truth.pixels(tuple(2 * n for n in truth.shape)), phases, bounds=True)
        least, most = finer.lower.tensors, finer.upper.tensors
    elif kind == 1:
        certified = homogenize(cell, phases, bounds=True, degree=4)
        least, most = certified.lower.tensors, certified.upper.tensors
        cell = replace(cell, index=np.stack([cell.index] * 2))
    elif kind == 2:
        layers = random.integers(0, 3, (5, 1))
        least = most = homogenize(layers, phases, degree=1, solver="direct").tensors
        cell = PixelGrid.of(np.broadcast_to(layers, (2, 5, 2)))
    else:
        K, shares = 10 ** random.uniform(-0.1, 5, 3), [cell.fractions.get(k, 0) for k in range(3)]
        phases = {k: Material.from_stiffness(voigt.isotropic_stiffness(K[k], 1)) for k in range(3)}
        least = most = {
            "stiffness": voigt.isotropic_stiffness(1 / (shares @ (1 / (K + 4 / 3))) - 4 / 3, 1)
        }
    for options in ({}, {"petsc_options": {"ksp_max_it": int(random.integers(0, 12))}}):
        result = homogenize(cell, phases, bounds=True, boundary=boundary, **options)
        for name in most:
            assert is_below(result.lower.tensors[name], most[name], 1e-12)
            assert is_below(least[name], result.upper.tensors[name], 1e-12)
        assert options or kind != 2 or result.width < 1e-5


def test_a_round_that_starts_from_the_last_takes_fewer_steps_to_the_same_answer():
    voxels = sphere_array(0.3).voxels(6)
    cut = homogenize(voxels, MILD, tolerance=0.1)
    times = round((cut.unknowns / 3 / voxels.size) ** (1 / 3))
    afresh = homogenize(np.kron(voxels, np.ones((times,) * 3, int)), MILD, bounds=True)
    assert times > 1 and cut.iterations < afresh.iterations
    assert distance(cut.stiffness, afresh.stiffness) < 1e-9


def test_a_tolerance_cuts_the_voxels_or_says_what_that_would_take():
    cell = tpms("gyroid", 0.5).voxels(10)
    rough = homogenize(cell, POROUS, bounds=True)
    fine = homogenize(cell, POROUS, tolerance=0.15, fields=True)
    assert fine.converged and fine.width < 0.15 < rough.width
    assert is_below(rough.lower.stiffness, fine.stiffness) and is_below(
        fine.lower.stiffness, rough.stiffness
    )
    mean = fine.fields.under([1, 0, 0]).stress.sum(axis=0) / cell.size
    assert distance(mean, fine.stiffness[0]) < 1e-4
    with pytest.warns(AccuracyWarning, match=r"would take \d+,000 unknowns"):
        assert not homogenize(cell, POROUS, tolerance=0.01, max_unknowns=5000).converged

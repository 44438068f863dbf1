from dataclasses import replace

import numpy as np
import pytest
from support import BLOBS, CRYSTAL, MILD, POROUS, TILTED, distance, expects, unmatched_mesh

from fem import homogenize
from meshes import Geometry, Mesh, PixelGrid, Polygon, sphere_array
from moduli import AccuracyWarning, InputError, Material

TRIANGLE = Geometry([Polygon([(0.2, 0.2), (0.7, 0.3), (0.4, 0.8)])])


@pytest.mark.parametrize(
    ("cell", "phases", "options"),
    [
        (TRIANGLE, TILTED, {"bounds": False, "degree": 2}),
        (BLOBS.mesh(), POROUS, {"degree": 2}),
        (BLOBS.pixels(12), MILD, {}),
        (BLOBS.pixels(12), MILD, {"boundary": "traction"}),
        (BLOBS.pixels((12, 15)), TILTED, {"solver": "fft", "solver_tolerance": 1e-13}),
        (sphere_array(0.3).voxels((5, 6, 7)), TILTED, {"solver_tolerance": 1e-13}),
    ],
)
def test_derivatives_match_finite_differences(cell, phases, options):
    root = np.random.default_rng(0).normal(size=(6, 6))
    change, base = (root + root.T) / 10, phases[0]

    def stiffness(step):
        changed = Material.from_stiffness(base.stiffness + step * change)
        return homogenize(cell, phases | {0: changed}, **options).stiffness

    result = homogenize(cell, phases, derivatives=True, **options)
    assert (
        distance(result.derivative({0: change}), (stiffness(1e-4) - stiffness(-1e-4)) / 2e-4) < 1e-5
    )


RNG = np.random.default_rng(0)
TURNED = PixelGrid.of(RNG.integers(0, 2, (3, 4, 5))).oriented(
    RNG.uniform(0, 180, (3, 4, 5, 3)), "bunge degrees"
)


def symmetric(size):
    root = np.random.default_rng(1).normal(size=(size, size))
    return (root + root.T) / 10


def changed(material, step):
    return Material.from_stiffness(
        material.stiffness + step * symmetric(6),
        conductivity=material.conductivity + step * symmetric(3),
    )


def relabelled(cell, place):
    """The cell with label 2 in one element, and the label that it had."""
    if isinstance(cell, Mesh):
        phase = np.array(cell.phase)
        phase[place] = 2
        return replace(cell, phase=phase, labels=(0, 1, 2)), cell.phase[place]
    grid = PixelGrid.of(cell)
    index = np.array(grid.index)
    index[place] = 2
    return replace(grid, index=index, labels=(0, 1, 2)), grid.index[place]


@pytest.mark.slow
@expects("touch at")
@pytest.mark.parametrize(
    ("cell", "place", "options"),
    [
        (BLOBS.mesh(), 17, {"degree": 2}),
        (BLOBS.pixels((12, 15)), (3, 4), {}),
        (BLOBS.pixels((12, 15)), (3, 4), {"solver": "fft"}),
        (TURNED, (0, 1, 3), {}),
        (TURNED, (0, 1, 3), {"degree": 2}),
    ],
)
def test_an_elements_derivative_matches_finite_differences(cell, place, options):
    result = homogenize(cell, TILTED, derivatives="elements", **options)
    marked, label = relabelled(cell, place)
    more, less = (
        homogenize(
            marked, TILTED | {2: changed(TILTED[label], step)}, solver_tolerance=1e-14, **options
        )
        for step in (1e-3, -1e-3)
    )
    for of, size in (("stiffness", 6), ("conductivity", 3)):
        slopes = result.element_derivatives(symmetric(size), of)
        assert distance(slopes[place], (more.tensors[of] - less.tensors[of]) / 2e-3) < 1e-5
        alone = np.zeros_like(slopes)
        alone[place] = symmetric(size)
        whole = result.element_derivatives(alone, of).reshape(-1, size, size).sum(axis=0)
        assert distance(whole, slopes[place]) < 1e-12


@pytest.mark.slow
@expects("touch at")
@pytest.mark.parametrize(
    ("cell", "options"),
    [
        (
            Geometry([Polygon([(0.2, 0.2), (0.7, 0.3), (0.4, 0.8)], 0)], background=1),
            {"bounds": False},
        ),
        (BLOBS.pixels(12), {"solver": "fft"}),
        (PixelGrid.of(BLOBS.pixels(6)).oriented(RNG.normal(size=(6, 6, 3))), {"degree": 2}),
        (TURNED, {}),
        (np.pad(np.ones((3, 2), int), ((1, 4), (3, 3))), {"boundary": "mirror", "solver": "fft"}),
    ],
)
def test_each_phases_derivative_comes_in_one_array(cell, options):
    phases = {0: MILD[0], 1: CRYSTAL if "boundary" in options else TILTED[1]}
    result = homogenize(cell, phases, derivatives=True, **options)
    for of in ("stiffness", "conductivity"):
        slopes = result.phase_derivatives(of=of)
        assert distance(slopes.sum(axis=0), result.tensors[of]) < 1e-6  # by Euler's theorem
        own = [phases[label].tensors[of] for label in result.fractions]
        assert distance(result.phase_derivatives(own, of), slopes) < 1e-9
        for slope, label in zip(slopes, result.fractions, strict=True):
            assert distance(result.derivative({label: phases[label].tensors[of]}, of), slope) < 1e-9


def test_a_label_for_each_pixel_has_that_pixels_derivative():
    labels = np.arange(30).reshape(5, 6)
    result = homogenize(labels, lambda at: Material.conductor(1 + at % 7), derivatives="elements")
    by_phase = result.phase_derivatives(np.eye(3))
    assert distance(by_phase, result.element_derivatives(np.eye(3)).reshape(30, 3, 3)) < 1e-12
    assert by_phase[:, 2, 2] == pytest.approx(1 / 30)  # along the prism, the rule of mixtures


def test_a_void_has_no_derivative_and_changed_elements_are_refused():
    pixels = BLOBS.pixels(16)
    result = homogenize(pixels, POROUS, derivatives="elements")
    assert np.array_equal(np.isnan(result.element_derivatives(np.eye(6))[..., 0, 0]), pixels == 1)
    assert np.isnan(result.phase_derivatives(np.eye(6))[:, 0, 0]).tolist() == [False, True]
    assert not result.element_derivatives()[pixels == 1].any()
    with pytest.warns(AccuracyWarning, match="did not match"):
        split = homogenize(unmatched_mesh(3), MILD, derivatives="elements")
    calls = {
        "no longer yours": split.element_derivatives,
        "For elements, call": homogenize(pixels, MILD, derivatives=True).element_derivatives,
        "needs elements": lambda: homogenize(BLOBS, MILD, derivatives="elements"),
        "no tolerance": lambda: homogenize(pixels, MILD, derivatives="elements", tolerance=0.1),
    }
    for words, call in calls.items():
        with pytest.raises(InputError, match=words):
            call()

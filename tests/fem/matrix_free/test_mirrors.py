"""Sines and cosines on a sample must give what its reflections, solved as periodic, give."""

import numpy as np
import pytest
from support import MILD, POROUS, TILTED, distance, iso, same_tensors

from fem import homogenize
from meshes import PixelGrid, random_spheres
from moduli import AccuracyWarning, Material

pytestmark = pytest.mark.filterwarnings("ignore:.*(loose island|at an angle|too wide|as periodic)")
RUBBER = {0: iso(1, 0.499, alpha=1e-4), 1: iso(30, 0.2, alpha=1e-5)}
PORES = {0: Material.conductor(2), 1: Material.conductor(0)}


def sample_and_whole(shape):
    index = (np.random.default_rng(1).random(shape) < 0.25).astype(int)
    whole = np.pad(index, [(0, count) for count in shape], "symmetric")
    return (PixelGrid.of(array, 1.3, 0.8) for array in (index, whole))


@pytest.mark.slow
@pytest.mark.parametrize("phases", [MILD, POROUS, RUBBER, PORES])
@pytest.mark.parametrize("shape", [(5, 6, 7), (9, 14)])
def test_the_tensors_the_bracket_and_the_derivatives_are_those_of_the_reflections(shape, phases):
    sample, whole = sample_and_whole(shape)
    options = {"solver": "fft", "bounds": True, "derivatives": True}
    mirrored = homogenize(sample, phases, boundary="mirror", **options)
    periodic = homogenize(whole, phases, **options)
    assert mirrored.unknowns < periodic.unknowns / 3
    assert same_tensors(mirrored, periodic) < 1e-8
    for name, lower in periodic.lower.tensors.items():
        # With voids the stress is corrected, not optimized, and the two corrections differ.
        apart = np.abs(mirrored.lower.tensors[name] - lower).max()
        assert apart < (1e-6 if phases in (MILD, RUBBER) else 1e-2) * periodic.tensors[name].max()
    if phases is not PORES:
        change = {0: np.arange(36.0).reshape(6, 6) @ np.arange(36.0).reshape(6, 6).T}
        assert distance(mirrored.derivative(change), periodic.derivative(change)) < 1e-4


def test_phases_without_the_mirrors_are_solved_on_the_reflections():
    sample, whole = sample_and_whole((3, 4, 5))
    with pytest.warns(AccuracyWarning, match="keep each phase's axes"):
        mirrored = homogenize(sample, TILTED, boundary="mirror")
    assert same_tensors(mirrored, homogenize(whole, TILTED)) < 1e-9


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
@pytest.mark.parametrize("shape", [(67, 7), (2, 71), (59, 35), (33, 64), (3, 2)])
def test_any_length_is_transformed_exactly(shape, boundary):
    """With a contrast this near 1, only an exact inverse converges in a few steps."""
    index = np.random.default_rng(0).integers(0, 2, shape)
    options, phases = {"boundary": boundary, "degree": 1}, {0: iso(1, 0.3), 1: iso(1.01, 0.3)}
    fft, direct = (homogenize(index, phases, solver=s, **options) for s in ("fft", "direct"))
    assert fft.iterations <= 3 and same_tensors(fft, direct) < 1e-9


def fibres(slope):
    row, column = np.indices((48, 48))
    return np.stack([(row + slope * column) % 8 < 3] * 8).astype(int)


def test_mirrors_always_say_what_they_remove_and_warn_of_oblique_structure(recwarn):
    for cell in (fibres(0), random_spheres(20, 0.3).voxels(32)[:28, :28, :28]):
        notes = " ".join(homogenize(cell, MILD, boundary="mirror").notes)
        assert "orthotropic" in notes and "at an angle" not in notes
    with pytest.warns(AccuracyWarning, match=r'at an angle.*"periodic"'):
        homogenize(fibres(0.577), MILD, boundary="mirror")


def test_a_scan_whose_faces_disagree_is_pointed_to_mirror_unless_it_is_oblique():
    slice_, row, _ = np.indices((12, 12, 12))
    wedge = abs(row - 5.5) < slice_ / 2
    assert 'use boundary="mirror"' in homogenize(wedge, MILD).notes[0]
    assert '"mirror" would be worse' in homogenize(fibres(0.577), MILD).notes[0]

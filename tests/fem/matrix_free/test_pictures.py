"""Tolerances on pictures, and the scatter of windows."""

import os

import numpy as np
import pytest
from scipy import ndimage
from support import BLOBS, MILD, POROUS, expects, is_below, iso

from fem import homogenize
from meshes import PixelGrid, random_fibres
from meshes.fitted.plane.boundary import boundary_facets, periodic_pairs
from meshes.fitted.plane.merging import merged_mesh
from moduli import AccuracyWarning, Effective

pytestmark = pytest.mark.slow

LARGE = int(os.environ.get("SCATTER_SIDE", 512))


@pytest.mark.parametrize("shape", [(64, 64), (45, 71), (3, 40)])
def test_a_merged_mesh_is_the_same_staircase_and_conforms(shape):
    grid = PixelGrid.of(BLOBS.pixels(shape))
    mesh = merged_mesh(grid)
    assert (np.asarray(mesh.pixels(shape)) == np.asarray(grid)).all() and mesh.cell_areas.min() > 0
    assert mesh.fractions == pytest.approx(grid.fractions)
    assert 2 * len(periodic_pairs(mesh).near) == len(boundary_facets(mesh).element)
    assert min(shape) < 8 or len(mesh.nodes) < grid.index.size


def test_cutting_and_merging_close_on_the_same_value():
    picture, options = BLOBS.pixels(24), {"tolerance": 4e-3, "in_plane_only": True}
    cut, merged = (homogenize(picture, MILD, solver=s, **options) for s in ("fft", "direct"))
    assert cut.converged and merged.converged and max(cut.width, merged.width) < 4e-3
    assert is_below(cut.lower.plane_strain, merged.plane_strain) and is_below(
        merged.lower.plane_strain, cut.plane_strain
    )


def test_a_large_checkerboard_is_merged_down_to_its_corners():
    phases = {0: iso(1, 0.3, conductivity=1), 1: iso(1, 0.3, conductivity=1e4)}
    result = homogenize(
        np.kron([[0, 1], [1, 0]], np.ones((256, 256), int)), phases, tolerance=1e-2, degree=3
    )
    assert result.bracket("k11").low <= 100 <= result.bracket("k11").high < 101.1


@pytest.mark.parametrize("shift", [0, 4])
def test_solids_that_touch_at_a_corner_share_nothing_there(shift):
    pores = np.zeros((8, 8), int)
    pores[1:4, 1:4] = pores[4:7, 4:7] = 1
    result = homogenize(np.roll(pores, shift, (0, 1)), POROUS, tolerance=5e-3, in_plane_only=True)
    opened = np.kron(pores, np.ones((8, 8), int))
    opened[31:33, 31:33] = 1
    assert result.converged
    assert result.mu2 == pytest.approx(homogenize(opened, POROUS, in_plane_only=True).mu2, rel=0.02)


def medium(kind, seed):
    random = np.random.default_rng(seed)
    if kind == "fibres":
        return random_fibres(LARGE**2 // 150, 0.4, seed=seed).pixels(LARGE)
    blur, fraction = {"blobs": (2, 0.5), "streaks": ((1, 3), 0.3), "pores": (1.5, 0.12)}[kind]
    field = ndimage.gaussian_filter(random.normal(size=(LARGE, LARGE)), blur, mode="wrap")
    return (field < np.quantile(field, fraction)).astype(int)


@expects("loose island", "window is too small")
@pytest.mark.long
def test_intervals_of_windows_hold_the_large_cells_value_as_often_as_they_claim():
    held, warned = [], 0
    for seed, kind in enumerate(["blobs", "streaks", "pores", "fibres"]):
        large = medium(kind, seed)
        phases = POROUS if kind == "pores" else {0: iso(1, 0.3), 1: iso(20, 0.2)}
        options = {"in_plane_only": True, "solver_tolerance": 1e-6}
        truth = homogenize(large, phases, **options)
        for window in (
            large.reshape(-1, 128, LARGE // 128, 128).swapaxes(1, 2).reshape(-1, 128, 128)
        ):
            result = homogenize(window, phases, scatter=True, **options)
            if "too small" in " ".join(result.notes):
                warned += 1
            else:
                held += [
                    abs(getattr(result, n) - getattr(truth, n)) < 2.04 * result.standard_error(n)
                    for n in ("bulk", "mu2")
                ]
    print(f"{np.mean(held):.3f} held of {len(held) // 2} windows; {warned} warned")
    assert 0.88 <= np.mean(held) <= 0.99 and 8 * warned < len(held)


def test_a_drifting_density_is_warned_of_and_scatter_is_stored():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 1.5)
    with pytest.warns(AccuracyWarning, match="too small"):
        result = homogenize(
            field < np.linspace(-0.2, 0.2, 96), MILD, scatter=True, boundary="mirror"
        )
    assert (
        Effective.from_dict(result.to_dict()).standard_error("k11")
        == result.standard_error("k11")
        > 0
    )

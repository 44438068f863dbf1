"""The solver against formulas written out here, apart from those in `relations`."""

import numpy as np
import pytest
from support import BLOBS, CLM, MILD, POROUS, TILTED, distance, flat, is_below, iso, same_tensors

from fem import homogenize
from meshes import Geometry, PixelGrid, Polygon, checkerboard, disk_array, laminate
from meshes.fitted.plane.refining import refine
from moduli import AccuracyWarning, InputError
from moduli.results.energies import tensors_from


def backus(materials, shares):
    """The 6x6 of layers stacked along y."""
    across, along = [1, 3, 5], [0, 2, 4]
    blocks = [
        [C.stiffness[np.ix_(r, c)] for r, c in ((across, across), (across, along), (along, along))]
        for C in materials
    ]
    soft = sum(f * np.linalg.inv(nn) for f, (nn, _, _) in zip(shares, blocks, strict=True))
    lean = sum(f * np.linalg.solve(nn, nt) for f, (nn, nt, _) in zip(shares, blocks, strict=True))
    free = sum(
        f * (tt - nt.T @ np.linalg.solve(nn, nt))
        for f, (nn, nt, tt) in zip(shares, blocks, strict=True)
    )
    hard = np.linalg.inv(soft)
    order = np.argsort(across + along)
    return np.block([[hard, hard @ lean], [lean.T @ hard, free + lean.T @ hard @ lean]])[
        np.ix_(order, order)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("cell", [laminate((0.25, 0.75)), laminate((0.25, 0.75)).pixels(4)])
def test_an_anisotropic_laminate_has_its_exact_6x6(cell):
    assert (
        distance(homogenize(cell, TILTED).stiffness, backus(TILTED.values(), (0.25, 0.75))) < 1e-11
    )


@pytest.mark.slow
def test_a_laminate_that_rises_to_the_right_has_a_positive_c16():
    level, slanted = (homogenize(laminate(angle=angle), MILD).plane_strain for angle in (0, 45))
    assert slanted[0, 2] == pytest.approx((level[0, 0] - level[1, 1]) / 4)
    stairs = (np.add.outer(np.arange(32), np.arange(32)) // 16) % 2
    assert homogenize(stairs, MILD).plane_strain[0, 2] == pytest.approx(slanted[0, 2], rel=0.05)
    assert slanted[0, 2] > 0


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "displacement", "traction"])
@pytest.mark.parametrize("cell", [BLOBS, BLOBS.pixels(9)])
def test_identical_phases_return_their_own_tensors(cell, boundary):
    material = TILTED[1]
    result = homogenize(cell, {0: material, 1: material}, boundary=boundary, bounds=False)
    assert same_tensors(result, material) < 1e-9


@pytest.mark.slow
def test_the_disk_array_has_its_check_values():
    result = homogenize(disk_array(0.7), CLM, tolerance=1e-6)
    assert (result.bulk, result.mu1, result.mu2) == pytest.approx(
        (35.320441, 8.733318, 0.9034567), rel=1e-6
    )
    assert result.converged and result.width < 1e-6


def test_hills_connections_and_levins_formula():
    result, f = homogenize(disk_array(0.5, "hexagonal"), MILD, tolerance=1e-6), np.array([0.5, 0.5])
    E, nu, alpha = np.array([1, 10]), np.array([0.3, 0.2]), np.array([5e-5, 1e-5])
    K = E / (2 * (1 + nu) * (1 - 2 * nu))
    slope, excess = np.diff(nu)[0] / np.diff(1 / K)[0], f @ (1 / K) - 1 / result.bulk
    assert result.engineering_constants["E3"] == pytest.approx(
        f @ E + 4 * slope**2 * excess, rel=1e-7
    )
    assert result.engineering_constants["nu31"] == pytest.approx(f @ nu - slope * excess, rel=1e-7)
    squeeze = (1 - 2 * nu) / E
    under_pressure = result.compliance[:3, :3].sum(axis=1)
    levin = f @ alpha + np.diff(alpha) / np.diff(squeeze) * (under_pressure - f @ squeeze)
    assert np.diag(result.thermal_expansion) == pytest.approx(levin, rel=1e-7)


def test_kellers_reciprocity():
    first, second = (
        homogenize(BLOBS, phases).conductivity for phases in (MILD, {0: MILD[1], 1: MILD[0]})
    )
    assert distance(second[:2, :2], 7 * first[:2, :2] / np.linalg.det(first[:2, :2])) < 1e-5


def test_obnosovs_square_inclusion():
    square = Geometry([Polygon([(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)])])
    low, high = homogenize(square, MILD).bracket("k11")
    assert low <= np.sqrt((1 + 3 * 7) / (3 + 7)) <= high < low * (1 + 1e-4)


@pytest.mark.parametrize(
    ("cell", "phases"), [(BLOBS.pixels(16), TILTED), (disk_array(0.3), POROUS)]
)
def test_traction_is_below_periodic_is_below_displacement(cell, phases):
    soft, middle, stiff = (
        homogenize(cell, phases, boundary=b, bounds=False)
        for b in ("traction", "periodic", "displacement")
    )
    for name in ("stiffness", "conductivity"):
        assert is_below(soft.tensors[name], middle.tensors[name], 1e-10)
        assert is_below(middle.tensors[name], stiff.tensors[name], 1e-10)
    assert (
        soft.mu2 * 1.001 < middle.mu2 < stiff.mu2 / 1.001
        or soft.mu1 * 1.01 < middle.mu1 < stiff.mu1
    )


def test_degree_four_does_not_lock_and_degree_one_warns_that_it_does():
    mesh, rubbery = disk_array(0.5).mesh(), {0: iso(1, 0.4999), 1: iso(100, 0.3)}
    good = homogenize(mesh, rubbery, bounds=True, in_plane_only=True)
    with pytest.warns(AccuracyWarning, match="lock"):
        locked = homogenize(mesh, rubbery, degree=1, in_plane_only=True)
    assert good.width < 1e-3 and locked.mu1 > 1.2 * good.mu1


def test_the_error_falls_with_twice_the_degree():
    phases, exact = {0: flat(1.5, 1), 1: flat(8, 1)}, 1 / (0.7 / 2.5 + 0.3 / 9) - 1

    coarse = disk_array(0.3).mesh()
    fine = refine(coarse, np.ones(len(coarse.nodes), bool), periodic=True)
    for degree in (1, 2):
        errors = [
            homogenize(mesh, phases, degree=degree).mu1
            - 1
            + homogenize(mesh, phases, degree=degree).bulk
            - exact
            for mesh in (coarse, fine)
        ]
        assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.5)


def test_a_perforated_sheet_has_a_youngs_modulus_free_of_nu():
    def young(nu):
        sheet = homogenize(
            disk_array(0.3),
            {**POROUS, 0: iso(1, nu)},
            plane_stress=True,
            in_plane_only=True,
            bounds=False,
        )
        return 1 / np.linalg.inv(sheet.plane_stress)[0, 0]

    assert young(0.0) == pytest.approx(young(0.45), rel=1e-5)


def test_in_plane_only_gives_the_same_3x3_even_where_the_section_warps():
    grid = BLOBS.pixels(12)
    for phases in (MILD, TILTED):
        assert (
            distance(
                homogenize(grid, phases, in_plane_only=True).plane_strain,
                homogenize(grid, phases).plane_strain,
            )
            < 1e-12
        )


def test_rectangular_pixels_are_square_ones_taken_together():
    grid = BLOBS.pixels(12)
    tall = homogenize(PixelGrid.of(grid, aspect=2), MILD, bounds=True)
    square = homogenize(grid.repeat(2, axis=0), MILD, bounds=True)
    assert is_below(tall.lower.stiffness, square.stiffness) and is_below(
        square.stiffness, tall.upper.stiffness
    )


@pytest.mark.filterwarnings("ignore:.*lock")
def test_the_bilinear_checkerboard_has_its_published_mu1_and_is_flagged():
    with pytest.warns(AccuracyWarning, match="not converged"):
        result = homogenize(
            checkerboard().pixels(64),
            {0: iso(15300, 0.32), 1: iso(0.7, 0.49)},
            degree=1,
            in_plane_only=True,
        )
    assert result.mu1 == pytest.approx(338, abs=0.5)


def test_a_thin_sheet_has_its_own_expansion():
    """Along its layers a sheet with no Poisson effect expands as springs side by side do."""
    phases = {0: iso(3, 0, alpha=6e-5), 1: iso(200, 0, alpha=1e-5)}
    result = homogenize([[0], [1]], phases, plane_stress=True, derivatives=True)
    expected = np.diag([(3 * 6e-5 + 200 * 1e-5) / 203, 3.5e-5])
    assert distance(result.plane_stress_expansion, expected) < 1e-12
    warmer = [iso(3, 0, alpha=7e-5), iso(200, 0, alpha=2e-5)]
    moved = tensors_from(result.derivatives.energies_with(warmer))["plane_stress_expansion"]
    assert distance(moved, expected + 1e-5 * np.eye(2)) < 1e-12
    with pytest.raises(InputError, match="plane_stress=True"):
        homogenize([[0], [1]], phases).plane_stress_expansion  # noqa: B018

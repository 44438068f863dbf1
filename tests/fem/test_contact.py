"""Shapes that overlap, touch or nearly touch, and meshes whose edges do not match."""

import os
from dataclasses import replace

import numpy as np
import pytest
from support import MILD, POROUS, flat, is_below, unmatched_mesh

from fem import homogenize
from meshes import Disk, Ellipse, Geometry, Polygon, checkerboard, disk_array, voronoi_grains
from meshes.fitted.plane.corners import corner_sectors
from moduli import AccuracyWarning, InputError, Material

LONG = "BRACKET_CASES" in os.environ


def conducting(*values):
    return {label: flat(2, 1, conductivity=k) for label, k in enumerate(values)}


@pytest.mark.parametrize(("c", "exact"), [(100, 35.9576462971), (1000, 36.6725776108)][: 1 + LONG])
def test_helsings_conductivities_lie_in_narrow_brackets(c, exact):
    result = homogenize(disk_array((1 - c**-2) * np.pi / 4), conducting(1, 100), tolerance=1e-5)
    assert result.converged and result.bracket("k11").low <= exact <= result.bracket("k11").high


def test_overlapping_disks_satisfy_kellers_identity_within_their_brackets():
    cell = Geometry([Disk(x, 0.17) for x in np.random.default_rng(1).random((6, 2))], overlap=True)
    first, second = (homogenize(cell, conducting(*k), tolerance=1e-3) for k in ((1, 10), (10, 1)))
    low, high = np.multiply(first.bracket("k11"), second.bracket("k22"))
    turned = (
        10 + second.conductivity[0, 1] ** 2 * first.conductivity[0, 0] / second.conductivity[0, 0]
    )
    assert first.converged and second.converged and low - 1e-5 <= turned <= high + 1e-5


@pytest.mark.parametrize(
    ("shapes", "fraction"),
    [
        ([Disk((0.9, 0.5), 0.2), Disk((0.1, 0.5), 0.2)], 0.04 * (4 * np.pi / 3 + 3**0.5 / 2)),
        ([Disk((0.3, 0.5), 0.2), Disk((0.7, 0.5), 0.2)], 0.08 * np.pi),
        ([Disk((0.5, 0.5), 0.5)], np.pi / 4),
        (
            [Disk((0.5, 0.5), 0.3), Polygon([(0.5, 0.1), (0.9, 0.1), (0.9, 0.9), (0.5, 0.9)], 0)],
            0.045 * np.pi,
        ),
        (
            [
                Polygon([(0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5)]),
                Polygon([(0.3, 0.2), (0.8, 0.2), (0.8, 0.7), (0.3, 0.7)]),
            ],
            0.44,
        ),
        (
            [Ellipse((0.5, 0.5), (0.4, 0.2), a) for a in (0, 90)],
            0.16 * np.pi - 0.32 * np.arctan(0.5),
        ),
        ([Disk((0.5, 0.5), 0.3), Disk((1.5, 0.5), 0.3, 2), Disk((0.5, 0.6), 0.2)], 0.04 * np.pi),
    ],
)
def test_the_bracket_holds_hills_modulus_for_the_exact_union(shapes, fraction):
    cell = Geometry(shapes, overlap=True)
    result = homogenize(cell, {0: flat(2, 1), 1: flat(20, 1), 2: flat(2, 1)}, tolerance=1e-5)
    exact = 1 / ((1 - fraction) / 3 + fraction / 21) - 1
    assert cell.fractions[1] == pytest.approx(fraction, rel=1e-10)
    assert result.converged and result.bracket("bulk").low <= exact <= result.bracket("bulk").high


def test_overlap_is_asked_for_by_name_but_not_for_pixels_or_copies():
    cell = Geometry([Disk((0.3, 0.5), 0.2), Disk((0.6, 0.5), 0.2)])
    assert cell.pixels(400).mean() == pytest.approx(cell.fractions[1], abs=1e-3)
    with pytest.raises(InputError, match="overlap=True"):
        homogenize(cell, MILD)
    copied = Geometry([Disk((0.05, 0.5), 0.2), Disk((1.05, 0.5), 0.2)])
    assert (
        copied.mesh().fractions[1] == pytest.approx(0.04 * np.pi)
        and "count once" in copied.notes[0]
    )


@pytest.mark.slow
def test_grains_in_a_thin_binder_are_certified_on_the_first_mesh(capsys):
    phases = {0: Material.isotropic(0.7, 0.49), 1: Material.isotropic(15300, 0.32)}
    result = homogenize(voronoi_grains(6, 0.92, seed=1), phases, in_plane_only=True, progress=True)
    assert result.width < 3e-5 and capsys.readouterr().err.count("Round") == 1


def test_a_lone_mild_kink_is_a_corner_but_those_that_draw_a_curve_are_not():
    house = Polygon([(0.2, 0.2), (0.8, 0.2), (0.8, 0.7), (0.5, 0.74), (0.2, 0.7)])
    angles = np.arange(30) * np.pi / 15
    ring = Polygon(0.5 + 0.3 * np.column_stack([np.cos(angles), np.sin(angles)]))
    found = [len(corner_sectors(Geometry([shape]).mesh(), True)) for shape in (house, ring)]
    assert found == [5, 0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too wide")
def test_a_hopeless_contact_stops_early_and_says_where():
    cell = Geometry([Disk((0.5, 0.5), 0.5)], overlap=True)
    with pytest.warns(AccuracyWarning, match="of the gap sits near"):
        assert not homogenize(cell, conducting(1, 1e9), degree=2).converged


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Opposite edges did not match")
@pytest.mark.parametrize("phases", [MILD, POROUS])
def test_brackets_overlap_whether_edges_match_or_not(phases):
    options = {"tolerance": 3e-3, "in_plane_only": True}
    results = [homogenize(np.pad([[1, 1]], 1), phases, **options)]
    results += [homogenize(unmatched_mesh(nodes), phases, **options) for nodes in (3, 6, 4, 9)]
    assert all("did not match" in r.notes[0] and r.converged for r in results[1:])
    assert all(
        is_below(a.lower.plane_strain, b.upper.plane_strain) for a in results for b in results
    )


def test_phases_that_disagree_across_the_edge_are_noted():
    mesh = unmatched_mesh(3)
    halves = replace(mesh, phase=(mesh.nodes[:, :, 0].mean(axis=1) > 2).astype(int))
    with pytest.warns(AccuracyWarning) as caught:
        homogenize(halves, MILD, degree=1)
    assert any("differ from those opposite" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_nearly_incompressible_squares_keep_their_soft_modes_at_the_highest_contrast():
    phases = {0: flat(1e8, 1000), 1: flat(4000, 0.04)}
    result = homogenize(checkerboard(), phases, tolerance=5e-5, in_plane_only=True)
    assert result.converged and result.mu1 * result.mu2 == pytest.approx(1000 * 0.04, rel=1e-4)

"""First failure: published and closed forms, residual stress, and singular peaks."""

from dataclasses import replace

import numpy as np
import pytest
from support import CRYSTAL, MILD, distance, expects, iso

from exactcell import (
    AccuracyWarning,
    Ellipse,
    FirstFailure,
    Geometry,
    InputError,
    Material,
    PixelGrid,
    Polygon,
    disk_array,
    first_failure,
    gmc,
    homogenize,
    laminate,
)
from exactcell.analysis.strength import levels
from moduli import voigt

RESIN = iso(3450, 0.35)
HOLED = {0: RESIN.with_strength(1), 1: Material.void()}
LAYERS = laminate((0.25, 0.75))


def test_gmc_gives_nasas_ply_strengths():
    """MAC/GMC's Example 5a, in Aboudi, Arnold and Bednarcyk's Practical Micromechanics."""
    half = [10.979163953286402, 2, 3, 4, 3, 4, 5, 5, 4, 6, 9, 7, 17]
    sizes = np.array(half + half[::-1])
    centres = np.cumsum(sizes) - sizes / 2 - sizes.sum() / 2
    cell = (np.hypot(centres[:, None], centres) < 69).astype(int)
    fibre = Material.transversely_isotropic(
        E_axial=388200, E_transverse=7600, G_axial=14900, nu_axial=0.41, nu_transverse=0.45
    )
    phases = {
        0: RESIN.with_strength(80, shear=40),
        1: fibre.with_strength([91.2, 91.2, 3500], shear=134),
    }
    found = first_failure(cell, phases, method="gmc", widths=sizes, heights=sizes).strengths
    assert [
        found[name].factor for name in ("tension 33", "tension 11", "shear 13")
    ] == pytest.approx([2112, 68.08, 24.89], rel=5e-3)
    assert (found["tension 33"].phase, found["shear 13"].mode) == (1, "shear 13")


# Each with the strengths in tension, in compression and in shear that it then has.
CRITERIA = {
    "max_stress": ((60, 100, 45), (60, 100, 45)),
    "tsai_wu": ((60, 100, 45), (60, 100, 45)),
    "max_principal": ((60, 100), (60, 100, 60)),
    "von_mises": ((60,), (60, 60, 60 / 3**0.5)),
    "paraboloid": ((60, 100), (60, 100, 2000**0.5)),
}


@pytest.mark.parametrize("method", ["mesh", "fem", "gmc", "hfgmc"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_laminate_gives_its_closed_forms(criterion, method):
    given, (pulled, pressed, sheared) = CRITERIA[criterion]
    phases = {
        0: iso(4, 0.3).with_strength(*given, criterion=criterion),
        1: iso(1, 0.3).with_strength(1e4),
    }
    cell, method = (LAYERS, "fem") if method == "mesh" else (LAYERS.pixels(4), method)
    failure = first_failure(cell, phases, method=method, degree=1 if cell is LAYERS else None)
    share = (0.25 * 4 + 0.75) / 4  # of the stiff layer's stress along it
    expected = {
        "tension 11": share * pulled,
        "compression 33": share * pressed,
        "shear 13": share * sheared,
        "negative shear 12": sheared,
    }
    assert {name: failure.strengths[name].factor for name in expected} == pytest.approx(expected)
    assert failure.converged and failure.phase == 0


def test_tsai_wu_has_its_interaction_and_a_function_is_a_criterion():
    cell = LAYERS.pixels(4)
    ply = RESIN.with_strength([1000, 50, 50], [800, 200, 200], 70, "tsai_wu")
    f11, f22 = 1 / 800e3, 1 / 10e3
    square = 100 * f11 + f22 - 10 * (f11 * f22) ** 0.5 + 1 / 70**2
    linear = 10 * (1 / 1000 - 1 / 800) + 1 / 50 - 1 / 200
    failure = first_failure(cell, {"*": ply}, [10, 1, 1])
    assert failure.factor == pytest.approx(np.roots([square, linear, -1]).max())
    own = RESIN.with_strength(criterion=lambda stress: stress[:, :3].sum(axis=1) / 33)
    failure = first_failure(cell, {"*": own}, [10, 1, 1])
    assert failure.factor == pytest.approx(3) and failure.under([-1, 0, 0]).factor == np.inf


@pytest.mark.parametrize("turned_first", [False, True])
def test_strengths_turn_with_their_phase(turned_first):
    strengths = {"tension": [1000, 50, 50], "shear": 70}
    ply = CRYSTAL.with_strength(**strengths).rotated(20)
    if turned_first:
        ply = CRYSTAL.rotated(20).with_strength(**strengths)
    failure = first_failure(LAYERS.pixels(4), {"*": ply})
    assert failure.factor == pytest.approx(140 / np.sin(np.radians(40)))
    assert failure.mode == "shear 12"


@pytest.mark.parametrize("method", ["fem", "gmc", "hfgmc"])
def test_residual_stress_is_held_while_the_load_grows(method):
    phases = {0: iso(1000, 0.3, alpha=6e-5).with_strength(20), 1: iso(1000, 0.3, alpha=2e-5)}
    residual = 1000 / 0.7 * 0.75 * 4e-5 * 100
    with pytest.warns(AccuracyWarning, match="never fails"):
        failure = first_failure(LAYERS.pixels(4), phases, temperature=-100, method=method)
    assert failure.factor == pytest.approx(20 - residual)
    assert failure.strengths["compression 11"].factor == pytest.approx(20 + residual)
    with pytest.warns(AccuracyWarning) as said:
        assert first_failure(LAYERS.pixels(4), phases, temperature=-500, method=method).factor == 0
    assert "residual stress alone" in str(said[-1].message)


def test_a_small_round_hole_gives_kirschs_factor():
    failure = first_failure(disk_array(5e-4), HOLED)
    assert 1 / failure.factor == pytest.approx(3, rel=3e-3) and failure.converged
    assert failure.position[0] == pytest.approx(0.5, abs=1e-3)
    envelope = FirstFailure.from_dict(failure.to_dict()).strengths, failure.envelope(directions=8)
    assert envelope[0]["tension 22"].factor == pytest.approx(failure.factor, rel=1e-3)
    assert envelope[1].points[1] == pytest.approx([0.5, 0.5], rel=3e-3)


SQUARE = Geometry([Polygon([(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)])])


@pytest.mark.parametrize("cell", [SQUARE, SQUARE.pixels(16)], ids=["mesh", "grid"])
def test_a_peak_at_a_corner_is_never_shown_as_a_strength(cell):
    with pytest.warns(AccuracyWarning, match="no strength"):
        failure = first_failure(cell, HOLED, degree=3 if cell is SQUARE else None)
    assert failure.is_singular and failure.strength is None and not failure.converged
    assert f"{failure.factor:.5g}" not in failure._repr_html_() + repr(failure)


def test_the_mean_over_a_length_is_the_same_on_a_mesh_and_on_pixels():
    on_mesh = first_failure(SQUARE, HOLED, length=0.2, degree=3)
    on_pixels = first_failure(SQUARE.pixels(64), HOLED, length=0.2)
    assert on_mesh.converged and on_mesh.factor == pytest.approx(on_pixels.factor, rel=0.02)


def test_a_dolfinx_mesh_is_a_cell():
    from dolfinx import mesh
    from mpi4py import MPI

    square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    every = np.arange(32, dtype=np.int32)
    is_upper = mesh.compute_midpoints(square, 2, every)[:, 1] > 0.25
    tags = mesh.meshtags(square, 2, every, is_upper.astype(np.int32))
    phases = {0: iso(4, 0.3).with_strength(60), 1: iso(1, 0.3).with_strength(60)}
    assert first_failure((square, tags), phases, degree=1).factor == pytest.approx(60 * 1.75 / 4)


def test_gmcs_fields_are_those_of_a_laminate():
    found = gmc(LAYERS.pixels(4), MILD, fields=True).fields.concentration
    exact = homogenize(LAYERS, MILD, fields=True).fields.concentration
    assert distance(found[1]["stress"], exact[1]["stress"]) < 1e-8


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"phases": MILD}, "No phase has a strength"),
        ({"length": 5}, "unit"),
        ({"method": "gmc"}, "needs a grid"),
        ({"temperature": 5}, "alpha"),
    ],
)
def test_bad_input_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        first_failure(**{"cell": disk_array(0.2), "phases": HOLED} | given)


PLY = CRYSTAL.with_strength([2000, 50, 40], shear=[30, 60, 80])


@pytest.mark.parametrize("method", ["fem", "gmc"])
@pytest.mark.parametrize("length", [None, 4])
def test_plies_by_orientation_fail_as_plies_by_label(method, length):
    labels = np.array(LAYERS.pixels(8))
    angles = np.zeros((8, 8, 3))
    angles[..., 0] = 90 * labels
    grid = PixelGrid.of(0 * labels).oriented(angles, "bunge degrees")
    grid = replace(grid, legend=replace(grid.legend, turns={0: voigt.rotation(20, 1)}))
    found = first_failure(grid, {0: PLY}, length=length, method=method)
    tilted = PLY.rotated(20, 1)
    expected = first_failure(labels, {0: tilted, 1: tilted.rotated(90)}, method=method)
    assert found.factor == pytest.approx(expected.factor) and found.phase == 0


@expects("mirror")
def test_a_mirrored_quarter_has_the_whole_cells_mean():
    whole = np.array(disk_array(0.2).pixels(32))
    quarter = first_failure(whole[16:, :16], HOLED, length=6, boundary="mirror")
    assert quarter.factor == pytest.approx(first_failure(whole, HOLED, length=6).factor, rel=1e-5)
    assert quarter.position.max() < 16


def test_a_mean_reaches_over_many_periods_of_a_slender_cell():
    def factor(count):
        holes = [Ellipse((0.5, 0.1 * at + 0.05), (0.2, 0.03)) for at in range(count)]
        cell = Geometry(holes, lattice=(1, 0.1 * count))
        return first_failure(cell, HOLED, [0, 1, 0], length=0.9, degree=2, refine=False).factor

    assert factor(1) == pytest.approx(factor(4), rel=0.01)


def test_layers_have_corners_where_a_face_holds_them():
    phases = {0: iso(1, 0.3).with_strength(1), 1: iso(10, 0.3).with_strength(1)}
    with pytest.warns(AccuracyWarning, match="no strength"):
        assert first_failure(
            LAYERS.pixels(16), phases, [0, 1, 0], boundary="displacement"
        ).is_singular


def test_a_refinement_that_does_not_fit_is_not_converged(monkeypatch):
    monkeypatch.setattr(levels, "memory_of_rank", lambda ranks: 20 * levels._BYTES_FOR_A_VOXEL)
    with pytest.warns(AccuracyWarning, match="not known.* need about"):
        assert not first_failure(LAYERS.pixels(4), {"*": HOLED[0]}).converged


@expects("not meshed", "not converged")
def test_the_pixels_of_a_mesh_keep_its_lengths_and_its_holes():
    whole = disk_array(0.2).mesh(keep_window=True)
    holed = whole.take(whole.phase == 0)
    found = first_failure(holed.pixels(16), {"*": HOLED[0]}, [0, 0, 1, 0, 0, 0], length=0.3)
    assert found.factor == pytest.approx(0.8, rel=0.03) and found.position.max() < 1


def test_a_mirrored_dolfinx_mesh_fails_where_it_lies():
    from dolfinx.mesh import create_rectangle
    from mpi4py import MPI

    mesh = create_rectangle(MPI.COMM_WORLD, np.array([[5.0, 7.0], [6.0, 8.0]]), [2, 2])
    found = first_failure(mesh, {0: RESIN.with_strength(1)}, boundary="mirror", degree=1)
    assert np.abs(found.position - [5.5, 7.5]).max() <= 0.5 + 1e-9

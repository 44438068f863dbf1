"""Loose islands, and solids that touch only at an edge or a vertex."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CRYSTAL, MILD, POROUS, TILTED, distance, is_below, iso, same_tensors, sized

from fem import homogenize
from fem.assembled.bounds import metrics
from meshes import Disk, Geometry, PixelGrid, Polygon, random_fibres
from moduli import AccuracyWarning, Material

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(loose island|solved as periodic|too wide)"),
]


@settings(max_examples=sized(4, 12), deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from([MILD, TILTED]))
def test_a_picture_equals_its_repeated_volume_with_voids_and_islands(seed, solids):
    random = np.random.default_rng(seed)
    picture = random.choice(3, (7, 8), p=[0.2, 0.25, 0.55])
    picture[0], picture[:, 0] = 0, 0  # a frame that spans
    phases = solids | {2: Material.void()}
    flat = homogenize(picture, phases, degree=1, solver="direct")
    assert same_tensors(homogenize(np.stack([picture] * 2), phases), flat) < 1e-7


def debonded_fibre():
    return Geometry([Disk((0.5, 0.5), 0.4, 2), Disk((0.5, 0.5), 0.3, 1)])


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        (debonded_fibre(), {}),
        (debonded_fibre().mesh(), {"bounds": True}),
        (debonded_fibre().pixels(20), {"bounds": True}),
        (debonded_fibre().pixels(20), {"bounds": True, "solver": "fft"}),
        (debonded_fibre().pixels(20), {"tolerance": 0.05}),
        (debonded_fibre().pixels(20), {"bounds": True, "boundary": "mirror"}),
    ],
)
def test_a_debonded_fibre_carries_load_and_heat_along_its_axis(cell, options):
    phases = {0: iso(1, 0.3, conductivity=2), 1: iso(100, 0.3, conductivity=50), 2: POROUS[1]}
    result = homogenize(cell, phases, **options)
    shares = result.fractions if isinstance(cell, np.ndarray) else debonded_fibre().fractions
    matrix, fibre = shares[0], shares[1]
    for name, exact in (("E3", matrix + 100 * fibre), ("k33", 2 * matrix + 50 * fibre)):
        low, high = result.bracket(name)
        assert low <= exact * (1 + 1e-9) and exact <= high * (1 + 1e-9) and high < 1.01 * low
    assert "along axis 3 alone" in " ".join(result.notes)


def test_an_island_adds_nothing_in_the_plane():
    holed = np.pad(np.ones((4, 4), int), 2)
    holed[2, 2] = 0
    for place in ((4, 4), (3, 3)):  # free, and hanging by a corner
        island = holed.copy()
        island[place] = 0
        with pytest.warns(AccuracyWarning, match="1 loose island"):
            result = homogenize(island, POROUS)
        assert distance(result.plane_strain, homogenize(holed, POROUS).plane_strain) < 1e-12


def frame_with_stubs(apart):
    """Two stubs reach from opposite plates of a frame, with tips `apart[axis]` voxels apart."""
    solid = np.zeros((8, 8, 8), int)
    solid[0], solid[:, 0, 0] = 1, 1
    solid[:4, 3, 3] = 1
    solid[3 + apart[0] :, 3 + apart[1], 3 + apart[2]] = 1
    return solid


@pytest.mark.parametrize("nu", [0.3, 0.49])
@pytest.mark.parametrize("apart", [(1, 1, 0), (1, 1, 1)], ids=["edge", "vertex"])
def test_stubs_that_touch_at_an_edge_or_a_vertex_carry_nothing(apart, nu):
    """Heat along z then has the frame's post alone."""
    phases = {0: Material.void(), 1: iso(1, nu, conductivity=1)}
    touching, clear = (homogenize(frame_with_stubs(a), phases) for a in (apart, (1, 2, 2)))
    assert touching.conductivity[2, 2] == pytest.approx(clear.conductivity[2, 2], rel=0.02)
    assert touching.stiffness[2, 2] == pytest.approx(clear.stiffness[2, 2], rel=0.05)
    joined = homogenize(frame_with_stubs((0, 1, 0)), phases)
    assert joined.conductivity[2, 2] > 1.5 * clear.conductivity[2, 2]


@pytest.mark.parametrize("bounds", [False, True])
@pytest.mark.parametrize("apart", [(1, 1, 0), (1, 1, 1)], ids=["edge", "vertex"])
def test_such_contacts_in_a_soft_phase_are_counted(apart, bounds):
    cell = PixelGrid.of(frame_with_stubs(apart))
    with pytest.warns(AccuracyWarning, match="touch at corners.*in 1 place,"):
        homogenize(cell, {0: iso(1, 0.3), 1: iso(1e4, 0.3)}, bounds=bounds)


def test_dense_void_fibres_get_a_bracket():
    """Their curves bite so deeply into some triangles that those are not star-shaped."""
    result = homogenize(random_fibres(50, 0.65, gap=0.01), POROUS, degree=2, tolerance=0.5)
    assert result.converged and result.lower.stiffness[0, 0] > 0


@pytest.mark.parametrize("solid", [MILD[0], CRYSTAL.rotated(25), iso(1, 0.499)])
def test_straight_triangles_with_holes_assume_no_korn_constant(solid, monkeypatch):
    cell = Geometry([Polygon([(0.2, 0.2), (0.7, 0.25), (0.6, 0.8), (0.25, 0.6)])])
    phases, mesh = {0: solid, 1: Material.void()}, cell.mesh(0.3)
    fine = homogenize(cell.mesh(0.05), phases)
    monkeypatch.setattr(metrics, "korn_metric", None)
    result = homogenize(mesh, phases, bounds=True, degree=3)
    assert is_below(result.lower.stiffness, fine.stiffness) and result.width < 0.1
    assert is_below(fine.stiffness, result.upper.stiffness)

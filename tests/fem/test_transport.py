"""Conductivity alone: insulators, conducting pores, tortuosity and formation factor."""

import json

import numpy as np
import pytest
from support import distance, iso

from exactcell import assess
from fem import homogenize
from meshes import Geometry, Polygon, disk_array, random_fibres, sphere_array
from moduli import Effective, InputError, Material

pytestmark = pytest.mark.filterwarnings("ignore:.*(solved as periodic|at an angle)")
conductor = Material.conductor
PORES = {0: conductor(0), 1: conductor(3)}
AROUND = {0: conductor(3), 1: conductor(0)}


def channel():
    cell = np.zeros((5, 6, 4), int)
    cell[1:3, 2:4] = 1
    return cell


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_a_straight_channel_conducts_along_itself_alone(boundary):
    result = homogenize(channel(), PORES, bounds=True, boundary=boundary)
    assert result.conductivity == pytest.approx(np.diag([3 * 4 / 30, 0, 0]))
    assert result.tortuosity == pytest.approx([1, np.inf, np.inf])
    assert result.bracket("formation_factor1") == pytest.approx((7.5, 7.5), rel=1e-3)
    assert result.bracket("tortuosity2") == (np.inf, np.inf)
    assert "do not percolate along y or z" in " ".join(result.notes)
    again = Effective.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert again.brackets == result.brackets


def test_a_diagonal_channel_conducts_along_its_diagonal():
    row, column = np.indices((12, 12))
    k = homogenize(((row + column) % 12 < 4).astype(int), PORES).conductivity
    assert k[0, 0] > 0.3 and k[:2, :2] == pytest.approx(k[0, 0] * np.ones((2, 2)))


def test_pores_that_meet_at_edges_or_are_closed_conduct_nothing():
    board = np.stack([np.eye(2, dtype=int)] * 3)
    assert homogenize(board, PORES).conductivity == pytest.approx(np.diag([0, 0, 1.5]))
    closed = homogenize(sphere_array(0.2).voxels(8), PORES, bounds=True)
    assert not closed.conductivity.any() and np.isinf(closed.tortuosity).all()


@pytest.mark.parametrize("cell", [disk_array(0.5), disk_array(0.5).mesh()], ids=["shape", "mesh"])
def test_insulating_cylinders_have_the_tortuosity_of_perrins_mckenzie_and_mcphedran(cell):
    """They give 3.0802 for perfect conductors, and Keller's theorem inverts that."""
    result = homogenize(cell, AROUND, bounds=True)
    assert result.formation_factor == pytest.approx([3.0802, 3.0802, 2], abs=1e-3)
    low, high = result.bracket("tortuosity1")
    assert low <= result.tortuosity[0] <= high < 1.001 * low


def test_a_layer_on_a_mesh_conducts_along_itself_alone():
    layer = Geometry([Polygon([(0, 0.2), (1, 0.2), (1, 0.5), (0, 0.5)])])
    result = homogenize(layer, PORES)
    assert result.conductivity == pytest.approx(np.diag([0.9, 0, 0.9]))
    assert result.bracket("tortuosity1") == pytest.approx((1, 1), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cell", [channel(), disk_array(0.3), disk_array(0.3).pixels(12)])
def test_a_void_may_conduct_and_a_solid_may_insulate(cell):
    solid = {0: iso(70, 0.3), 1: Material.void()}
    both = homogenize(
        cell, {0: iso(70, 0.3, conductivity=0.2), 1: Material.void(conductivity=0.03)}
    )
    heat = homogenize(cell, {0: conductor(0.2), 1: conductor(0.03)})
    assert distance(both.stiffness, homogenize(cell, solid).stiffness) < 1e-4
    assert distance(both.conductivity, heat.conductivity) < 1e-4
    wet = homogenize(cell, {0: iso(70, 0.3, conductivity=0), 1: Material.void(conductivity=3)})
    assert distance(wet.conductivity, homogenize(cell, PORES).conductivity) < 1e-9


def test_a_budget_covers_the_axes_that_percolate():
    tubes = np.stack([np.pad(random_fibres(12, 0.3).pixels(24), 1)] * 8)
    tubes[3:5] *= np.indices(tubes.shape[1:])[0] % 4 > 0  # so that there is something to scatter
    budget = assess(tubes, {0: {"conductivity": 0}, 1: {"conductivity": "3 +- 10%"}})
    assert list(budget.values) == ["k33"] and budget.sources["window"]["k33"].high > 0
    assert budget.sources["constants"]["k33"].high == pytest.approx(budget.values["k33"] / 10)


def test_what_conductors_cannot_give_is_explained():
    result = homogenize(channel(), {0: conductor(1), 1: conductor([2, 3, 4])})
    with pytest.raises(InputError, match="one conducting phase"):
        _ = result.tortuosity
    with pytest.raises(InputError, match="conductivity alone"):
        _ = result.stiffness
    with pytest.raises(InputError, match="nothing to solve"):
        homogenize(channel(), {0: conductor(1), 1: iso(1, 0.3)})
    with pytest.raises(InputError, match="positive"):
        conductor(-1)

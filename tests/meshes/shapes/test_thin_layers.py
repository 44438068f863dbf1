import pytest
from support import iso

from fem import homogenize
from meshes import Box, Disk, Geometry, Polygon, Sphere, laminate
from meshes.shapes.volume import meshing as volume_meshing
from moduli import InputError

MIDDLE = (0.5, 0.5, 0.5)


def slab(bottom, top, label=1):
    return Box((0, 0, bottom), (1, 1, top), label)


def strip(bottom, top, label=1):
    return Polygon([(0, bottom), (1, bottom), (1, top), (0, top)], label)


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ([slab(0.2, 0.2 + 2e-7)], "Label 1 has a layer about 2e-07 thick"),
        ([slab(0.2, 1.2 - 4e-8)], "Label 0 has a layer about 4e-08 thick"),
        ([slab(0.2, 0.4), slab(0.4 + 4e-8, 0.7)], "Label 0 has a layer about 4e-08 thick"),
        ([Sphere(MIDDLE, 0.3 + 1e-7, 2), Sphere(MIDDLE, 0.3)], "Label 2 has a layer about 1e-07"),
        ([strip(0.2, 0.4), strip(0.4 + 1e-9, 0.7)], r"Label 0 has a layer about 1[.\d]*e-09 thick"),
        ([Disk((0.5, 0.5), 0.3 + 4e-10, 2), Disk((0.5, 0.5), 0.3)], "Label 2 .* too thin to mesh"),
        ([strip(0.3, 0.3 + 1e-13)], "Label 1 has a layer about 1e-13 thick"),
        (laminate((1e-13, 1 - 1e-13)).shapes, "Label 0 has a layer about 1e-13 thick"),
    ],
    ids=["sheet", "gap", "crack", "shell", "crack in 2D", "coating", "strip", "first layer"],
)
def test_a_layer_that_the_mesher_would_lose_is_refused(shapes, words):
    with pytest.raises(InputError, match=words):
        Geometry(shapes).mesh()


def test_a_layer_whose_mesh_fills_any_memory_is_refused_at_once():
    with pytest.raises(InputError, match="layer 6e-09 thick"):
        laminate((1 - 6e-9, 6e-9)).mesh()


def test_a_lost_phase_is_caught_by_its_volume_too(monkeypatch):
    monkeypatch.setattr(volume_meshing, "refuse_thin_layers", lambda *_: None)
    monkeypatch.setattr(volume_meshing, "_ATTEMPTS", 1)
    with pytest.raises(InputError, match="label 0 takes 0 of the cell"):
        type(Geometry([slab(0, 1)])).apart([slab(0.2, 1.2 - 4e-8)]).mesh(1, voids=(2,))


def test_a_layer_that_can_be_meshed_counts_in_full_and_a_slight_overlap_is_no_layer():
    thin, hard, soft = 3e-6, iso(1, 0.3), iso(3e-6, 0.3)
    cell = Geometry([slab(0.2, 0.2 + thin)]).mesh(0.6)
    found = homogenize(cell, {0: hard, 1: soft}, degree=1, bounds=False).stiffness[2, 2]
    assert found == pytest.approx(hard.stiffness[2, 2] / (2 - thin))
    overlapping = Geometry([slab(0.2, 0.4 + 1e-9), slab(0.4, 0.7, 2)])
    assert overlapping.fractions[2] == pytest.approx(0.3)

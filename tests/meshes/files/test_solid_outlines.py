"""The outline and the groups of an imported 3D mesh give the cell that its author meant."""

import meshio
import numpy as np
import pytest
from support import distance, expects, iso
from volume_meshes import bricks, tetrahedra_arrays

from fem import homogenize
from meshes import from_arrays, read

SOLID = iso(1, 0.3)
UNIFORM = np.zeros((3, 3, 3), int)
SKEW = np.array([[1, 0, 0], [0.4, 1, 0], [0, 0.2, 1]])


@expects("moved onto it")
@pytest.mark.parametrize("offset", [-3e-4, 3e-4, -9e-4])
@pytest.mark.parametrize("lattice", [None, 3 * SKEW], ids=["box", "skewed"])
def test_a_node_that_just_misses_a_face_opens_no_crack(offset, lattice):
    points, elements, tags = tetrahedra_arrays(UNIFORM)
    points[(points == [3, 1, 1]).all(axis=1), 0] += 3 * offset
    mesh = from_arrays(
        points if lattice is None else points @ SKEW, elements, tags, lattice=lattice
    )
    assert any("1 node up to" in note for note in mesh.notes)
    result = homogenize(mesh, {0: SOLID}, degree=1, bounds=False)
    assert distance(result.stiffness, SOLID.stiffness) < 1e-9


def test_a_shallow_recess_with_walls_is_kept():
    labels = np.zeros((2, 5, 5), int)
    labels[1, 2, 2] = 1
    points, elements, tags = squeezed(labels, [0, 1 - 5e-4, 1])
    mesh = from_arrays(points, elements[tags == 0], tags[tags == 0])
    assert 1 - mesh.fractions[0] == pytest.approx(5e-4 / 25)


def squeezed(labels, heights):
    """Points, bricks and labels, with the planes of nodes at those heights."""
    points, elements, tags = bricks(labels)
    points[:, 2] = np.take(heights, points[:, 2].astype(int))
    return points, elements, tags


def test_the_cap_of_a_void_that_comes_through_from_the_opposite_face_is_kept():
    labels = np.zeros((2, 4, 4), int)
    labels[0, 1:3, 1:3] = 1
    points, elements, tags = squeezed(labels, [0, 0.5, 1])
    points[(points == [2, 2, 1]).all(axis=1), 2] -= 5e-4
    mesh = from_arrays(points, elements[tags == 0], tags[tags == 0])
    assert 1 - mesh.fractions[0] == pytest.approx((2 + 5e-4) / 16, abs=1e-9)


def test_a_node_is_not_moved_through_a_thin_coating():
    points, elements, tags = squeezed(np.zeros((2, 4, 4), int), [0, 1 - 2e-4, 1])
    points[(points[:, :2] == 2).all(axis=1) & (points[:, 2] > 0.5), 2] += 5e-4
    assert not any("moved" in note for note in from_arrays(points, elements, tags).notes)


def test_a_deeper_dent_is_a_void():
    points, elements, tags = squeezed(np.zeros((2, 4, 4), int), [0, 0.5, 1])
    points[(points == [2, 2, 1]).all(axis=1), 2] -= 1.5e-3
    mesh = from_arrays(points, elements, tags)
    assert 1 - mesh.fractions[0] == pytest.approx(1.5e-3 / 16)
    assert not any("moved" in note for note in mesh.notes)


def test_the_inside_of_a_thin_skin_is_not_taken_for_the_face():
    labels = np.zeros((3, 6, 6), int)
    labels[1, 1, 1] = 1
    points, elements, tags = squeezed(labels, [0, 0.5, 1 - 8e-4, 1])
    points[(points == [4, 2, 1]).all(axis=1), 2] += 3e-4
    mesh = from_arrays(points, elements[tags == 0], tags[tags == 0])
    assert 1 - mesh.fractions[0] == pytest.approx((0.5 - 8e-4) / 36, abs=1e-9)


def write_bricks(path, labels, names=None):
    points, elements, tags = bricks(labels)
    data = dict.fromkeys(("gmsh:physical", "gmsh:geometrical"), [tags[tags > 0]])
    mesh = meshio.Mesh(points, [("hexahedron", elements[tags > 0])], cell_data=data)
    mesh.write(path, file_format="gmsh22", binary=False)
    if names:
        lines = "".join(f'3 {tag} "{name}"\n' for tag, name in enumerate(names, 1))
        section = f"$PhysicalNames\n{len(names)}\n{lines}$EndPhysicalNames\n$Nodes\n"
        path.write_text(path.read_text().replace("$Nodes\n", section))
    return path


def test_two_groups_of_bricks_with_one_name_stay_apart(tmp_path):
    cell = read(write_bricks(tmp_path / "a.msh", np.tile([1, 2, 3], (2, 2, 1)), "aab"))
    assert cell.fractions == pytest.approx(dict.fromkeys((1, 2, 3), 1 / 3))


def test_bricks_with_a_lattice_are_a_tile(tmp_path):
    stepped = np.tile([[1, 1, 0], [0, 1, 1]], (2, 1, 1))
    mesh = read(write_bricks(tmp_path / "a.msh", stepped), lattice=(2, 2, 2))
    assert distance(homogenize(mesh, {1: SOLID}, bounds=False).stiffness, SOLID.stiffness) < 1e-9

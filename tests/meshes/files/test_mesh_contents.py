"""What a mesh file says of its elements, materials and axes reaches the result."""

import tomllib
from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_writers import exodus, quadratic_box, rows
from support import distance, iso, stored
from volume_meshes import bricks
from volume_writers import deck
from writers import MATERIALS, PATTERN, SECTIONS, cae_deck, quads

from fem import homogenize
from meshes import from_arrays, read
from moduli import Effective, InputError, Material

VOXELS = np.array([[[1, 2], [1, 1]], [[2, 2], [1, 2]]])
ONE_PHASE = "*Solid Section, elset=All, material=M\n*Material, name=M\n*Elastic\n3000., 0.35\n"
BOTH = "[phases.{}]\nE = 1\nnu = 0.3\n[phases.{}]\nE = 10\nnu = 0.2\n[solve]\ndegree = 1\n"
PHASES = {1: iso(1, 0.3), 2: iso(10, 0.2)}
# The corners on either side of each middle node of Abaqus's C3D20.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)]
EDGES += [(0, 4), (1, 5), (2, 6), (3, 7)]


@pytest.fixture
def solved(command):
    """The result of a case for a file, and what was printed. With no text, the starter case."""

    def solve(name, text=None):
        if text is None:
            assert command("inspect", name, "--case", "case.toml")[0] == 0
        else:
            Path("case.toml").write_text(f'[cell]\nfile = "{name}"\n{text}')
        status, printed = command("solve", "case.toml", "--json", "a.json")
        assert status == 0, printed
        return Effective.from_dict(stored("a.json")["result"]), printed

    return solve


def solid_deck(nodes, kind, rest=ONE_PHASE):
    """A deck of the elements with `nodes[element, node, 3]`."""
    points, numbers = np.unique(nodes.reshape(-1, 3).round(12), axis=0, return_inverse=True)
    elements = rows(numbers.reshape(len(nodes), -1) + 1)
    Path("a.inp").write_text(
        f"*Node\n{rows(points)}*Element, type={kind}, elset=All\n{elements}{rest}"
    )
    return "a.inp"


def quadratic_bricks(labels):
    """The nodes of a C3D20 for each voxel of label 1."""
    points, elements, tags = bricks(labels)
    corners = points[elements[tags == 1]]
    return np.hstack([corners, corners[:, EDGES].mean(axis=2)])


@pytest.mark.parametrize("kind", ["S4R", "M3D4", "CPS4"])
def test_flat_shells_and_membranes_are_a_sheet(solved, kind):
    sections = SECTIONS.replace("Solid", {"S": "Shell", "M": "Membrane", "C": "Solid"}[kind[0]])
    Path("a.inp").write_text(cae_deck(np.array([[1], [2]]), sections).replace("CPE4R", kind))
    found, printed = solved("a.inp")
    assert f"{kind} elements make it a thin sheet" in printed
    # Along its strips, a sheet has their mean modulus.
    assert 1 / np.linalg.inv(found.plane_stress)[0, 0] == pytest.approx(5.5)


@pytest.mark.parametrize(("bending", "is_sheet"), [("1", True), ("-1", False)])
def test_nastran_shells_are_a_sheet_unless_in_plane_strain(command, bending, is_sheet):
    grids = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"
    Path("a.bdf").write_text(f"{grids}CQUAD4,1,1,1,2,3,4\nPSHELL,1,1,0.1,{bending}\n")
    assert command("inspect", "a.bdf", "--case", "case.toml")[0] == 0
    assert ("\nplane_stress = true" in Path("case.toml").read_text()) == is_sheet


def test_equal_quadratic_bricks_keep_their_order(solved):
    struts = (np.indices((3, 3, 3)) == 1).sum(axis=0) > 1
    nodes = quadratic_bricks(struts.astype(int))
    points, elements, is_strut = bricks(struts)
    linear = from_arrays(points, elements[is_strut], [0] * 7)
    expected = [homogenize(linear, {0: iso(3000, 0.35)}, degree=d).stiffness for d in (1, 2)]
    found, _ = solved(solid_deck(nodes, "C3D20"))
    assert distance(found.stiffness, expected[1]) < 1e-9
    assert found.stiffness[5, 5] < 0.9 * expected[0][5, 5]


def test_middle_nodes_of_a_thin_curved_layer_go_by_the_formats_order(command):
    """The layer is far thinner than its edges bulge, so the nearest node is another edge's."""
    nodes = quadratic_bricks(np.ones((1, 3, 1), int))
    x, y, _ = nodes.T
    heights = np.interp(y, range(4), [0, 0.5, 0.502, 1])
    nodes[..., 1] = (heights + 0.6 * x * (1 - x) * np.interp(y, range(4), [0, 1, 1, 0])).T
    sections = "*Elset, elset=Coat\n2\n*Elset, elset=Rest\n1, 3\n"
    status, printed = command("inspect", solid_deck(nodes, "C3D20", sections))
    assert status == 0 and "note" not in printed
    assert read("a.inp").fractions["Coat"] == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("name", "shape", "is_complete"),
    [
        *((name, "tetrahedra", True) for name in ("a.msh", "a.inp", "a.bdf", "a.vtk", "a.mesh")),
        *((name, "bricks", False) for name in ("a.msh", "a.inp", "a.bdf", "a.vtk")),
        *((name, "wedges", False) for name in ("a.msh", "a.inp", "a.bdf")),
        *((name, "bricks", True) for name in ("a.msh", "a.vtk")),
    ],
)
def test_quadratic_solids_as_gmsh_writes_them_are_in_their_formats_order(
    command, name, shape, is_complete
):
    quadratic_box(name, shape, is_complete)
    status, printed = command("inspect", name)
    assert status == 0 and "in a cell of 1 by 1 by 1" in printed
    assert "middle nodes" not in printed and "not meshed" not in printed


def test_middle_nodes_in_another_order_are_matched_with_a_note(command):
    nodes = quadratic_bricks(np.ones((1, 1, 2), int))
    swapped = nodes[:, [*range(12), *range(16, 20), *range(12, 16)]]
    status, printed = command("inspect", solid_deck(swapped, "C3D20"))
    assert status == 0 and "not in the format's order" in printed and "not meshed" not in printed


@pytest.mark.parametrize(("shift", "is_mended"), [(0.27, True), (0.98, False)])
def test_elements_that_fold_at_a_corner_alone_are_straightened(command, solved, shift, is_mended):
    nodes = quadratic_bricks(np.ones((2, 2, 2), int))
    nodes[(nodes == [1.5, 1, 1]).all(axis=2), 0] -= shift
    if is_mended:
        found, printed = solved(solid_deck(nodes, "C3D20"))
        assert "4 curved elements fold at a corner" in printed
        assert found.engineering_constants["E1"] == pytest.approx(3000)
    else:
        status, printed = command("inspect", solid_deck(nodes, "C3D20"))
        assert status == 2 and "folded" in printed


@pytest.mark.parametrize("stretch", [0, 0.2], ids=["voxels", "mesh"])
def test_a_grey_law_follows_a_cell_array(solved, stretch):
    density = np.array([[[0.4, 0.9]]])
    points, elements, values = bricks(density)
    points[points[:, 0] == 1, 0] += stretch
    meshio.Mesh(points, [("hexahedron", elements)], cell_data={"density": [values]}).write("a.vtu")
    law = 'grey = true\n[phases."*"]\nE = { factor = 100, reference = 1, exponent = 3 }\nnu = 0\n'
    young, shares = 100 * values**3, np.array([1 + stretch, 1 - stretch]) / 2
    stiffness = solved("a.vtu", law)[0].stiffness
    assert np.diag(stiffness)[:2] == pytest.approx([1 / (shares @ (1 / young)), shares @ young])
    with pytest.raises(InputError, match="density.*grey=True"):
        read("a.vtu")


def test_point_data_that_are_not_needed_are_noted(solved):
    points, cells, _ = quads(PATTERN)
    meshio.Mesh(points, [("quad", cells)], {"level_set": points[:, 0] / 3}).write("a.vtk")
    found, printed = solved("a.vtk", '[phases."*"]\nE = 2\nnu = 0\n')
    assert found.stiffness[0, 0] == pytest.approx(2)
    assert "one phase" in printed and "point array 'level_set' is not used" in printed


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_exodus_blocks_are_phases_by_name_or_number(solved, is_hdf5):
    points, elements, tags = bricks(VOXELS)
    blocks = {10 * tag: ("HEX8", elements[tags == tag]) for tag in (2, 1)}
    exodus("a.e", points, blocks, ["glass", ""], is_hdf5)
    found, _ = solved("a.e", BOTH.format(10, "glass"))
    assert distance(found.stiffness, homogenize(VOXELS, PHASES, degree=1).stiffness) < 1e-7


def test_an_exodus_element_variable_may_hold_the_labels(solved):
    points, cells, labels = quads(PATTERN)
    variable = {"name_elem_var": ["grain"], "vals_elem_var1eb1": labels[None] * 1.0}
    exodus("a.e", points[:, :2], {1: ("QUAD4", cells)}, **variable)
    assert read("a.e").notes == ("Its cell array 'grain' is not used.",)
    found, _ = solved("a.e", 'field = "grain"\n' + BOTH.format(1, 2))
    assert distance(found.stiffness, homogenize(PATTERN, PHASES, degree=1).stiffness) < 1e-7


def starter_phase(command, cards):
    """The phase Resin of the starter case of a deck with those cards after its *ELASTIC."""
    Path("a.inp").write_text(cae_deck(materials=MATERIALS.replace("\n1., 0.3\n", cards)))
    assert command("inspect", "a.inp", "--case", "case.toml")[0] == 0
    return tomllib.loads(Path("case.toml").read_text())["phases"]["Resin"]


def test_a_tangent_expansion_reaches_the_starter_case(command):
    cards = "\n1., 0.3\n*Expansion, definition=TANGENT\n6e-5, 20.\n9e-5, 120.\n"
    phase = starter_phase(command, cards)
    assert phase["alpha"] == {"temperature": [20, 120], "values": [6e-5, 9e-5]}
    assert phase["expansion"] == "tangent"


@pytest.mark.parametrize(
    ("moduli", "bulk", "E", "nu"),
    [
        ("", 0.9, 3000, 0.25),
        (", moduli=INSTANTANEOUS", 0.9, 300, 0.25),
        ("", 0, 1200, -0.5),  # G rises from 120 to 1200, and K stays at 200
    ],
)
def test_prony_terms_reach_the_starter_case(command, moduli, bulk, E, nu):
    cards = f"{moduli}\n300., 0.25\n*Viscoelastic, time=PRONY\n0.5, {bulk}, 2\n0.4, 0, 80\n"
    phase = starter_phase(command, cards + "*Trs\n20., 17.4, 51.6\n")
    assert (phase["E"], phase["nu"]) == pytest.approx((E, nu))
    assert phase["shear"] == [[0.5, 2], [0.4, 80]] and phase["wlf"] == [20, 17.4, 51.6]
    assert phase.get("bulk") == ([[bulk, 2]] if bulk else None)


def test_a_yarn_across_the_decks_local_axis_1_is_warned_of(solved):
    deck(Path("a.inp"), np.ones((1, 2, 2), int), np.tile([0, 1, 0, 0, 0, 1], (4, 1)))
    yarn = "[phases.M]\nE_axial = 200\nE_transverse = 10\nG_axial = 5\nnu_axial = 0.3\n"
    yarn += "nu_transverse = 0.25\n"
    _, printed = solved("a.inp", yarn)
    assert "is for a fibre along 1" in printed and "add rotate = 90 and axis = 2" in printed
    found, printed = solved("a.inp", yarn + "rotate = 90\naxis = 2\n")
    assert found.engineering_constants["E2"] == pytest.approx(200) and "looks turned" not in printed


@pytest.mark.parametrize("shape", ["quad", "hexahedron"])
@pytest.mark.parametrize("stretch", [0, 0.2])
def test_nepers_orientations_turn_the_grains_of_a_mesh(solved, shape, stretch):
    points, elements, tags = quads(np.array([[1, 2]])) if shape == "quad" else bricks(VOXELS)
    points[points[:, 0] == 1, 0] += stretch
    groups = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh = meshio.Mesh(points, [(shape, elements)], cell_data=groups)
    mesh.write("a.msh", "gmsh22", binary=False)
    rodrigues = f"0 0 {np.tan(np.radians(30) / 2)}"
    with Path("a.msh").open("a") as file:
        file.write("$MeshVersion\n2.3\n$EndMeshVersion\n$ElsetOrientations\n2 rodrigues:passive\n")
        file.write(f"1 {rodrigues}\n2 {rodrigues}\n$EndElsetOrientations\n")
    assert "orientations=True applies them" in " ".join(read("a.msh").notes)
    copper = 'orientations = true\n[phases."*"]\nC11 = 168.4\nC12 = 121.4\nC44 = 75.4\n'
    found, printed = solved("a.msh", copper)
    expected = Material.cubic(168.4, 121.4, 75.4).rotated(30)
    assert distance(found.stiffness, expected.stiffness) < 1e-9 and "not used" not in printed


def test_neper_counts_the_orientations_of_elements_without_the_lines(solved):
    points, elements, _ = quads(np.ones((1, 2)))
    points[points[:, 0] == 1, 0] = 1.5
    groups = dict.fromkeys(("gmsh:physical", "gmsh:geometrical"), [[1], [1, 1]])
    mesh = meshio.Mesh(points, [("line", [[0, 1]]), ("quad", elements)], cell_data=groups)
    mesh.write("a.msh", "gmsh22", binary=False)
    with Path("a.msh").open("a") as file:  # the wide element has its axis 3 along y
        file.write("$ElementOrientations\n2 rodrigues\n1 1 0 0\n2 0 0 0\n$EndElementOrientations\n")
    yarn = "E_axial = 9\nE_transverse = 1\nG_axial = 1\nnu_axial = 0\nnu_transverse = 0\n"
    found, _ = solved("a.msh", f'orientations = true\n[phases."*"]\n{yarn}')
    assert found.stiffness[1, 1] == pytest.approx(0.75 * 9 + 0.25)


@pytest.mark.parametrize(
    "arrays, keys, words",
    [
        ({"phase": [1, np.nan]}, {}, "leaves some cells out"),
        ({"density": [0.5, 1.5]}, {"field": "density"}, "add grey=True"),
        ({}, {"grey": True}, "no cell array of grey values"),
        ({"density": [0.5, 1.5], "E": [1.5, 2]}, {"grey": True}, "Name the grey values"),
    ],
)
def test_cell_arrays_that_leave_a_doubt_are_refused(tmp_path, arrays, keys, words):
    points, cells = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]], [[0, 1, 2], [0, 2, 3]]
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", cells)], cell_data=data))
    with pytest.raises(InputError, match=words):
        read(tmp_path / "a.vtu", **keys)

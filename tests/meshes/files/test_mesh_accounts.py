"""A part of a mesh file that no reader applies is named, and refused if it could matter."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_writers import binary_medit, exodus, quadratic_box
from writers import PATTERN, WRITERS, as_grid, by_gmsh, quads

from exactcell.cases.phase_tables import has_moduli
from meshes import read
from moduli import InputError

POINTS, CELLS, LABELS = quads(PATTERN)
BULK = "".join(f"GRID,{n},,{x:.1f},{y:.1f},0.\n" for n, (x, y, _) in enumerate(POINTS, 1))
BULK += "".join(
    f"CQUAD4,{n},{label},{','.join(map(str, cell + 1))}\n"
    for n, (label, cell) in enumerate(zip(LABELS, CELLS, strict=True), 1)
)
WRITERS = WRITERS | {"free.bdf": lambda path, _: path.write_text(BULK)}
TEXT_ARRAY = '<Array type="String" Name="mystery" format="ascii">65 0</Array>'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed(name, old, new):
    """A good file with `new` in place of the first `old`. A bar in `new` stands for `old`."""
    path = Path(name)
    WRITERS[name](path, PATTERN)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new.replace("|", old), 1))
    return path


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("cae.abq", "*Elastic", "*Mystery\n1.\n|", "keyword '*MYSTERY in Resin'"),
        ("cae.abq", "*Elastic", "|, mystery=1", "'*ELASTIC, MYSTERY=1 in Resin'"),
        ("cae.abq", "*Elastic", "*Density\n2., 20.\n1., 80.\n|", "'*DENSITY in Resin'"),
        ("cae.abq", "name=Resin", "|, mystery", "parameter '*MATERIAL, MYSTERY'"),
        ("cae.abq", "*Material", "*Material, name=Spare\n|", "material 'Spare'"),
        ("cae.abq", "*Material", "*Step\n*Mystery\n*End Step\n|", "keyword '*MYSTERY'"),
        ("free.bdf", "GRID", "MATS1,1\n|", "card 'MATS1'"),
        ("free.bdf", "1,2,8,7", "|,,0.5", "field 'ZOFFS of CQUAD4'"),
        ("False.msh", "$Nodes", "$Mystery\n1\n$EndMystery\n|", "section '$Mystery'"),
        ("gmsh-4.1-0-plain.msh", "$Nodes", "$Mystery\n1\n$EndMystery\n|", "section '$Mystery'"),
        ("pieces.vtu", "<Piece", f"<FieldData>{TEXT_ARRAY}</FieldData>|", "field array 'mystery'"),
        ("XML.xdmf", "<Topology", '<Set Name="mystery"/>|', "set 'mystery'"),
        ("XML.xdmf", "<Topology", '<Attribute Name="mystery" Center="Edge"/>|', "'mystery'"),
        ("a.mesh", "End", "SolAtVertices\n0\n|", "keyword 'SolAtVertices'"),
    ],
)
def test_a_part_that_is_left_over_is_named(name, old, new, named):
    cell = read(changed(name, old, new))
    assert f"{named} is not used" in " ".join(cell.notes)
    assert (as_grid(cell, PATTERN.shape) == PATTERN).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("cae.abq", "*Node", "*Mystery\n|", "*MYSTERY"),
        ("cae.abq", "*Node", "|, mystery=1", "*NODE, MYSTERY"),
        ("cae.abq", "material=Resin", "|, composite", "*SOLID SECTION, COMPOSITE"),
        ("cae.abq", "*End Assembly", "*Embedded Element\nP2\n|", "*EMBEDDED ELEMENT"),
        ("free.bdf", "GRID", "CMYSTERY,1\n|", "CMYSTERY"),
        ("free.bdf", "GRID", "CORD2R,7,,0.,0.,0.,0.,0.,1.\n,0.,1.,0.\nMATCID,7,2\n|", "MATCID"),
        ("free.bdf", "GRID", "PCOMP,1\n|", "PCOMP"),
        ("free.bdf", "GRID", "PSOLID,1,1,7\n|", "CORDM of PSOLID"),
        ("free.bdf", "GRID", "PLPLANE,1,1,7\n|", "CID of PLPLANE"),
        ("free.bdf", "GRID,1,,", "GRID,1,7,", "CP of GRID"),
        ("free.bdf", "1,2,8,7", "|,30.", "THETA/MCID of CQUAD4"),
        ("free.bdf", "1,2,8,7", "|\n,,,,,,,5", "18 of CQUAD4"),
        ("pieces.vtu", "<Cells>", "<Mystery/>|", "Mystery"),
        ("XML.xdmf", "<Topology", "<Mystery/>|", "Mystery"),
        ("a.mesh", "End", "TrianglesP3\n0\n|", "TrianglesP3"),
    ],
)
def test_a_part_that_could_change_the_cell_is_refused_by_name(name, old, new, named):
    with pytest.raises(InputError, match=re.escape(f"'{named}' could change")) as refusal:
        read(changed(name, old, new))
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cae.abq", "*Elastic", "*Specific Heat\n1.\n|"),
        ("cae.abq", "*Material", "*Step\n*Static\n*Boundary\n1, 1\n*Output, field\n*End Step\n|"),
        ("free.bdf", "GRID,1,,0.0,0.0,0.", "PARAM,POST,-1\nGRID,1,0,0.0,0.0,0.,7,123"),
        ("free.bdf", "1,2,8,7", "|,0.0,0.+0"),
        ("False.msh", "$Nodes", "$Comments\nwords\n$EndComments\n|"),
        ("a.mesh", "End", "Corners\n1\n1\n|"),
    ],
)
def test_harmless_parts_get_no_word(name, old, new):
    assert read(changed(name, old, new)).notes == ()


def test_a_decks_density_goes_into_the_starter_case():
    cell = read(changed("cae.abq", "*Elastic", "*Density\n1.2e-9,\n|"))
    assert cell.legend.suggested["phases"]["Resin"]["density"] == 1.2e-9 and not cell.notes
    assert has_moduli({"conductivity": 1, "density": 1}) and not has_moduli({"density": 1})


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.msh"])
def test_arrays_beside_the_labels_are_named(name):
    on_cells = {"phase": [LABELS * 1.0], "mystery": [LABELS / 3]}
    mesh = meshio.Mesh(POINTS, [("quad", CELLS)], {"heat": POINTS[:, 0]}, on_cells)
    mesh.write(name, **({"file_format": "gmsh22"} if name == "a.msh" else {}))
    cell = read(name)
    assert cell.labels == (1, 2)
    assert cell.notes == (
        "Its cell array 'mystery' is not used.",
        "Its point array 'heat' is not used.",
    )


def test_an_array_that_may_be_of_ranks_is_no_phase_and_is_named():
    meshio.Mesh(POINTS, [("quad", CELLS)], cell_data={"Partition": [LABELS]}).write("a.vtu")
    assert "one phase" in read("a.vtu").notes[0] and "'Partition'" in read("a.vtu").notes[1]
    assert read("a.vtu", field="Partition").labels == (1, 2)


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_an_exodus_variable_is_named_or_refused(is_hdf5):
    blocks = {label: ("QUAD4", CELLS[label == LABELS]) for label in (1, 2)}
    exodus("a.e", POINTS[:, :2], blocks, is_hdf5=is_hdf5, mystery=np.ones(2), node_ns1=np.ones(2))
    assert read("a.e").notes == ("Its variable 'mystery' is not used.",)
    exodus("a.e", POINTS[:, :2], blocks, is_hdf5=is_hdf5, ebepecnt1=np.ones(2))
    with pytest.raises(InputError, match="'ebepecnt1' could change"):
        read("a.e")


def test_a_binary_medit_keyword_is_named_or_refused():
    binary_medit(Path("a.meshb"), POINTS, CELLS, LABELS, codes=[13, 62])
    cell = read("a.meshb")
    assert cell.notes == ("Its keyword 'SolAtVertices' is not used.",)
    assert (as_grid(cell, PATTERN.shape) == PATTERN).all()
    binary_medit(Path("a.meshb"), POINTS, CELLS, LABELS, codes=[90])
    with pytest.raises(InputError, match="'number 90' could change"):
        read("a.meshb")


@pytest.mark.parametrize("name", ["False.msh", "a.mesh", "pieces.vtu", "XML.xdmf"])
def test_a_file_that_is_cut_short_is_called_damaged(name):
    WRITERS[name](Path(name), PATTERN)
    Path(name).write_text(Path(name).read_text()[:-60])
    with pytest.raises(InputError, match="damaged"):
        read(name)


@pytest.mark.parametrize(
    ("name", "route"),
    [("a.k", 'field="Part ID"'), ("a.cdb", 'field="ansys_material_type"'), ("a.med", "gmsh a.med")],
)
def test_a_format_that_is_not_read_is_told_a_route(command, name, route):
    Path(name).write_text("mesh")
    status, printed = command("inspect", name)
    assert status == 2 and route in printed


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_names_lose_the_padding_that_med_files_give_them(version):
    by_gmsh(Path("a.msh"), PATTERN, version)
    Path("a.msh").write_text(Path("a.msh").read_text().replace('"P1"', f'"{"P1":80}"'))
    assert read("a.msh").labels == ("P1", "P2")


def test_gmshs_quadratic_bricks_in_a_medit_file_are_not_called_damaged():
    quadratic_box("a.mesh", "bricks")
    with pytest.raises(InputError, match="Hexahedra have middle nodes"):
        read("a.mesh")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(("end", "count"), [(b"\r", -1), (b"\r\n", 43)])
def test_a_gmsh_file_may_have_any_line_ends(version, end, count):
    by_gmsh(Path("a.msh"), PATTERN, version)
    Path("a.msh").write_bytes(Path("a.msh").read_bytes().replace(b"\n", end, count))
    assert (as_grid(read("a.msh"), PATTERN.shape) == PATTERN).all()

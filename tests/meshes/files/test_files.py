import meshio
import numpy as np
import pytest
import tifffile
from PIL import Image

from meshes import from_arrays, read
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.gmsh_session import scratch_model
from moduli import InputError

PATTERN = np.array([[0, 0, 1, 1, 0], [0, 1, 1, 0, 0], [0, 0, 0, 0, 1]], dtype=np.uint8)
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
FAN = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


def picture(mode):
    return lambda path: Image.fromarray(255 * PATTERN).convert(mode).save(path)


def text(separator, encoding, end="\n"):
    content = end.join(["", *(separator.join(map(str, row)) for row in PATTERN), "", ""])
    return lambda path: path.write_bytes(content.encode(encoding))


IMAGES = {
    **{f"{mode}.png": picture(mode) for mode in ("1", "L", "P", "RGB", "RGBA")},
    "grey.bmp": picture("L"),
    "grey.pgm": picture("L"),
    "deep.png": lambda path: Image.fromarray(PATTERN.astype(np.uint16) * 300).save(path),
    "deep.TIF": lambda path: tifffile.imwrite(path, PATTERN.astype(np.uint16) * 300),
    "bool.npy": lambda path: np.save(path, PATTERN > 0),
    "float.npz": lambda path: np.savez(path, PATTERN * 2.0),
    "plain.txt": text(" ", "utf-8"),
    "marked.csv": text(";", "utf-8-sig", "\r\n"),
    "wide.csv": text("\t", "utf-16"),
}


@pytest.mark.parametrize("name", IMAGES)
def test_every_image_format_gives_the_same_grid(name, tmp_path):
    IMAGES[name](tmp_path / name)
    assert read(tmp_path / name).index.tolist() == PATTERN.tolist()


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "grid.csv").write_text("# a comment\n#DIV/0!,1\n0,1\n1,1\n")
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path / "grid.csv")


def test_an_unsegmented_image_is_offered_a_threshold(tmp_path):
    mask = np.kron(PATTERN, np.ones((20, 20), dtype=int))
    grey = 60 + 120 * mask + np.random.default_rng(0).integers(-40, 40, mask.shape)
    Image.fromarray(grey.astype(np.uint8)).save(tmp_path / "raw.png")
    with pytest.raises(InputError, match="threshold"):
        read(tmp_path / "raw.png")
    assert (read(tmp_path / "raw.png", threshold="otsu").index == mask).all()


def write_with_gmsh(path, order, quads, version=4.1, binary=0):
    """A 2 x 1 rectangle whose left quarter is "fibre", with line and point groups beside."""
    options = {
        "Mesh.ElementOrder": order,
        "Mesh.RecombineAll": quads,
        "Mesh.MshFileVersion": version,
        "Mesh.Binary": binary,
        "Mesh.MeshSizeMax": 0.5,
    }
    with scratch_model(options) as gmsh:
        shapes = gmsh.model.occ
        shapes.fragment(
            [(2, shapes.addRectangle(0, 0, 0, 0.5, 1))],
            [(2, shapes.addRectangle(0.5, 0, 0, 1.5, 1))],
        )
        shapes.synchronize()
        for dimension, tag, name in (
            (2, 1, "fibre"),
            (2, 2, "matrix"),
            (1, 1, "edge"),
            (0, 1, "pin"),
        ):
            gmsh.model.setPhysicalName(
                dimension, gmsh.model.addPhysicalGroup(dimension, [tag]), name
            )
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))


@pytest.mark.parametrize(("order", "quads"), [(1, 0), (2, 0), (1, 1), (2, 1)])
@pytest.mark.parametrize(
    ("name", "version", "binary"),
    [("a.msh", 2.2, 0), ("a.msh", 2.2, 1), ("a.msh", 4.1, 0), ("a.msh", 4.1, 1), ("a.inp", 4.1, 0)],
)
def test_files_from_gmsh_keep_their_groups(name, version, binary, order, quads, tmp_path):
    write_with_gmsh(tmp_path / name, order, quads, version, binary)
    mesh = read(tmp_path / name)
    assert mesh.fractions == pytest.approx({"fibre": 0.25, "matrix": 0.75})
    assert np.diag(mesh.lattice) == pytest.approx([2, 1])


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_cell_data_are_labels(name, tmp_path):
    data = {"material": [np.array([0, 7, 7, 7])]}
    meshio.write(
        tmp_path / name,
        meshio.Mesh(np.pad(SQUARE, ((0, 0), (0, 1))), [("triangle", FAN)], cell_data=data),
    )
    assert read(tmp_path / name).fractions == pytest.approx({0: 0.25, 7: 0.75})


def test_gaps_in_numbering_unused_nodes_and_clockwise_cells_are_harmless(tmp_path):
    (tmp_path / "odd.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n3 0 0 0\n10 1 0 0\n11 1 1 0\n40 0 1 0\n"
        "77 9 9 0\n$EndNodes\n$Elements\n2\n5 2 2 0 1 3 10 11\n9 2 2 4 1 3 40 11\n$EndElements\n"
    )
    assert read(tmp_path / "odd.msh").fractions == pytest.approx({0: 0.5, 4: 0.5})


def test_unmatched_edges_name_the_edge_the_node_the_gap_and_the_way_out():
    cells = [[0, 1, 4], [1, 5, 4], [5, 2, 4], [2, 3, 4], [3, 0, 4]]
    with pytest.raises(InputError, match=r"\(1, 0.3\) on the right edge.*0\.3.*displacement"):
        periodic_pairs(from_arrays([*SQUARE, (1, 0.3)], cells))


def test_overlapping_elements_are_refused():
    with pytest.raises(InputError, match="overlap"):
        from_arrays(SQUARE, [*FAN, [0, 1, 2]])


@pytest.mark.parametrize("name", ["a.msh", "b.msh", "a.png", "a.npy"])
def test_a_truncated_file_is_refused(name, tmp_path):
    path, noise = tmp_path / name, np.random.default_rng(0).integers(0, 2, (60, 60), dtype=np.uint8)
    if path.suffix == ".msh":
        write_with_gmsh(path, 1, 0, 2.2 if name == "b.msh" else 4.1)
    else:
        np.save(path, noise) if path.suffix == ".npy" else Image.fromarray(noise).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])
    with pytest.raises(InputError, match=name):
        read(path)

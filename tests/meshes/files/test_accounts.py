"""Files that can be read in a wrong way give the right cell, and say what was assumed."""

from pathlib import Path

import imagecodecs
import meshio
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from scipy import ndimage
from support import CASE, MILD, iso, noted, same_tensors, stored
from writers import PATTERN, as_grid, quads

from fem import homogenize
from meshes import disk_array, from_arrays, read
from moduli import AccuracyWarning, InputError

PHASES = {1: MILD[0], 2: MILD[1]}
POINTS, CELLS, LABELS = quads(PATTERN)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "displacement", "traction"])
@pytest.mark.parametrize("offset", [1e-5, -3e-4])
def test_one_node_off_the_edge_changes_nothing(boundary, offset):
    points = POINTS.copy()
    points[2, 1] += offset
    options = {"boundary": boundary, "degree": 1}
    with pytest.warns(AccuracyWarning, match="1 node up to"):
        moved = homogenize(from_arrays(points, CELLS, LABELS), PHASES, **options)
    assert same_tensors(moved, homogenize(PATTERN, PHASES, **options)) < 1e-10


@pytest.mark.parametrize("matrix", [[[1, 0], [0.5, 0.8]], [[0.8, 0.6], [-0.6, 0.8]]])
def test_a_skewed_cell_gives_its_lattice(matrix):
    cell = from_arrays(POINTS[:, :2] @ matrix, CELLS, LABELS)
    assert cell.lattice == pytest.approx(np.diag([5, 3]) @ matrix) and noted(cell, "lattice")


@pytest.mark.parametrize(("order", "words"), [([2, 0, 1], "y-z"), ([0, 2, 1], "x-z")])
def test_a_mesh_in_another_plane_states_its_axes(order, words):
    cell = from_arrays(POINTS[:, order], CELLS, LABELS)
    assert (as_grid(cell, (3, 5)) == PATTERN).all() and noted(cell, words)


def test_labels_on_points_are_refused():
    meshio.write("a.vtu", meshio.Mesh(POINTS, [("quad", CELLS)], {"phase": POINTS[:, 0]}))
    with pytest.raises(InputError, match="on points"):
        read("a.vtu")


def test_an_unmeshed_phase_is_a_hole_and_an_unused_phase():
    kept = np.arange(15) != 7
    data = {"cell_tags": [0 * LABELS[kept] + 1], "vtkOriginalCellIds": [np.arange(14)]}
    meshio.write("a.vtu", meshio.Mesh(POINTS, [("quad", CELLS[kept])], cell_data=data))
    with pytest.warns(AccuracyWarning, match="6.67 % of the cell is not meshed"):
        result = homogenize(read("a.vtu"), PHASES, degree=1)
    assert noted(result, "Phase 2 is not used") and result.holes == pytest.approx(1 / 15)


def test_a_structured_xdmf_grid_has_y_upward():
    values = " ".join(map(str, PATTERN[::-1].ravel()))
    Path("a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 4 6"/>'
        '<Geometry Type="ORIGIN_DXDYDZ"><DataItem>0 0 0</DataItem><DataItem>1 4 2</DataItem>'
        f'</Geometry><Attribute Name="p" Center="Cell"><DataItem>{values}</DataItem></Attribute>'
        "</Grid></Domain></Xdmf>"
    )
    cell = read("a.xdmf")
    assert (np.asarray(cell) == PATTERN).all() and cell.aspect == 2


@pytest.mark.parametrize("tag", range(2, 9))
def test_orientation_tags_give_what_a_viewer_shows(tag):
    exif = Image.Exif()
    exif[274] = tag
    Image.fromarray(PATTERN).save("a.png", exif=exif)
    tifffile.imwrite("a.tif", PATTERN, extratags=[(274, "H", 1, tag)])
    shown = np.asarray(ImageOps.exif_transpose(Image.open("a.png")))
    for name in ("a.png", "a.tif"):
        cell = read(name, crop=[(1, 3), (0, 2)])
        assert np.asarray(cell).tolist() == shown[1:3, :2].tolist() and noted(cell, "turned")


def test_the_files_pixel_aspect_is_followed_unless_overridden():
    tifffile.imwrite("a.tif", PATTERN, imagej=True, resolution=(2, 0.5))
    Image.fromarray(PATTERN).save("a.png", dpi=(400, 100))
    for name in ("a.tif", "a.png"):
        assert read(name).aspect == pytest.approx(4, rel=1e-3) and noted(read(name), "spacing=")
        assert read(name, spacing=(1, 1)).aspect == 1


def test_thumbnails_are_skipped_and_stacks_are_never_cut_silently():
    stack = np.stack([PATTERN, 3 - PATTERN] * 3)
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PATTERN[:1, :2], subfiletype=1)
        file.write(PATTERN)
    assert (np.asarray(read("a.tif")) == PATTERN).all()
    for options in (
        {},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"compression": "zlib"},
    ):
        tifffile.imwrite("b.tif", stack, **options)
        assert (np.asarray(read("b.tif")) == stack).all() and noted(read("b.tif"), "slice=")
        assert (np.asarray(read("b.tif", slice=3)) == stack[3]).all()


def test_sixteen_bit_colours_stay_apart():
    colours = np.array([[0, 0, 0], [0, 1, 0], [0, 2, 0]], dtype=np.uint16)
    Path("a.png").write_bytes(imagecodecs.png_encode(colours[PATTERN]))
    assert (read("a.png").index == PATTERN - 1).all()


def test_soft_edges_and_alpha_masks_lead_to_two_phases():
    disk = disk_array(0.4).pixels(40)
    soft = np.uint8(255 * ndimage.uniform_filter(disk * 1.0, 3) + 0.5)
    for image in (soft, np.dstack([0 * soft] * 3 + [soft])):
        Image.fromarray(image).save("a.png")
        with pytest.raises(InputError, match="soft edges.*threshold="):
            read("a.png")
        assert np.mean(read("a.png", threshold="otsu").index != disk) < 0.01


def test_a_map_of_hundreds_of_grains_is_no_photograph():
    grains = np.random.default_rng(0).permutation(400).reshape(20, 20).astype(np.uint16)
    tifffile.imwrite("a.tif", grains.repeat(3, 0).repeat(3, 1))
    assert len(read("a.tif").labels) == 400


def test_pillows_cap_does_not_undercut_ours(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2)
    Image.fromarray(PATTERN).save("a.png")
    assert read("a.png").shape == PATTERN.shape and Image.MAX_IMAGE_PIXELS == 2


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,3,4\n1,1,2,2,1\n1,2,2,1,1\n1,1,1,1,2\n",
        ",0,1,2,3,4\n0,1,1,2,2,1\n1,1,2,2,1,1\n2,1,1,1,1,2\n",
        ",a,b,c,d,e\n0,1,1,2,2,1\n1,1,2,2,1,1\n2,1,1,1,1,2\n",
        "".join(f"{c} {2 - r} {PATTERN[r, c]}\n" for r, c in np.ndindex(3, 5)),
    ],
)
def test_headers_indices_and_coordinates_are_no_pixels(text):
    Path("a.csv").write_text(text)
    cell = read("a.csv")
    assert np.asarray(cell).tolist() == PATTERN.tolist() and cell.notes


def test_a_first_row_that_may_be_labels_is_kept_and_said():
    Path("a.csv").write_text("0,1,2\n2,1,0\n1,1,2\n")
    assert read("a.csv").shape == (3, 3) and noted(read("a.csv"), 'table="header"')
    assert read("a.csv", table="header").shape == (2, 3)


def test_a_list_of_centres_is_fibres_whose_copies_count_once():
    Path("a.csv").write_text("x,y,r\n0.5,3,1\n10.5,3,1\n5,5,2\n")
    Path("b.csv").write_text("x;y\n2;3\n6;5\n")
    with pytest.raises(InputError, match="3 fibres.*lattice="):
        read("a.csv")
    assert read("a.csv", lattice=(10, 8)).fractions[1] == pytest.approx(5 * np.pi / 80)
    assert read("b.csv", lattice=(10, 8), radius=1).fractions[1] == pytest.approx(np.pi / 40)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("nu = .2", "nu = 0.2"),
        ("nu = 0,2", "nu = 0.2"),
        ('file = "C:\\Users\\a.png"', "file = 'C:\\Users\\a.png'"),
        ("void = True", "void = true"),
    ],
)
def test_a_slip_in_a_case_gets_its_line_and_its_fix(command, wrong, right):
    Path("case.toml").write_text(CASE.replace("nu = 0.2", wrong))
    status, printed = command("solve", "case.toml")
    assert status == 2 and "line 14" in printed and f"write `{right}`" in printed


def test_planar_and_handbook_bulk_moduli_are_told_apart(command):
    for key, C11 in (("K", 5 + 3), ("K_3d", 5 + 4)):
        phases = "".join(f"[phases.{label}]\n{key} = 5\nG = 3\n" for label in (0, 1))
        Path("case.toml").write_text(CASE[: CASE.index("[phases")] + phases)
        _, printed = command("solve", "case.toml", "--json", "a.json")
        assert stored("a.json")["values"]["C11"] == pytest.approx(C11)
        assert ("write K_3d" in printed) == (key == "K")


def test_a_property_that_one_phase_lacks_is_noted():
    result = homogenize(PATTERN, {1: MILD[0], 2: iso(2, 0.3, conductivity=1)})
    assert noted(result, "thermal expansion, since phase 2 has no alpha")

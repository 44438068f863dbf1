"""Each part of a picture or a volume is applied, named in a note, or refused."""

import re
import struct
import sys
from pathlib import Path

import h5py
import meshio
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from PIL import Image, PngImagePlugin
from scipy import io
from support import noted
from volume_writers import VOLUME_WRITERS, by_pydicom, by_vtk, dicom_frames, dream3d, ebsd

from meshes import read
from moduli import InputError

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")

LABELS = np.random.default_rng(0).integers(1, 3, (5, 6, 7), dtype=np.uint8)
PICTURE = LABELS[0]
SHEAR = np.array([[1, 0, 0.5], [0, 1, 0], [0, 0, 1]])
UNEVEN = [0, 1, 2, 4, 5]
CUBE = np.array(list(np.ndindex(2, 2, 2)), dtype=float)
SIDES = np.array(
    [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
)
OUTWARD = np.concatenate([SIDES[:, :3], SIDES[:, [0, 2, 3]]])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replace_in(path, old, new):
    data, count = re.subn(old, new, path.read_bytes())
    assert count
    path.write_bytes(data)


def boxes(path, *shells):
    """An STL of cubes, each as its low corner, its side and its triangles."""
    points = np.concatenate([low + side * CUBE for low, side, _ in shells])
    triangles = np.concatenate([faces + 8 * at for at, (_, _, faces) in enumerate(shells)])
    meshio.Mesh(points, [("triangle", triangles)]).write(path, binary=True)


def xdmf(path):
    path.write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 3 3"/>'
        '<Geometry Type="ORIGIN_DXDYDZ"><DataItem>0 0 0</DataItem><DataItem>1 1 1</DataItem>'
        '</Geometry><Attribute Name="phase" Center="Cell"><DataItem>1 2 1 1</DataItem></Attribute>'
        "</Grid></Domain></Xdmf>"
    )


def points(path, xs=range(3)):
    path.write_text("x,y,phase\n" + "".join(f"{x},{y},{x % 2}\n" for x in xs for y in (0, 1)))


def slices(path):
    path.mkdir()
    for k, picture in enumerate(LABELS):
        Image.fromarray(picture).save(path / f"s{k}.png")


def write(name):
    """A good file, as its format's own library saves it."""
    path = Path(name)
    if name in VOLUME_WRITERS:
        VOLUME_WRITERS[name](path, LABELS)
    elif path.suffix in (".ang", ".ctf"):
        ebsd(path, PICTURE, np.ones((*PICTURE.shape, 3)))
    elif path.suffix == ".npz":
        np.savez(path, labels=LABELS)
    elif path.suffix == ".mat":
        io.savemat(path, {"labels": LABELS})
    elif path.suffix == ".stl":
        boxes(path, (0, 1, OUTWARD))
    elif writer := {"a.xdmf": xdmf, "a.csv": points, "slices": slices}.get(name):
        writer(path)
    else:
        Image.fromarray(np.ones_like(PICTURE)).save(path)
    return path


def edit(old, new):
    return lambda path: replace_in(path, old, new)


def png_chunk(path):
    info = PngImagePlugin.PngInfo()
    info.add(b"noVl", b"1")
    Image.fromarray(PICTURE).save(path, pnginfo=info)


def nifti_extension(path):
    image = nibabel.Nifti1Image(LABELS, np.eye(4))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(40, b"12345678"))
    nibabel.save(image, path)


def mrc_extension(path):
    with mrcfile.open(path, "r+") as file:
        file.set_extended_header(np.zeros(16, "V1"))
        file.header.exttyp = b"NOVL"


def dicom_tag(path):
    image = pydicom.dcmread(path / "IM3")
    image.add_new(0x00289998, "US", 1)
    image.save_as(path / "IM3")


def hdf5_attribute(path):
    with h5py.File(path, "r+") as file:
        file["ms"].attrs["Novel"] = 1


def facet_colour(path):
    path.write_bytes(path.read_bytes()[:-2] + b"\1\0")


def vtk_array(path):
    by_vtk(path, LABELS, Novel=LABELS / 3)


def extra_column(path):
    path.write_text(path.read_text().replace("\n", ",0.5\n").replace("0.5", "Novel", 1))


JPEG_SEGMENT = b"\xff\xe9" + struct.pack(">H", 8) + b"Novel\0"
GIF_EXTENSION = b"!\xff\x0bNovel   1.0\x01\x01\0"
# For each format, a way to add a part that no reader knows, and that part's name.
UNKNOWN_PARTS = [
    ("a.png", png_chunk, "noVl"),
    ("a.jpg", edit(b"^\xff\xd8", b"\xff\xd8" + JPEG_SEGMENT), "APP9 Novel"),
    ("a.gif", edit(b"(?=,\0\0\0\0)", GIF_EXTENSION), "Novel"),
    ("a.tif", lambda p: tifffile.imwrite(p, PICTURE, extratags=[(64321, "H", 1, 1)]), "64321"),
    ("imagej.tif", edit(b"hyperstack=", b"novelfield="), "novelfield"),
    ("slices", lambda path: (path / "scan.log").write_text("1"), "scan.log"),
    ("a.npz", lambda path: np.savez(path, labels=LABELS, Novel=1), "Novel"),
    ("a.mat", lambda path: io.savemat(path, {"labels": LABELS, "Novel": 1}), "Novel"),
    ("zyx.h5", hdf5_attribute, "Novel"),
    ("a.csv", extra_column, "Novel"),
    ("a.nrrd", edit(b"\nencoding", b"\nNovel:=1\nencoding"), "Novel"),
    ("a.mhd", edit(b"\nDimSize", b"\nNovel = 1\nDimSize"), "Novel"),
    ("a.nii", nifti_extension, "code 40"),
    ("dicom", dicom_tag, "(0028,9998)"),
    ("dicom", lambda path: (path / "scan.log").write_text("1"), "scan.log"),
    ("a.mrc", mrc_extension, "NOVL"),
    ("a.am", edit(b"CoordType", b"Novel 1,\nCoordType"), "Novel"),
    ("a.tesr", edit(rb" \*\*data", b" *novel\n 1\n **data"), "*novel"),
    ("v8.dream3d", lambda path: dream3d(path, LABELS, Novel=LABELS[..., None]), "Novel"),
    ("a.ang", edit(b"# GRID", b"# Novel 1\n# GRID"), "Novel"),
    ("a.ctf", edit(b"XCells", b"Novel\t1\nXCells"), "Novel"),
    ("a.vti", vtk_array, "Novel"),
    ("a.vti", edit(b"<ImageData ", b'<ImageData Novel="1" '), "Novel"),
    ("rectilinear.vtr", edit(b"<CellData", b"<Novel/><CellData"), "Novel"),
    ("a.vtk", vtk_array, "Novel"),
    ("a.xdmf", edit(b"</Grid>", b'<Attribute Name="Novel" Center="Grid"/></Grid>'), "Novel"),
    ("a.stl", facet_colour, "colours of facets"),
]


@pytest.mark.parametrize(("name", "add", "part"), UNKNOWN_PARTS, ids=[x[0] for x in UNKNOWN_PARTS])
def test_a_good_file_leaves_nothing_over_and_an_unknown_part_is_named(name, add, part):
    path = write(name)
    keys = {"a.stl": {"voxels": 4}}.get(name, {})
    if path.suffix in (".ang", ".ctf"):
        keys = {"orientations": True}
    assert not noted(read(path, **keys), "not used")
    add(path)
    (note,) = (note for note in read(path, **keys).notes if "not used" in note)
    assert part in note


def test_an_unknown_key_of_damasks_materials_is_named():
    by_vtk(Path("a.vti"), 0 * LABELS)
    Path("material.yaml").write_text(
        "material:\n- constituents: [{phase: Fe, v: 1, O: [1, 0, 0, 0], V_e: 2}]\n"
        "phase: {Fe: {lattice: cI}}\n"
    )
    cell = read("a.vti", orientations="material.yaml")
    assert noted(cell, "key 'material.constituents.V_e' is not used")


def turned_page(path):
    with tifffile.TiffWriter(path) as file:
        for tag in (1, 3):
            file.write(PICTURE, extratags=[(274, "H", 1, tag)], metadata=None)


def two_segments(path):
    dicom_frames(path, LABELS, [(0, 0, z) for z in range(5)])
    image = pydicom.dcmread(path)
    for number, frame in enumerate(image.PerFrameFunctionalGroupsSequence):
        frame.SegmentIdentificationSequence = [segment := pydicom.Dataset()]
        segment.ReferencedSegmentNumber = 1 + number % 2
    image.save_as(path)


DECISIVE_PARTS = [
    ("a.tif", turned_page, "Orientation"),
    ("a.npz", lambda path: np.savez(path, labels=LABELS, spacing=[1, 1, 2]), "spacing"),
    ("a.nrrd", lambda p: nrrd.write(str(p), LABELS, {"units": ["mm", "mm", "um"]}), "units"),
    ("a.vti", lambda path: by_vtk(path, LABELS, vtkGhostType=LABELS - 1), "vtkGhostType"),
    ("a.csv", lambda path: path.write_text("x,y,r,angle\n1,1,1,30\n"), "angle"),
    ("a.dcm", two_segments, "ReferencedSegmentNumber"),
]


@pytest.mark.parametrize(("name", "writer", "part"), DECISIVE_PARTS)
def test_a_part_that_could_change_the_cell_is_refused_by_name(name, writer, part):
    writer(Path(name))
    with pytest.raises(InputError, match=f"{part}' could change"):
        read(name)


def sheared_nifti(path):
    """The qform cannot hold a shear, and so gives cubes."""
    image = nibabel.Nifti1Image(LABELS, nibabel.affines.from_matvec(SHEAR))
    image.set_qform(np.eye(4), 1)
    nibabel.save(image, path)


def sheared_metaimage(path):
    image = SimpleITK.GetImageFromArray(LABELS)
    image.SetDirection(SHEAR.ravel().tolist())
    SimpleITK.WriteImage(image, str(path))


def sheared_mrc(path):
    with mrcfile.open(write(path.name), "r+") as file:
        file.header.cellb = (90, 90, 120)


def edited(old, new):
    return lambda path: replace_in(write(path.name), old, new)


def uneven_ome(path):
    planes = {"PositionZ": UNEVEN}
    tifffile.imwrite(path, LABELS, metadata={"axes": "ZYX", "Plane": planes})


def uneven_vtr(path):
    levels = "".join(f'<DataArray type="Float64">{x}</DataArray>' for x in ("0 1 3", "0 1", "0"))
    path.write_text(
        '<VTKFile type="RectilinearGrid"><RectilinearGrid><Piece Extent="0 2 0 1 0 0"><CellData>'
        '<DataArray Name="phase" type="Int32">1 2</DataArray></CellData>'
        f"<Coordinates>{levels}</Coordinates></Piece></RectilinearGrid></VTKFile>"
    )


AMIRA_SHEAR = b"TransformationMatrix 1 0 0 0 0 1 0 0 0.5 0 1 0 0 0 0 1,\nCoordType"
SHEARED = {
    "frames.dcm": lambda path: dicom_frames(path, LABELS, [(0, z / 2, z) for z in range(5)]),
    "gantry.dcm": lambda path: dicom_frames(path, LABELS, GantryDetectorTilt=20),
    "a.nii": sheared_nifti,
    "a.nrrd": lambda p: nrrd.write(str(p), LABELS, {"space": "LPS", "space directions": SHEAR}),
    "a.mha": sheared_metaimage,
    "a.mrc": sheared_mrc,
    "a.am": edited(b"CoordType", AMIRA_SHEAR),
    "a.vti": edited(b'Direction="1 0', b'Direction="1 0.5'),
}
IRREGULAR = {
    "frames.dcm": lambda path: dicom_frames(path, LABELS, [(0, 0, z) for z in UNEVEN]),
    "a.ome.tif": uneven_ome,
    "a.vtr": uneven_vtr,
    "a.npz": lambda path: np.savez(path, labels=LABELS, z=UNEVEN),
    "a.csv": lambda path: points(path, UNEVEN),
}


@pytest.mark.parametrize("name", SHEARED)
def test_a_sheared_grid_is_refused_in_every_format(name, command):
    SHEARED[name](Path(name))
    status, printed = command("inspect", name)
    assert status == 2 and "not at right angles" in printed


@pytest.mark.parametrize("name", IRREGULAR)
def test_an_uneven_grid_is_refused_in_every_format(name):
    IRREGULAR[name](Path(name))
    with pytest.raises(InputError, match="lie from 1 to 2 apart"):
        read(name)


def packed_by_a_plugin(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (2, 2), "compression": 400, "allow_unknown_filter": True}
        file.create_dataset("a", (2, 2), "u1", **options).id.write_direct_chunk((0, 0), b"1234")


def complex_mrc(path):
    with mrcfile.new(path) as file:
        file.set_data(LABELS.astype("c8"))
        file.header.mode = 3


UNSUPPORTED = [
    ("a.nii", lambda p: nibabel.save(nibabel.Nifti2Image(LABELS, None), p), "NIfTI-2"),
    ("a.nii", lambda p: nibabel.save(nibabel.Nifti1Image(LABELS * 1j, None), p), "complex"),
    ("a.nrrd", lambda path: nrrd.write(str(path), LABELS, {"encoding": "bzip2"}), "bzip2"),
    ("a.npy", lambda path: np.save(path, LABELS.astype(object)), "Python objects"),
    ("a.h5", packed_by_a_plugin, "plugin"),
    ("a.mrc", complex_mrc, "mode 3"),
    ("a.vti", edited(b'type="Int16"', b'type="Bit"'), "as integers"),
]


@pytest.mark.parametrize(("name", "writer", "cause"), UNSUPPORTED)
def test_a_sound_file_that_is_not_supported_is_not_called_damaged(name, writer, cause):
    writer(Path(name))
    with pytest.raises(InputError, match=cause) as refusal:
        read(name)
    assert "Cannot read" not in str(refusal.value)


def test_a_list_of_points_may_have_a_column_of_text(command):
    Path("a.csv").write_text("x,y,phase,Seen by\n0,0,1,Ann\n1,0,2,\n0,1,3,Bo\n1,1,4,Bo\n")
    assert np.asarray(read("a.csv")).tolist() == [[3, 4], [1, 2]]
    assert "column 'Seen by' is not used" in command("inspect", "a.csv")[1]


@pytest.mark.parametrize("faces", [OUTWARD, OUTWARD[:, ::-1]], ids=["outward", "inward"])
def test_a_shell_inside_another_is_a_pore_whichever_way_it_faces(faces, command):
    boxes("a.stl", (0, 4, OUTWARD), (1, 2, faces))
    status, printed = command("inspect", "a.stl", "--voxels", 8)
    assert status == 0 and re.search(r"\n1 +0.875", printed)
    assert ("wall of a pore" in printed) == (faces is OUTWARD)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_an_stl_of_text_may_have_blank_lines_and_several_solids(line_end):
    lines = []
    for name, low in (("left", 0), ("right", 2)):
        lines += [f"solid {name}", "color 1 0 0"]
        for corners in (low + CUBE)[OUTWARD]:
            lines += ["facet normal 0 0 0", "outer loop"]
            lines += ["  vertex {} {} {}".format(*corner) for corner in corners]
            lines += ["endloop", "endfacet"]
        lines += ["endsolid", "", "  "]
    Path("a.stl").write_bytes(line_end.join(lines).encode())
    cell = read("a.stl", voxels=3)
    assert cell.fractions[1] == pytest.approx(2 / 27)
    assert noted(cell, "solids ('left', 'right') share") and noted(cell, "'color' is not used")
    Path("a.stl").write_bytes(line_end.join(lines[:-10]).encode())
    with pytest.raises(InputError, match="truncated"):
        read("a.stl", voxels=3)


def test_shells_that_cross_are_one_solid():
    boxes("a.stl", (0, 2, OUTWARD), (1, 2, OUTWARD))
    cell = read("a.stl", voxels=6)
    assert cell.fractions[1] == pytest.approx(15 / 27) and noted(cell, "shells overlap")


def test_dicom_frames_are_stacked_by_their_positions():
    dicom_frames("a.dcm", LABELS, [(0, 0, -2 * z) for z in range(5)])
    cell = read("a.dcm")
    assert (np.asarray(cell) == LABELS[::-1, ::-1]).all() and cell.depth == pytest.approx(2)


def test_dicom_labels_are_the_stored_values_also_where_zero_is_white():
    values = np.where(PICTURE == 1, 10, 200).astype(np.uint16)
    dicom_frames("a.dcm", values, colours="MONOCHROME1")
    cell = read("a.dcm")
    assert (np.asarray(cell) == values[::-1]).all() and noted(cell, "as white")


@pytest.mark.parametrize("kind", ["EnhancedCT", "MultiFrameGrayscaleWordSecondaryCapture"])
def test_a_rescale_in_dicoms_functional_groups_is_applied_once(kind):
    rescale, shared = pydicom.Dataset(), pydicom.Dataset()
    rescale.update({"RescaleSlope": 2, "RescaleIntercept": 10})
    shared.PixelValueTransformationSequence = [rescale]
    dicom_frames(
        "a.dcm",
        LABELS.astype(np.uint16),
        [(0, 0, z) for z in range(5)],
        SOPClassUID=getattr(pydicom.uid, f"{kind}ImageStorage"),
        SharedFunctionalGroupsSequence=[shared],
    )
    assert read("a.dcm").labels == (12, 14)


@pytest.mark.parametrize("tag", ["SpacingBetweenSlices", "SliceThickness", "FrameTime"])
def test_dicom_frames_without_positions_have_the_stated_thickness_or_a_note(tag):
    dicom_frames("a.dcm", LABELS, PixelSpacing=[0.5, 0.5], **{tag: 3})
    cell = read("a.dcm")
    is_stated = tag != "FrameTime"
    assert cell.depth == (6 if is_stated else 1) and noted(cell, "no thickness") != is_stated


def test_a_channel_of_a_dicom_file_can_be_chosen():
    values = np.moveaxis(LABELS[:3], 0, -1).astype(np.uint16)
    dicom_frames("a.dcm", values, colours="RGB")
    assert (np.asarray(read("a.dcm", field="channel 1")) == LABELS[1, ::-1]).all()


def test_dicom_without_pydicom_names_the_extra(command, monkeypatch):
    dicom_frames("a.dcm", PICTURE)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert 'takes pydicom: `pip install "exactcell[formats]"`' in command("inspect", "a.dcm")[1]


@pytest.mark.parametrize(
    ("code", "used", "shape"), [(1, "sform", (7, 5, 6)), (4, "qform", (7, 6, 5))]
)
def test_a_nifti_file_with_two_sets_of_axes_says_which_was_used(code, used, shape):
    image = nibabel.Nifti1Image(LABELS, None)
    image.set_qform(np.diag([1, 1, -1, 1]), 1)
    image.set_sform(np.eye(4)[[1, 0, 2, 3]], code)
    nibabel.save(image, "a.nii")
    cell = read("a.nii")
    assert cell.shape == shape and noted(cell, f"Those of the {used} were used")
    image.set_sform(image.get_qform(), code)
    nibabel.save(image, "a.nii")
    assert not noted(read("a.nii"), "sform")


def test_sizes_that_a_library_passes_over_are_applied_or_said():
    tifffile.imwrite("a.tif", PICTURE, extratags=[(33550, "d", 3, (1, 2, 0))])
    assert read("a.tif").aspect == 2
    nrrd.write("a.nrrd", LABELS, {"spacings": [3, 3, np.nan]})
    assert read("a.nrrd").depth == 1 and noted(read("a.nrrd"), "no thickness")


def test_slices_whose_pixels_differ_in_shape_are_refused():
    Image.fromarray(PICTURE).save(write("slices") / "s2.png", dpi=(100, 200))
    with pytest.raises(InputError, match="s2.png and s0.png differ in shape"):
        read("slices")
    assert read("slices", spacing=(1, 1, 1)).shape == LABELS.shape


def tesr_of_two_by_two(version, body):
    head = f"***tesr\n**format\n{version}\n**general\n2\n2 2\n1 1\n**cell\n"
    Path("a.tesr").write_bytes(head.encode() + body + b"\n***end\n")


def test_nepers_format_2_0_states_the_form_of_its_data_once():
    tesr_of_two_by_two("2.0 binary8", b"3\n**data\n\1\2\3\3")
    assert np.asarray(read("a.tesr")).tolist() == [[3, 3], [1, 2]]


def test_nepers_binary_orientations_are_doubles_whatever_their_label():
    vectors = np.random.default_rng(0).random((4, 3))
    start = b"1\n**data\nascii\n1 1 1 1\n**oridata\nrodrigues:passive\n"
    tesr_of_two_by_two("2.2", start + b"binary16\n" + vectors.astype("<f8").tobytes())
    quaternions = read("a.tesr", orientations=True).orientations[::-1].reshape(4, 4)
    assert quaternions[:, 1:] / quaternions[:, :1] == pytest.approx(vectors, abs=1e-6)


def test_nepers_groups_can_be_given_phases():
    tesr_of_two_by_two("2.2", b"3\n*id\n7 8 9\n*group\n2 1 2\n**data\nascii\n1 2 3 3")
    assert read("a.tesr").legend.groups == {"group1": (8,), "group2": (7, 9)}


@pytest.mark.parametrize("angle", [0, 90])
def test_a_turned_frame_of_acquisition_is_noted(angle, command):
    replace_in(write("a.ctf"), b"Phases", b"AcqE1\t%d\nAcqE2\t0\nAcqE3\t0\nPhases" % angle)
    status, printed = command("inspect", "a.ctf")
    assert status == 0 and ("AcqE1" in printed) == bool(angle)


def test_segments_in_several_layers_are_all_read():
    layers = np.zeros((2, 4, 2, 2), dtype=np.uint8)
    layers[0, :2], layers[1, 1:3] = 1, 1
    header = {"kinds": ["list", *["domain"] * 3], "space": "LPS"}
    header["space directions"] = np.vstack([np.full(3, np.nan), np.eye(3)])
    for at, name in enumerate(("yarn", "crack")):
        header |= {f"Segment{at}_Name": name, f"Segment{at}_Layer": at}
    nrrd.write("a.seg.nrrd", layers, header)
    cell = read("a.seg.nrrd")
    assert [cell.labels[at] for at in cell.index[0, 0]] == ["yarn", "yarn&crack", "crack", 0]
    assert noted(read("a.seg.nrrd", field="channel 0"), "crack lie in other layers")


def test_segments_that_state_no_layer_share_a_plain_volume():
    header = {"Segment0_Name": "yarn", "Segment1_Name": "crack", "Segment1_LabelValue": 2}
    nrrd.write("a.seg.nrrd", LABELS, header)
    cell = read("a.seg.nrrd")
    assert cell.aliases["crack"] == 2 and not cell.notes


def test_the_pixel_shapes_of_png_and_gif_are_applied():
    plain = write("a.png").read_bytes()
    with open("a.png", "wb") as file:
        file.write(plain[:33])  # the signature and IHDR
        PngImagePlugin.putchunk(file, b"sCAL", b"\x011\x003")
        file.write(plain[33:])
    data = bytearray(write("a.gif").read_bytes())
    data[12] = 17  # a pixel is (17 + 15) / 64 as wide as it is high
    Path("a.gif").write_bytes(data)
    assert read("a.png").aspect == pytest.approx(3) and read("a.gif").aspect == pytest.approx(2)


@pytest.mark.parametrize("sizes", [{"dy": -0.5}, {"dy": 0.5, "dz": 0}, {"dy": 0.5, "dz": 2}])
def test_square_pixels_need_no_spacing_whatever_their_sign_or_thickness(sizes):
    np.savez("a.npz", labels=LABELS[0], dx=0.5, **sizes)
    assert np.asarray(read("a.npz")).tolist() == LABELS[0].tolist()


def test_amiras_transformation_turns_the_lattice():
    quarter_turn = b"TransformationMatrix 0 1 0 0 -1 0 0 0 0 0 1 0 0 0 0 1,\nCoordType"
    plain = np.asarray(read(write("a.am")))
    replace_in(Path("a.am"), b"CoordType", quarter_turn)
    assert np.asarray(read("a.am")).tolist() == np.rot90(plain, axes=(1, 2)).tolist()


@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
@pytest.mark.parametrize("form, body", [(b"ASCII", b"10 1 1 13"), (b"BINARY", b"\n\1\1\r")])
def test_amiras_lines_may_end_in_any_way(end, form, body):
    lines = [b"# AmiraMesh %b 2.1" % form, b"", b"define Lattice 4 1 1", b"Lattice { byte A } @1"]
    Path("a.am").write_bytes(end.join([*lines, b"# Data section follows", b"@1", body, b""]))
    assert np.asarray(read("a.am")).ravel().tolist() == [10, 1, 1, 13]


def test_an_orthorhombic_phase_of_damask_keeps_its_nine_constants():
    by_vtk(Path("a.vti"), 0 * LABELS)
    constants = ", ".join(f"C_{ij}: {ij}" for ij in (11, 22, 33, 12, 13, 23, 44, 55, 66))
    Path("material.yaml").write_text(
        "material:\n- constituents: [{phase: U, v: 1, O: [1, 0, 0, 0]}]\n"
        "phase: {U: {lattice: oS, mechanical: {elastic: {" + constants + "}}}}\n"
    )
    stiffness = read("a.vti", orientations=True).legend.suggested["phases"]["U"]["stiffness"]
    assert np.diag(stiffness).tolist() == [11, 22, 33, 44, 55, 66] and stiffness[1][2] == 23


@pytest.mark.parametrize("in_frames", [False, True])
def test_a_preview_does_not_stand_in_for_a_dicom_series(in_frames):
    if in_frames:
        Path("scan").mkdir()
        dicom_frames(Path("scan/a.dcm"), LABELS)
    else:
        by_pydicom(Path("scan"), LABELS)
    plain = read("scan")
    Image.fromarray(PICTURE).save("scan/preview.png")
    assert np.array_equal(read("scan"), plain) and noted(read("scan"), "preview.png")


@pytest.mark.parametrize(("unit", "to_mm"), [("micron", 1e-3), ("meter", 1e3)])
@pytest.mark.parametrize("qform_code", [0, 1])
def test_a_nifti_file_in_other_units_agrees_with_itself(unit, to_mm, qform_code):
    image = nibabel.Nifti1Image(LABELS, affine := np.diag([2.0, 2, 6, 1]))
    image.set_qform(affine, qform_code)
    image.set_sform(affine, 1)
    image.header.set_xyzt_units(unit)
    nibabel.save(image, "a.nii")
    cell = read("a.nii")
    assert not noted(cell, "disagree") and cell.placement.unit == "mm"
    assert np.abs(cell.placement.edges).max() == pytest.approx(42 * to_mm)

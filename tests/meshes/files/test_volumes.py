import re
import resource
import sys

import h5py
import meshio
import nibabel
import numpy as np
import pytest
import tifffile
from scipy import io
from support import distance, expects, iso
from volume_writers import CORNER, SPACING, VOLUME_WRITERS, bricks, by_pydicom

from fem import homogenize
from meshes import PixelGrid, read
from meshes.grids import pixels
from meshes.grids.mismatch import face_mismatch, phases_of
from moduli import AccuracyWarning, InputError, voigt
from moduli.errors import MissingDependency


def test_volumes_come_back_from_every_container(tmp_path):
    volume = np.random.default_rng(0).integers(0, 3, (11, 6, 7), dtype=np.uint8)
    (tmp_path / "slices").mkdir()
    for k, picture in enumerate(volume):
        tifffile.imwrite(tmp_path / "slices" / f"s{k}.tif", picture)
    tifffile.imwrite(
        tmp_path / "a.tif", volume, imagej=True, metadata={"axes": "ZYX", "spacing": 2.5}
    )
    np.save(tmp_path / "a.npy", volume)
    np.savez(tmp_path / "a.npz", volume)
    io.savemat(tmp_path / "a.mat", {"A": np.moveaxis(volume, 0, 2)})
    volume.astype(">u2").tofile(tmp_path / "a.raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x/labels"], file["other"] = volume, 0 * volume
    keys = {"a.raw": {"shape": volume.shape, "dtype": ">u2"}, "a.h5": {"field": "x/labels"}}
    for name in ("slices", "a.tif", "a.npy", "a.npz", "a.mat", "a.raw", "a.h5"):
        cell = read(tmp_path / name, crop=[(1, 11), (0, 5), (2, 7)], **keys.get(name, {}))
        assert np.asarray(cell).tolist() == volume[1:, :5, 2:].tolist(), name
        assert cell.depth == (2.5 if name == "a.tif" else 1)


def asymmetric(seed):
    return np.random.default_rng(seed).integers(1, 3, (5, 6, 7), dtype=np.uint8)


def triclinic(cell):
    return homogenize(cell, {1: iso(1, 0.3), 2: iso(10, 0.2)}).stiffness


@pytest.mark.slow
@expects(
    "ImageJ leaves out",
    "Its array runs along",
    "equal bricks",
    "file gives its voxels",
    "is read as a volume",
)
@pytest.mark.parametrize("name", VOLUME_WRITERS)
def test_an_asymmetric_volume_has_the_same_triclinic_tensor_in_every_format(name, tmp_path):
    labels = asymmetric(len(name))
    VOLUME_WRITERS[name](tmp_path / name, labels)
    keys = {"spacing": SPACING[::-1]} if name.endswith(".h5") else {}
    exact = triclinic(PixelGrid.of(labels[:, ::-1], *SPACING[1:]))
    assert np.abs(exact).min() > 1e-6
    assert distance(triclinic(read(tmp_path / name, **keys)), exact) < 1e-7
    cropped = read(tmp_path / name, crop=[(1, 4), (0, 5), (2, 7)])
    assert np.asarray(cropped).astype(int).tolist() == labels[1:4, :0:-1, 2:].tolist()
    if not name.endswith(".h5"):
        sizes = SPACING / SPACING[2] if name == "imagej.tif" else SPACING
        corner = (0 if name.endswith(".tif") else CORNER) + sizes * (2, 1, 1)
        assert cropped.legend.placement.corner == pytest.approx(corner)
        assert cropped.legend.placement.edges == pytest.approx(np.diag(sizes * (5, 5, 3)))


def test_what_a_file_leaves_open_is_said(tmp_path):
    labels = asymmetric(0)
    VOLUME_WRITERS["zyx.h5"](tmp_path / "zyx.h5", labels)
    assert "no thickness" in read(tmp_path / "zyx.h5").notes[0]
    VOLUME_WRITERS["a.am"](tmp_path / "a.am", labels)
    assert read(tmp_path / "a.am").aliases["Glass"] == 2
    affine = np.eye(4)
    affine[:3, :3] = voigt.rotation(10)
    nibabel.save(nibabel.Nifti1Image(labels, affine), tmp_path / "a.nii")
    assert "at 10 degrees" in read(tmp_path / "a.nii").notes[0]


def test_channels_times_and_images_are_never_slices(tmp_path):
    values = np.random.default_rng(0).integers(0, 2, (2, 5, 3, 6, 7), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata={"axes": "TZCYX"})
    with tifffile.TiffWriter(tmp_path / "b.ome.tif") as file:
        for volume in values[:, :, 0]:
            file.write(volume, metadata={"axes": "ZYX"})
    nibabel.save(nibabel.Nifti1Image(values[:, :, 0, ::-1].T, np.eye(4)), tmp_path / "c.nii")
    for name, field, channel in (
        ("a.tif", "time 1, channel 2", 2),
        ("b.ome.tif", "Image1", 0),
        ("c.nii", "time 1", 0),
    ):
        with pytest.raises(InputError, match="field="):
            read(tmp_path / name)
        assert (np.asarray(read(tmp_path / name, field=field)) == values[1, :, channel]).all()


def test_a_dicom_series_with_a_gap_is_refused(tmp_path):
    by_pydicom(tmp_path, asymmetric(0), positions=[0, 1, 2, 4, 5])
    with pytest.raises(InputError, match="some are missing"):
        read(tmp_path)


def test_bricks_that_are_left_out_are_void(tmp_path):
    points, corners = bricks(np.zeros((3, 3, 3)))
    meshio.Mesh(points, [("hexahedron", np.delete(corners, 13, 0))]).write(tmp_path / "a.vtu")
    cell = read(tmp_path / "a.vtu")
    with pytest.warns(AccuracyWarning):
        assert homogenize(cell, {"*": iso(1, 0.3)}).holes == pytest.approx(1 / 27)


def test_a_closed_surface_becomes_voxels_and_an_open_one_is_refused(tmp_path):
    corners = np.array([(0, 0, 0), (2, 0, 0), (0, 3, 0), (0, 0, 1)], float)
    faces = np.array([(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    meshio.Mesh(corners, [("triangle", faces)]).write(tmp_path / "a.stl", binary=True)
    cell = read(tmp_path / "a.stl", voxels=(11, 31, 20))
    z, y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in cell.shape), indexing="ij")
    assert (np.asarray(cell)[:, ::-1] == (x + y + z < 1)).all()
    assert np.diag(cell.lattice) / cell.lattice[0, 0] == pytest.approx([1, 1.5, 0.5])
    wider = read(tmp_path / "a.stl", voxels=60, lattice=(4, 4, 2))
    assert wider.fractions[1] == pytest.approx(1 / 32, rel=0.03)
    meshio.Mesh(corners, [("triangle", faces[1:])]).write(tmp_path / "a.stl")
    with pytest.raises(InputError, match="not closed: 3 edges"):
        read(tmp_path / "a.stl", voxels=8)


def test_grey_values_are_recognized_in_an_array(tmp_path):
    noise = np.random.default_rng(0).normal(size=(16, 18, 20))
    np.save(tmp_path / "a.npy", (128 + 10 * noise + 3 * np.arange(20)).astype(np.uint8))
    cell = read(tmp_path / "a.npy")
    assert "does not look segmented" in cell.notes[0]
    assert not face_mismatch(phases_of(cell))[2]


WHOLE_WHEN_CUT = {"bricks.inp", "bricks.bdf", "a.ome.tif"}
CLAIMS = {
    "a.nrrd": (rb"sizes: .*", b"sizes: 9000 9000 9000"),
    "a.mha": (rb"DimSize = .*", b"DimSize = 1000 1000 1000"),
    "a.mhd": (rb"DimSize = .*", b"DimSize = 9000 9000 9000"),
    "a.nii": (rb"(?s)^(.{42}).{6}", rb"\g<1>" + b"\x00\x70" * 3),
    "a.mrc": (rb"(?s)^.{12}", b"\x00\x70\x00\x00" * 3),
    "a.vtk": (rb"DIMENSIONS .*", b"DIMENSIONS 9000 9000 9000"),
    "binary.vtk": (rb"phase 1 210", b"phase 1 90000000000"),
    "a.vti": (rb'Extent="[^"]*"', b'Extent="0 9000 0 9000 0 9000"'),
    "zip.am": (rb"define Lattice .*", b"define Lattice 9000 9000 9000"),
    "a.tesr": (rb"7 6 5", b"9000 9000 9000"),
}


def test_a_stray_node_makes_a_deck_of_bricks_a_mesh_and_no_huge_grid(tmp_path):
    path = tmp_path / "bricks.inp"
    VOLUME_WRITERS[path.name](path, asymmetric(0))
    path.write_bytes(re.sub(rb"(?m)^336, .*", b"336, 9e3, 9e3, 9e3", path.read_bytes()))
    cell = read(path)
    assert len(cell.nodes) == 210 and any("not meshed" in note for note in cell.notes)


@pytest.mark.parametrize("name", CLAIMS)
def test_a_header_that_claims_too_much_is_refused_before_anything_is_allocated(name, tmp_path):
    VOLUME_WRITERS[name](tmp_path / name, asymmetric(0))
    data, count = re.subn(*CLAIMS[name], (tmp_path / name).read_bytes())
    (tmp_path / name).write_bytes(data)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with pytest.raises(InputError):
        read(tmp_path / name)
    assert count and resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < before + 100_000


def test_an_hdf5_volume_larger_than_the_memory_is_refused_and_can_be_cropped(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (1000,) * 3, "f8", chunks=(10,) * 3)
    monkeypatch.setattr(pixels, "memory_of_rank", lambda: 2e9)
    with pytest.raises(InputError, match="2.0 GB are free"):
        read(tmp_path / "a.h5")
    assert read(tmp_path / "a.h5", crop=[(0, 9)] * 3).shape == (9, 9, 9)


@pytest.mark.parametrize("name", sorted(VOLUME_WRITERS.keys() - WHOLE_WHEN_CUT))
def test_a_volume_that_is_cut_short_is_refused(name, tmp_path):
    VOLUME_WRITERS[name](tmp_path / name, asymmetric(0))
    cut = next(iter([*tmp_path.glob("*.raw*"), *tmp_path.glob("*/IM2")]), tmp_path / name)
    data = cut.read_bytes()
    cut.write_bytes(data[: -max(len(data) // 8, 40)])
    with pytest.raises(InputError):
        read(tmp_path / name)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    VOLUME_WRITERS["a.nrrd"](tmp_path / "a.nrrd", asymmetric(0))
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    with pytest.raises(MissingDependency, match=r"exactcell\[formats\]"):
        read(tmp_path / "a.nrrd")

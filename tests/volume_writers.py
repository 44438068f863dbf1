"""A volume in every format, by the format's own library where it has one.

Each writer takes a path and labels [z, y, x], with y upward. Voxels have the sides SPACING, and
the volume starts at CORNER if the format can say so.
"""

import zlib

import h5py
import meshio
import numpy as np
import tifffile

SPACING = np.array([1.0, 1.5, 2.5])  # along x, y and z
CORNER = np.array([100.0, -20.0, 30.0])
TURN = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])  # the directions of an array's i, j and k


def rotated_by(labels):
    """As [k, j, i] of an array whose axes point along the columns of TURN."""
    return labels.transpose(1, 2, 0)[:, ::-1, ::-1]


def turned_start(labels, inside):
    """The point so far inside the first voxel of `turned(labels)`."""
    runs_back = TURN.sum(axis=1) < 0
    return CORNER + SPACING * np.where(runs_back, np.array(labels.shape[::-1]) - inside, inside)


def by_pynrrd(path, labels):
    import nrrd

    steps = (TURN * SPACING[:, None]).T * [-1, -1, 1]
    header = {"space": "right-anterior-superior", "space directions": steps}
    header["space origin"] = turned_start(labels, 0.5) * [-1, -1, 1]
    nrrd.write(str(path), rotated_by(labels).T, header)


def by_nibabel(path, labels):
    import nibabel

    affine = np.eye(4)
    affine[:3, :3] = TURN * SPACING[:, None]
    affine[:3, 3] = turned_start(labels, 0.5)
    nibabel.save(nibabel.Nifti1Image(rotated_by(labels).T.astype(np.int16), affine), path)


def by_simpleitk(path, labels):
    import SimpleITK

    image = SimpleITK.GetImageFromArray(rotated_by(labels))
    image.SetSpacing((np.abs(TURN).T @ SPACING).tolist())
    image.SetDirection(TURN.ravel().astype(float).tolist())
    image.SetOrigin(turned_start(labels, 0.5).tolist())
    SimpleITK.WriteImage(image, str(path), path.suffix == ".mha")


def by_mrcfile(path, labels):
    import mrcfile

    with mrcfile.new(path, overwrite=True) as file:
        file.set_data(labels.astype(np.int16))
        file.voxel_size = tuple(SPACING)
        file.header.origin = tuple(CORNER + SPACING / 2)


def by_pydicom(path, labels, positions=None):
    """Slices from the top down, under names that tell nothing."""
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    path.mkdir(exist_ok=True)
    series = uid.generate_uid()
    for number, k in enumerate(np.random.default_rng(0).permutation(len(labels))):
        image = Dataset()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        image.SOPClassUID, image.Modality = uid.CTImageStorage, "CT"
        image.SeriesInstanceUID = series
        image.set_pixel_data(labels[k, ::-1].astype(np.uint16) + 1000, "MONOCHROME2", 16)
        image.RescaleIntercept, image.RescaleSlope = -1000, 1
        image.ImageOrientationPatient = [1, 0, 0, 0, -1, 0]
        first = [0.5, labels.shape[1] - 0.5, 0.5 + (positions or range(99))[k]]
        image.ImagePositionPatient = (CORNER + SPACING * first).tolist()
        image.PixelSpacing, image.SliceThickness = [float(x) for x in SPACING[1::-1]], 7
        image.save_as(path / f"IM{number}", enforce_file_format=True)


def dicom_frames(path, values, positions=(), colours="MONOCHROME2", **tags):
    """One file for all the frames, with an x, y and z for each if there are `positions`."""
    from pydicom import Dataset, uid

    image = Dataset()
    image.SOPClassUID = uid.EnhancedCTImageStorage if positions else uid.CTImageStorage
    image.set_pixel_data(values, colours, 8 * values.itemsize)
    image.update(tags)
    frames = []
    for position in positions:
        frames.append(frame := Dataset())
        frame.PlanePositionSequence = [Dataset()]
        frame.PlanePositionSequence[0].ImagePositionPatient = list(position)
        frame.PlaneOrientationSequence = [Dataset()]
        frame.PlaneOrientationSequence[0].ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    if frames:
        image.PerFrameFunctionalGroupsSequence = frames
    image.save_as(path, enforce_file_format=True)


def by_vtk(path, labels, **more):
    from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    if "rectilinear" in path.name:
        grid = vtkCommonDataModel.vtkRectilinearGrid()
        for at, count in enumerate(labels.shape[::-1]):
            levels = CORNER[at] + SPACING[at] * np.arange(count + 1)
            getattr(grid, f"Set{'XYZ'[at]}Coordinates")(numpy_to_vtk(levels, True))
    else:
        grid = vtkCommonDataModel.vtkImageData()
        grid.SetSpacing(*SPACING)
        grid.SetOrigin(*CORNER)
    if "turned" in path.name:
        grid.SetOrigin(*turned_start(labels, 0))
        labels = rotated_by(labels)
        grid.SetSpacing(*(np.abs(TURN).T @ SPACING))
        grid.SetDirectionMatrix(*TURN.ravel().tolist())
    grid.SetDimensions(*(count + 1 for count in labels.shape[::-1]))
    for name, values in ({"phase": labels.astype(np.int16)} | more).items():
        array = numpy_to_vtk(values.reshape(labels.size, -1), True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    writer = (
        vtkIOLegacy.vtkDataSetWriter() if path.suffix == ".vtk" else vtkIOXML.vtkXMLDataSetWriter()
    )
    if "binary" in path.name:
        writer.SetFileTypeToBinary()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()


def by_tifffile(path, labels):
    pictures, (x, y, z) = labels[:, ::-1], SPACING
    if "ome" in path.name:
        sizes = {"PhysicalSizeX": x, "PhysicalSizeY": y, "PhysicalSizeZ": 1000 * z}
        metadata = {"axes": "ZYX", "PhysicalSizeZUnit": "nm", **sizes}
        return tifffile.imwrite(path, pictures, photometric="minisblack", metadata=metadata)
    metadata = {"axes": "ZYX", "unit": "um"}  # with no spacing, which means 1
    tifffile.imwrite(path, pictures, imagej=True, resolution=(z / x, z / y), metadata=metadata)


def bricks(labels):
    """The points, and the corners of each voxel."""
    counts = np.add(labels.shape, 1)
    points = np.indices(counts).reshape(3, -1).T[:, ::-1] * SPACING + CORNER
    steps = [(k, j, i) for k in (0, 1) for j, i in ((0, 0), (0, 1), (1, 1), (1, 0))]
    places = np.indices(labels.shape).reshape(3, -1, 1) + np.transpose(steps)[:, None]
    return points, np.ravel_multi_index(tuple(places), counts)


def by_meshio(path, labels):
    points, corners = bricks(labels)
    name = {".msh": "gmsh:physical", ".mesh": "medit:ref"}.get(path.suffix, "phase")
    data = {name: [labels.ravel().astype(np.int32)]}
    data |= {"gmsh:geometrical": data[name]} if path.suffix == ".msh" else {}
    mesh = meshio.Mesh(points, [("hexahedron", corners)], cell_data=data)
    mesh.write(path, **({"file_format": "gmsh22"} if path.suffix == ".msh" else {}))


def deck(path, labels, axes=None):
    """`axes[z, y, x, 6]` are the points a and b of each element's orientation."""
    points, corners = bricks(labels)

    def rows(table):
        return [", ".join(map(str, [n, *row])) for n, row in enumerate(table.tolist(), 1)]

    lines = ["*Node", *rows(points), "*Element, type=C3D8R", *rows(corners + 1)]
    if axes is not None:
        lines += ["*Distribution Table, name=T", "COORD3D, COORD3D"]
        lines += ["*Distribution, name=D, location=element, table=T", ", 1, 0, 0, 0, 1, 0"]
        lines += [*rows(axes.reshape(-1, 6)), "*Orientation, name=O", "D", "1, 0"]
    for label in np.unique(labels):
        lines += [f"*Elset, elset={label}", *map(str, np.flatnonzero(labels == label) + 1)]
        lines += [
            f"*Solid Section, elset={label}, material=M" + ", orientation=O" * (axes is not None)
        ]
    path.write_text("\n".join(lines) + "\n")


def nastran(path, labels):
    points, corners = bricks(labels)
    lines = [f"GRID,{n},,{x},{y},{z}" for n, (x, y, z) in enumerate(points.tolist(), 1)]
    for n, (label, nodes) in enumerate(zip(labels.ravel(), corners + 1, strict=True), 1):
        lines += [",".join(map(str, ["CHEXA", n, label, *nodes[:6]])), "+,{},{}".format(*nodes[6:])]
    path.write_text("\n".join(lines) + "\n")


def amira(path, labels):
    flat = labels.astype(np.uint8).ravel()
    box = CORNER + SPACING * (np.array([(1, 1, 1), labels.shape[::-1]]) - 0.5)
    form, packing, body = "BINARY-LITTLE-ENDIAN", "", flat.tobytes()
    if "ascii" in path.name:
        form, body = "ASCII", "\n".join(map(str, flat)).encode()
    elif "zip" in path.name:
        body = zlib.compress(body)
        packing = f"(HxZip,{len(body)})"
    elif "rle" in path.name:
        pairs = flat.reshape(-1, 2).tolist()
        body = b"".join(bytes([2, a] if a == b else [130, a, b]) for a, b in pairs)
        packing = f"(HxByteRLE,{len(body)})"
    head = f"""# AmiraMesh {form} 2.1
define Lattice {" ".join(map(str, labels.shape[::-1]))}
Parameters {{
    Materials {{ Exterior {{ }} Resin {{ Id 7 }} Glass {{ Id 3 }} }}
    BoundingBox {" ".join(map(str, box.T.ravel()))},
    CoordType "uniform"
}}
Lattice {{ byte Labels }} @1{packing}
# Data section follows
@1
"""
    path.write_bytes(head.encode() + body + b"\n")


def tesr(path, labels, version="2.2", descriptor="", rows=()):
    sizes = " ".join(map(str, [*labels.shape[::-1], *SPACING]))
    head = f"***tesr\n **format\n {version}\n **general\n 3\n {sizes}\n"
    head += f" *origin\n {' '.join(map(str, CORNER))}\n **cell\n {labels.max()}\n"
    if descriptor:
        head += f" *ori\n {descriptor}\n {' '.join(map(str, np.ravel(rows)))}\n"
    body = b"ascii\n" + " ".join(map(str, labels.ravel())).encode()
    if "binary" in path.name:
        body = b"binary16_big\n" + labels.astype(">u2").tobytes()
    path.write_bytes(head.encode() + b" **data\n " + body + b"\n***end\n")


def dream3d(path, labels, **more):
    with h5py.File(path, "w") as file:
        if "7" in path.name:
            group = file.create_group("DataContainers/Volume")
            group["_SIMPL_GEOMETRY/DIMENSIONS"] = labels.shape[::-1]
            group["_SIMPL_GEOMETRY/SPACING"] = SPACING
            group["_SIMPL_GEOMETRY/ORIGIN"] = CORNER
        else:
            group = file.create_group("DataStructure/Volume")
            group.attrs.update(_DIMENSIONS=labels.shape[::-1], _SPACING=SPACING, _ORIGIN=CORNER)
        for name, values in ({"Phases": labels[..., None]} | more).items():
            group[f"CellData/{name}"] = values


def fans(path, labels):
    with h5py.File(path, "w") as file:
        file["ms"] = labels.T if "xyz" in path.name else labels
        file["ms"].attrs["permute_order"] = path.stem


def ebsd(path, phases, radians):
    """A map [y, x] of square steps, as .ang or .ctf. Phase 0 is not indexed."""
    rows = []
    for (y, x), phase in np.ndenumerate(phases):
        angles = radians[y, x] if path.suffix == ".ang" else np.degrees(radians[y, x])
        ang = [*angles, x / 2, y / 2, 100, 0.9 if phase else -1, phase]
        rows.append(
            "\t".join(map(str, ang if path.suffix == ".ang" else [phase, x / 2, y / 2, *angles]))
        )
    head = [
        "# Phase 2",
        "# MaterialName Tin",
        "# Phase 1",
        "# MaterialName Iron",
        "# GRID: SqrGrid",
    ]
    if path.suffix == ".ctf":
        head = [
            "Channel Text File",
            f"XCells\t{phases.shape[1]}",
            f"YCells\t{len(phases)}",
            "Phases\t2",
        ]
        head += [
            "3;3;3\t90;90;90\tIron",
            "3;3;3\t90;90;90\tTin",
            "Phase\tX\tY\tEuler1\tEuler2\tEuler3",
        ]
    path.write_text("\n".join([*head, *rows, ""]))


VOLUME_WRITERS = {
    **dict.fromkeys(("a.nrrd", "a.nhdr"), by_pynrrd),
    **dict.fromkeys(("a.nii", "a.nii.gz"), by_nibabel),
    **dict.fromkeys(("a.mha", "a.mhd"), by_simpleitk),
    "a.mrc": by_mrcfile,
    "dicom": by_pydicom,
    **dict.fromkeys(("a.vtk", "binary.vtk", "rectilinear.vtk", "rectilinear.vtr"), by_vtk),
    **dict.fromkeys(("a.vti", "turned.vti"), by_vtk),
    **dict.fromkeys(("imagej.tif", "a.ome.tif"), by_tifffile),
    **dict.fromkeys((f"bricks.{end}" for end in ("vtu", "vtk", "xdmf", "msh", "mesh")), by_meshio),
    "bricks.inp": deck,
    "bricks.bdf": nastran,
    **dict.fromkeys(("a.am", "ascii.am", "zip.am", "rle.am"), amira),
    **dict.fromkeys(("a.tesr", "binary.tesr"), tesr),
    **dict.fromkeys(("v7.dream3d", "v8.dream3d"), dream3d),
    **dict.fromkeys(("xyz.h5", "zyx.h5"), fans),
}

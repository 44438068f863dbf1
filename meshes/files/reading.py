"""Turn what a user gives, a file or an array, into a cell."""

import os
import re
import struct
import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from meshes.files.abaqus.deck import read_abaqus
from meshes.files.bricks import as_raster
from meshes.files.cad import read_cad
from meshes.files.elements import Elements
from meshes.files.from_elements import to_mesh
from meshes.files.gridding import to_grid
from meshes.files.images import arrays
from meshes.files.images.pictures import read_picture
from meshes.files.images.tables import read_text_table
from meshes.files.images.tiff import read_tiff
from meshes.files.mesh_formats.exodus import read_exodus
from meshes.files.mesh_formats.medit import read_medit
from meshes.files.mesh_formats.msh import read_msh
from meshes.files.mesh_formats.nastran import read_nastran
from meshes.files.mesh_formats.routes import route_for
from meshes.files.mesh_formats.vtk_legacy import read_legacy_vtk
from meshes.files.mesh_formats.vtk_xml import read_vtk_xml
from meshes.files.mesh_formats.xdmf import read_xdmf
from meshes.files.orienting import with_orientations
from meshes.files.raster import FILE, Raster, Window
from meshes.files.request import KEYWORDS, Request
from meshes.files.text import MAX_FILE_BYTES, check_file
from meshes.files.volumes import dicom, ebsd
from meshes.files.volumes.amira import read_amira
from meshes.files.volumes.dream3d import read_dream3d
from meshes.files.volumes.mrc import read_mrc
from meshes.files.volumes.neper import read_tesr
from meshes.files.volumes.nifti import read_nifti
from meshes.files.volumes.nrrd_and_metaimage import read_metaimage, read_nrrd
from meshes.files.volumes.stl import read_stl
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane import matching as plane_matching
from meshes.fitted.volume import matching as volume_matching
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.grids.pixels import PixelGrid
from meshes.shapes.plane.geometry import Geometry
from moduli.errors import Array, ExactcellError, InputError, MissingDependency, listing

_READERS: dict[Callable[[Path, Request], Elements | Raster | Geometry], str] = {
    read_msh: ".msh",
    read_abaqus: ".inp .abq",
    read_xdmf: ".xdmf .xmf",
    read_vtk_xml: ".vtu .pvtu .pvd .vti .vtr",
    read_legacy_vtk: ".vtk",
    read_medit: ".mesh .meshb",
    read_nastran: ".bdf .nas .fem",
    read_exodus: ".e .exo .ex2 .exii .g .gen",
    read_cad: ".step .stp .brep .brp",
    read_picture: ".png .bmp .pgm .pbm .ppm .gif .jpg .jpeg",
    read_tiff: ".tif .tiff",
    arrays.read_npy: ".npy",
    arrays.read_npz: ".npz",
    arrays.read_mat: ".mat",
    arrays.read_hdf5: ".h5 .hdf5",
    read_dream3d: ".dream3d",
    read_nrrd: ".nrrd .nhdr",
    read_metaimage: ".mhd .mha",
    read_nifti: ".nii .nii.gz",
    dicom.read_dicom: ".dcm",
    read_mrc: ".mrc .rec .map .ccp4",
    read_amira: ".am",
    read_tesr: ".tesr",
    ebsd.read_ang: ".ang",
    ebsd.read_ctf: ".ctf",
    read_stl: ".stl",
    arrays.read_raw: ".raw .bin",
    read_text_table: ".csv .tsv .txt .dat",
}
_BY_SUFFIX = {
    suffix: reader for reader, suffixes in _READERS.items() for suffix in suffixes.split()
}
# These may be larger than a crop.
_LAZY = (read_tiff, arrays.read_npy, arrays.read_hdf5, arrays.read_raw, read_dream3d, read_mrc)
_LAZY += (read_nrrd, read_metaimage, read_nifti, dicom.read_dicom)  # type: ignore[assignment]
_OWN_KEYWORDS: dict[Any, tuple[str, ...]] = {
    arrays.read_raw: ("shape", "dtype"),
    ebsd.read_ang: ("map_axes",),
    ebsd.read_ctf: ("map_axes",),
    read_stl: ("voxels",),
    read_cad: ("size",),
}
_IN_THE_EXTRA = ("SimpleITK", "vtkmodules", "mrcfile", "pydicom", "yaml")


def sampling_keyword(path: Path) -> str | None:
    """The keyword of `read` that says how finely this kind of file is drawn or meshed, if any."""
    return {read_stl: "voxels", read_cad: "size"}.get(_BY_SUFFIX.get(path.suffix.lower()))  # type: ignore[arg-type]


def made_periodic(mesh: Mesh) -> Mesh:
    """The same geometry, ready for a periodic solve. A note says what had to change."""
    if isinstance(mesh, VolumeMesh):
        return volume_matching.made_periodic(mesh)
    return plane_matching.made_periodic(mesh)


def read(
    path: str | os.PathLike[str],
    *,
    threshold: ArrayLike | str | None = None,
    lattice: ArrayLike | None = None,
    field: str | None = None,
    crop: ArrayLike | None = None,
    slice: int | None = None,
    shape: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    spacing: ArrayLike | None = None,
    table: str | None = None,
    radius: float | None = None,
    levels: int | None = None,
    despeckle: bool | int | None = None,
    colours: Mapping[Hashable, Any] | None = None,
    grey: bool | None = None,
    orientations: bool | str | os.PathLike[str] | ArrayLike | None = None,
    convention: str | None = None,
    unindexed: str | None = None,
    map_axes: str | None = None,
    voxels: int | tuple[int, ...] | None = None,
    size: float | None = None,
) -> Geometry | Mesh | PixelGrid:
    """A file, or a folder of slices, as a cell. `cell.notes` says what was assumed or changed.

    Args:
        threshold: segments an image, with label 0 below it and 1 from it on. Several values give
            more labels, and "otsu" chooses one.
        lattice: the cell's vectors or sides: of a mesh, an image, a CAD file or a list of centres.
        field: the array, image, series or channel to read, where a file has several.
        crop: a (start, stop) for each axis of the array, as in a Python slice.
        slice: the one picture to take from a stack, counted from 0.
        shape: that of raw bytes, as (slices, rows, columns).
        dtype: that of raw bytes, such as "uint8" or ">u2".
        spacing: a pixel's size along each axis of the array, in place of the file's own.
        table: how to read text: "grid", "header", "index", "header and index", "digits",
            "points" or "centres".
        radius: that of the fibres or spheres in a list of centres alone.
        levels: segments an image into that many phases, by Otsu's method or by their colours.
        despeckle: pieces of fewer pixels than this take the label around them. True is 9, or 27.
            After a threshold, frayed edges are smoothed too.
        colours: the colours of each label, such as {"fibre": ["#ff0000", "orange"], ...}. A pixel
            takes the nearest.
        grey: keeps the grey values as the labels, for a law from each to a material. With
            `levels` they are rounded to so many.
        orientations: turns each voxel's phase. True takes the file's own; or give the name of one
            of its arrays, the path of another file, or an array.
        convention: what those numbers mean, if the format leaves that open: see
            `PixelGrid.oriented`.
        unindexed: EBSD points with no orientation take those of the "nearest", are "void", or
            "keep" a label of their own.
        map_axes: where an EBSD map's x and y point in the axes of its angles, such as "-y -x".
        voxels: how many an STL surface gets along x, or along z, y and x.
        size: that of the elements of a CAD file, by default a sixth of its cell.

    >>> cell = read("scan.tif", threshold="otsu", crop=[(0, 64)] * 3)  # doctest: +SKIP
    """
    request = Request(
        threshold=threshold,
        lattice=lattice,
        field=field,
        crop=crop,
        slice=slice,
        shape=shape,
        dtype=dtype,
        spacing=spacing,
        table=table,
        radius=radius,
        levels=levels,
        despeckle=despeckle,
        colours=colours,
        grey=grey,
        orientations=orientations,
        convention=convention,
        unindexed=unindexed,
        map_axes=map_axes,
        voxels=voxels,
        size=size,
    )
    path = Path(path)
    try:
        with np.errstate(all="ignore"):  # numbers that are not finite are refused further on
            return _as_cell(_content(path, request), request, path)
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from None
    except ExactcellError:
        raise
    except ImportError as error:
        name = str(error.name).partition(".")[0]
        wanted = '"exactcell[formats]"' if name in _IN_THE_EXTRA else name
        raise MissingDependency(f"To read {path} takes {name}: `pip install {wanted}`.") from None
    except MemoryError:
        raise InputError(f"{path} is too large for the memory. Crop it.") from None
    except (EOFError, ParseError, struct.error, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Export or copy it again."
        ) from error
    except Exception as error:  # libraries fail alike on a broken file and on a rare feature
        raise InputError(
            f"Cannot read {path} ({str(error) or type(error).__name__}). Either it uses a feature "
            f"that is not supported, or it is truncated or no {path.suffix} file. Export it again "
            "with plain settings, or in another format."
        ) from error


def _content(path: Path, request: Request) -> Elements | Raster | Geometry:
    if path.is_dir():
        return _slices(path, request)
    reader = _BY_SUFFIX.get(
        "".join(path.suffixes[-2:]).lower(), _BY_SUFFIX.get(path.suffix.lower())
    )
    if reader is None and request.shape is not None:
        reader = arrays.read_raw
    elif reader is None and (route := route_for(path)):
        raise InputError(route)
    elif reader is None and dicom.is_dicom(path):
        reader = dicom.read_dicom
    elif reader is None:
        raise InputError(
            f"Cannot tell what {path.name!r} holds. Known are {listing(_BY_SUFFIX, 99)}."
        )
    check_file(path, 2**62 if reader in _LAZY else MAX_FILE_BYTES)
    if reader is not read_text_table:
        request.allow("this file", *KEYWORDS, *_OWN_KEYWORDS.get(reader, ()))
    return reader(path, request)


def _as_cell(
    content: Elements | Raster | Geometry, request: Request, path: Path
) -> Geometry | Mesh | PixelGrid:
    if isinstance(content, Geometry):
        return content
    if isinstance(content, Elements) and request.reads_values and content.labels.dtype.kind == "U":
        raise InputError("Its labels are names, and no grey values. Give each name a phase.")
    if isinstance(content, Elements) and content.is_volume:
        content = as_raster(content, request) or content
    if isinstance(content, Raster):
        if request.voxels is not None:  # the surface has had its lattice
            request = replace(request, lattice=None)
        return to_grid(content, request, path, lambda other: _content(other, Request()))
    request.allow("a mesh", "lattice", "field", "grey", "orientations", "convention", "size")
    content = with_orientations(content, request, path)
    legend = content.legend.noting(*content.account.notes())
    if request.grey:
        content, legend = replace(content, names={}), replace(legend, grey=True)
    is_cad = _BY_SUFFIX.get(path.suffix.lower()) is read_cad
    try:
        mesh = to_mesh(replace(content, legend=legend), request.lattice)
    except InputError as error:
        if not is_cad:
            raise
        raise InputError(
            f"In the mesh of its solids: {error} So close any hairline gap between them, check "
            "the lattice, or try another size."
        ) from None
    if (holes := 1 - sum(mesh.fractions.values())) <= 1e-6:
        return mesh
    remedy = "export its elements too: Gmsh saves only those in physical groups"
    if is_cad:
        remedy = "add a solid for it, which may be the whole box"
    note = (
        f"{100 * holes:.3g} % of the cell is not meshed, and is solved as a hole. If it is a "
        f"phase, {remedy}."
    )
    return replace(mesh, legend=mesh.legend.noting(note))


def _slices(folder: Path, request: Request) -> Raster:
    """A folder's DICOM series, or its pictures as a volume, with 2 before 10."""

    def natural(path: Path) -> list[Any]:
        return [
            int(word) if i % 2 else word
            for i, word in enumerate(re.split(r"([0-9]+)", path.name.casefold()))
        ]

    visible = sorted((path for path in folder.iterdir() if path.name[0] != "."), key=natural)
    paths = [
        path for path in visible if _BY_SUFFIX.get(path.suffix.lower()) in (read_picture, read_tiff)
    ]
    series = [path for path in sorted({*visible} - {*paths}, key=natural) if dicom.is_dicom(path)]
    if series and len(series) >= len(paths):  # so a preview does not stand in for the scan
        request.allow("a DICOM series", *KEYWORDS)
        volume = dicom.read_series(series, request)
        volume.account.holds(FILE, sorted(path.name for path in {*visible} - {*series}))
        return volume
    if len({tuple(natural(path)[::2]) for path in paths}) != 1:
        raise InputError(
            "A folder must hold one series of pictures, whose names differ in their numbers "
            f"alone. It has: {listing((path.name for path in paths), 6) or 'none'}."
        )
    first = _content(paths[0], request)
    assert isinstance(first, Raster)
    first.account.holds(FILE, sorted(path.name for path in {*visible} - {*paths}))

    def plane(path: Path, window: Window) -> Array:
        picture = _content(path, request)
        if not isinstance(picture, Raster) or picture.shape != first.shape[-2:]:
            raise InputError(f"{path.name} is not one picture of the size of {paths[0].name}.")
        if not np.isclose(picture.aspect, first.aspect, rtol=1e-3) and request.spacing is None:
            raise InputError(
                f"The pixels of {path.name} and {paths[0].name} differ in shape. Give spacing=."
            )
        first.account.include(picture.account)
        return picture.load(window)

    notes = [*first.notes, f"Its slices run from {paths[0].name} to {paths[-1].name}."]
    steps = (
        {b - a for a, b in pairwise(natural(path)[-2] for path in paths)}
        if len(paths) > 1
        else set()
    )
    if len(steps) > 1:
        notes.append("The slices' numbers are not evenly spaced: some may be missing.")
    return Raster(
        (len(paths), *first.shape),
        lambda window: np.array([plane(path, window[1:]) for path in paths[window[0]]]),
        first.spacing,
        tuple(notes),
        picture=True,
        unit=first.unit,
        account=first.account,
    )

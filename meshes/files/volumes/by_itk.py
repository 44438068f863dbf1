"""NRRD, MetaImage, NIfTI and DICOM, which SimpleITK reads. It gives all of them in LPS axes."""

import gzip
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.raster import Raster, Window, chosen_part
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing, one_of

if TYPE_CHECKING:
    from SimpleITK import ImageFileReader

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0])
_MOST_PACKING = 1100  # deflate's best ratio


@contextmanager
def _itk() -> Iterator[ModuleType]:
    """The library, with its warnings off and its errors cut down to their cause."""
    import SimpleITK

    shown = SimpleITK.ProcessObject.GetGlobalWarningDisplay()
    SimpleITK.ProcessObject.SetGlobalWarningDisplay(False)
    try:
        yield SimpleITK
    except RuntimeError as error:
        raise ValueError(str(error).strip().split("\n")[-1].rpartition("): ")[2]) from None
    finally:
        SimpleITK.ProcessObject.SetGlobalWarningDisplay(shown)


def _header(path: Path) -> "ImageFileReader":
    with _itk() as itk:
        reader = itk.ImageFileReader()
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
    return reader


def _tag(header: "ImageFileReader", key: str) -> str:
    return header.GetMetaData(key).strip() if header.HasMetaDataKey(key) else ""


def read_by_itk(path: Path, request: Request) -> Raster:
    header = _header(path)
    sizes = header.GetSize()
    channels = header.GetNumberOfComponents()
    count = min(len(sizes), 3)
    if count < 2:
        raise InputError("It holds a line of numbers, not a picture or a volume.")
    with _itk() as itk:
        voxel = itk.Image([1, 1], header.GetPixelID(), channels if channels > 1 else 0)
        each = itk.GetArrayViewFromImage(voxel).nbytes
        is_colour = header.GetPixelID() == itk.sitkVectorUInt8 and channels in (3, 4)
    if request.crop is None and request.slice is None:
        check_size(*sizes, each=3 * each)
    is_whole = path.suffix.lower() not in (".mhd", ".nhdr")  # whose data lie in another file
    if (
        is_whole
        and each * np.prod(sizes, dtype=float) > _MOST_PACKING * path.stat().st_size + 2**24
    ):
        raise ValueError(f"it is too short for {' x '.join(map(str, sizes))} voxels")
    later = dict(zip(("time", "volume"), sizes[3:], strict=False))
    chosen = chosen_part(later | {"channel": 1 if is_colour else channels}, request.field)

    def load(window: Window) -> Array:
        with _itk() as itk:
            header.SetExtractIndex(
                [part.start for part in window[::-1]] + [*map(chosen.get, later)]
            )
            header.SetExtractSize(
                [part.stop - part.start for part in window[::-1]] + [1] * len(later)
            )
            values = itk.GetArrayFromImage(header.Execute())[(0,) * len(later)]
        return values[..., chosen["channel"]] if channels > 1 and not is_colour else values

    axes = np.eye(3)
    axes[:count, :count] = np.reshape(header.GetDirection(), (len(sizes),) * 2)[:count, :count]
    origin = np.array([*header.GetOrigin(), 0.0][:3])
    if header.HasMetaDataKey("qform_code"):  # NIfTI
        _check_length(path, header)
        is_stated = {_tag(header, "qform_code"), _tag(header, "sform_code")} != {"0"}
        axes = _LPS_TO_RAS @ axes if is_stated else np.eye(3)
        origin = _LPS_TO_RAS @ origin
    spacing = header.GetSpacing()[:count][::-1]
    return Raster(sizes[:count][::-1], load, spacing, axes=axes).starting_at(origin, 0.5)


def _check_length(path: Path, header: "ImageFileReader") -> None:
    """ITK fills a NIfTI file that is cut short with zeros."""
    bits = int(_tag(header, "bitpix")) * math.prod(header.GetSize())
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        if file.seek(0, os.SEEK_END) < float(_tag(header, "vox_offset")) + bits // 8:
            raise ValueError("it is too short for its voxels")


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in (".dcm", ".ima") or file.read(132)[128:] == b"DICM"


def read_dicom_series(paths: Sequence[Path], request: Request) -> Raster:
    """Slices in the order of their positions, whatever their names."""
    series: dict[str, list[tuple[Path, ImageFileReader]]] = {}
    for path in paths:
        header = _header(path)
        series.setdefault(_tag(header, "0020|000e"), []).append((path, header))
    if len(series) > 1 and request.field is None:
        raise InputError(f"It holds {len(series)} series. Choose with field=: {listing(series)}.")
    slices = series[
        one_of("series", request.field, series) if request.field else next(iter(series))
    ]
    whole = replace(request, field=None)
    first = read_by_itk(slices[0][0], whole)
    if len(slices) == 1:
        return first
    layouts = [(*h.GetSize(), *h.GetSpacing()[:2], *h.GetDirection()) for _, h in slices]
    if first.shape[0] > 1 or np.ptp(layouts, axis=0).max() > 1e-4:
        raise InputError("Its slices differ in size or direction. Keep those of one volume.")
    assert first.axes is not None and first.spacing is not None
    origins = np.array([header.GetOrigin() for _, header in slices])
    order = np.argsort(origins @ first.axes[:, 2], kind="stable")
    steps = np.diff(origins[order], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    if not lengths.min() > 0.97 * lengths.max():
        raise InputError(
            f"Its slices lie from {lengths.min():.4g} to {lengths.max():.4g} mm apart: some are "
            "missing or repeated, or they are time points. Keep one even series."
        )

    def load(window: Window) -> Array:
        rasters = (read_by_itk(slices[place][0], whole) for place in order[window[0]])
        return np.concatenate([raster.load((slice(0, 1), *window[1:])) for raster in rasters])

    axes = np.column_stack([first.axes[:, :2], steps.mean(axis=0)])
    spacing = float(lengths.mean()), *first.spacing[1:]
    raster = Raster((len(slices), *first.shape[1:]), load, spacing, unit="mm", axes=axes)
    return raster.starting_at(origins[order[0]], 0.5)

"""The voxels of NRRD, MetaImage, NIfTI and DICOM, which SimpleITK reads. Its axes are LPS."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.raster import Raster, Window, chosen_part
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError

if TYPE_CHECKING:
    from SimpleITK import ImageFileReader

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


def read_by_itk(path: Path, request: Request, layered: bool = False) -> Raster:
    """The grid as ITK sees it. If it is `layered`, all its channels load together."""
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
    loads_all = layered or is_colour
    if request.crop is None and request.slice is None:
        check_size(*sizes, each=3 * each)
    is_whole = path.suffix.lower() not in (".mhd", ".nhdr")  # whose data lie in another file
    if (
        is_whole
        and each * np.prod(sizes, dtype=float) > _MOST_PACKING * path.stat().st_size + 2**24
    ):
        raise EOFError(f"it is too short for {' x '.join(map(str, sizes))} voxels")
    later = dict(zip(("time", "volume"), sizes[3:], strict=False))
    chosen = chosen_part(later | {"channel": 1 if loads_all else channels}, request.field)

    def load(window: Window) -> Array:
        with _itk() as itk:
            header.SetExtractIndex(
                [part.start for part in window[::-1]] + [*map(chosen.get, later)]
            )
            header.SetExtractSize(
                [part.stop - part.start for part in window[::-1]] + [1] * len(later)
            )
            values = itk.GetArrayFromImage(header.Execute())[(0,) * len(later)]
        return values[..., chosen["channel"]] if channels > 1 and not loads_all else values

    axes = np.eye(3)
    axes[:count, :count] = np.reshape(header.GetDirection(), (len(sizes),) * 2)[:count, :count]
    origin = np.array([*header.GetOrigin(), 0.0][:3])
    spacing = header.GetSpacing()[:count][::-1]
    return Raster(sizes[:count][::-1], load, spacing, axes=axes).starting_at(origin, 0.5)

"""Arrays from NumPy, MATLAB and HDF5, and raw bytes."""

import math
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import io

from meshes.files.raster import Raster, Window
from meshes.files.request import Request
from meshes.grids.pixels import check_size, looks_like_colour
from moduli.errors import Array, InputError, listing, numbers, one_of

Index = tuple[slice | int, ...]  # a part of an array


def _as_raster(shape: tuple[int, ...], load: Callable[[Index], Array], request: Request) -> Raster:
    """Axes of length one are dropped. A short last axis holds colours, unless asked otherwise."""
    kept = [axis for axis, count in enumerate(shape) if count != 1]
    spare = [axis for axis in range(len(shape))[::-1] if axis not in kept]
    as_volume = request.slice is not None or np.shape(request.spacing) == (3,)  # type: ignore[arg-type]
    fewest = 3 if as_volume and len(shape) > 2 else 2
    kept = sorted(kept + spare[: max(0, fewest - len(kept))])
    sizes = tuple(shape[axis] for axis in kept)

    def part(window: Window) -> Array:
        chosen = dict(zip(kept, window, strict=False))
        rest = {axis: slice(None) if axis in kept else 0 for axis in range(len(shape))}
        return np.array(load(tuple((rest | chosen).values())))

    channels = len(sizes) == 4 and sizes[3] <= 4
    notes: tuple[str, ...] = ()
    if len(sizes) == 3 and sizes[2] <= 4 and not as_volume:
        corner = part((slice(0, 1024),) * 2)
        channels = looks_like_colour(corner) or sizes[2] == 2 and corner.max() == 255
        if channels:
            notes = (
                f"The last axis, of {sizes[2]}, was taken for colours. With a spacing for three "
                "axes it is a volume.",
            )
    counts = sizes[:-1] if channels else sizes
    if len(counts) not in (2, 3):
        raise InputError(f"The data have shape {shape}. Save a 2D picture or a 3D volume.")
    return Raster(counts, part, notes=notes)


def _chosen(shapes: Mapping[str, tuple[int, ...]], field: str | None) -> str:
    if field is not None:
        return one_of("field", field.lstrip("/"), shapes)
    grids = [name for name, shape in shapes.items() if sum(count > 1 for count in shape) >= 2]
    if len(grids := grids or list(shapes)) != 1:
        raise InputError(
            f"Name the array of labels with field=: {listing(shapes) or 'it has none'}."
        )
    return grids[0]


def read_npy(path: Path, request: Request) -> Raster:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    return _as_raster(values.shape, values.__getitem__, request)


def read_npz(path: Path, request: Request) -> Raster:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(item.file_size for item in archive.infolist()) // 8, each=8)
        shapes = {
            name.removesuffix(".npy"): _shape_in(archive, name) for name in archive.namelist()
        }
    name = _chosen(shapes, request.field)
    check_size(*shapes[name])
    with np.load(path, allow_pickle=False) as arrays:
        values = arrays[name]
    return _as_raster(values.shape, values.__getitem__, request)


def _shape_in(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    with archive.open(name) as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        return read(file)[0]


def dataset_loader(path: Path, name: str) -> Callable[[Index], Array]:
    """Loads a part of an HDF5 dataset, and keeps no file open."""

    def load(window: Index) -> Array:
        import h5py

        with h5py.File(path, "r") as file:
            return file[name][window]

    return load


def read_hdf5(path: Path, request: Request, transposed: bool = False) -> Raster:
    import h5py

    shapes = {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.shape:
            shapes[name] = item.shape[::-1] if transposed else item.shape

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        name = _chosen(shapes, request.field)
        stated = file[name].attrs.get("element_size_um")  # as Fiji and ilastik write it
        order = file[name].attrs.get("permute_order")
    load = dataset_loader(path, name)
    if order is not None and len(shapes[name]) == 3:
        return _for_fans(Raster(shapes[name], load), order)
    raster = _as_raster(
        shapes[name], (lambda at: load(at[::-1]).T) if transposed else load, request
    )
    if name.rpartition("/")[2] == "ms" and len(raster.shape) == 3:
        raster = raster.noting(
            "It has no permute_order, so it reads as pictures, with row 0 on top. FANS would have "
            'y the other way: for that, give the dataset the attribute permute_order = "zyx".'
        )
    if stated is None or len(stated) < len(raster.shape):
        return raster
    return replace(raster, spacing=tuple(stated.tolist()), unit="um")


def _for_fans(raster: Raster, order: str | bytes) -> Raster:
    order = one_of(
        "permute_order", order.decode() if isinstance(order, bytes) else order, ["zyx", "xyz"]
    )
    raster = raster if order == "zyx" else raster.reordered([2, 1, 0])
    return replace(raster, axes=np.eye(3), spacing=(0.0,) * 3, labelled=True)


def read_mat(path: Path, request: Request) -> Raster:
    """MATLAB stacks pictures along its third index."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        raster = read_hdf5(path, request, transposed=True)
    else:
        shapes = {name: shape for name, shape, _ in io.whosmat(path)}
        name = _chosen(shapes, request.field)
        check_size(math.prod(shapes[name]), each=16)
        values = io.loadmat(path, variable_names=[name])[name]
        values = values.toarray() if hasattr(values, "toarray") else values
        raster = _as_raster(values.shape, values.__getitem__, request)
    if len(raster.shape) == 2:
        return raster
    note = "MATLAB's A(row, column, k) was read as slice k, with z growing with k."
    return raster.reordered([2, 0, 1]).noting(note)


def read_raw(path: Path, request: Request) -> Raster:
    size = path.stat().st_size
    if request.shape is None or request.dtype is None:
        raise InputError(
            f"Its {size:,} raw bytes do not say what they are. Give shape, as (slices, rows, "
            'columns), and dtype, such as "uint8" or ">u2".'
        )
    try:
        kind = np.dtype(request.dtype)
    except TypeError:
        raise InputError(f'Unknown dtype {request.dtype!r}. Try "uint8", "<u2" or ">f4".') from None
    shape = numbers("shape", request.shape, (2,), (3,))
    if (
        kind.kind not in "biuf"
        or (shape % 1).any()
        or shape.min() < 1
        or shape.prod() * kind.itemsize != size
    ):
        raise InputError(
            f"The file has {size:,} bytes, but {shape.tolist()} of {kind} would take "
            f"{shape.prod() * kind.itemsize:,.0f}. Check shape and dtype, and cut off any header."
        )
    return Raster.of(np.memmap(path, kind, "r", shape=tuple(shape.astype(int).tolist())))

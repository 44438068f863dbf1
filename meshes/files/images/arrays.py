"""Arrays from NumPy, MATLAB and HDF5, and raw bytes."""

import math
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from scipy import io

from meshes.files.account import PartKind
from meshes.files.raster import Places, Raster, Window
from meshes.files.request import Request
from meshes.grids.pixels import check_size, looks_like_colour
from moduli.errors import Array, InputError, listing, numbers, one_of

if TYPE_CHECKING:
    import h5py

Index = tuple[slice | int, ...]  # a part of an array
_ARRAY = PartKind("array", harmless="#(refs|subsystem)#/.*|__function_workspace__")
_ATTRIBUTE = PartKind(
    "attribute",
    harmless=r"MATLAB_.*|CLASS|VERSION|TITLE|FLAVOR|PYTABLES_.*|_NC.*|_Netcdf.*|DIMENSION_LIST",
)
_VOXEL_SIZE = PartKind(
    "entry",
    decisive=((".*", "the shape of the voxels"),),
    remedy="Give their sizes along the array's axes as spacing=.",
)
_SIZE_NAME = re.compile(
    r"(.*/)?((voxel|pixel|grid)?_?spacing|(voxel|pixel|element)_?(size|dim)s?(_\w+)?|d[xyz]|pixdim)",
    re.I,
)
_LEVELS_NAME = re.compile(r"(.*/)?[xyz]_?(bounds|edges|coord\w*)?", re.I)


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


def _accounting(
    raster: Raster,
    request: Request,
    shapes: Mapping[str, tuple[int, ...]],
    load: Callable[[str], Array],
    attributes: Iterable[str] = (),
) -> Raster:
    """The raster with the file's other arrays and its attributes in its account.

    These formats have no rule on which axis a voxel's size belongs to. So sizes that differ are
    refused, unless the user has given the spacing. `load` gives any of `shapes` by its name.
    """
    attributes = list(attributes)
    raster.account.holds(_ARRAY, (name for name in shapes if name not in attributes))
    raster.account.holds(_ATTRIBUTE, attributes)
    counts = {count + extra for count in raster.shape for extra in (0, 1)}
    sizes: dict[str, Array] = {}
    places = []
    for name, shape in shapes.items():
        is_size = _SIZE_NAME.fullmatch(name) and math.prod(shape) <= 8
        is_line = (
            _LEVELS_NAME.fullmatch(name) and max(shape, default=0) == math.prod(shape) in counts
        )
        if not (is_size or is_line) or (values := np.ravel(load(name))).dtype.kind not in "iuf":
            continue
        steps = np.diff(values.astype(float))
        if is_size:
            sizes[name] = values
        elif len(steps) and ((steps > 0).all() or (steps < 0).all()):
            places.append(Places(f"coordinates {name!r}", values, rounding=0.02))
            sizes[name] = np.abs([places[-1].step])
    if len(raster.shape) == 2:  # a picture's thickness has no bearing
        sizes.pop("dz", None)
    every = np.abs(np.concatenate([[], *sizes.values()]))  # a map's rows often step by -dy
    is_given = request.spacing is not None or request.lattice is not None or bool(raster.unit)
    if len(every) and np.ptp(every) > 1e-3 * every.max() and not is_given:
        raster.account.holds(_VOXEL_SIZE, sizes)
    return replace(raster, places=tuple(places))


def _others(shapes: Mapping[str, tuple[int, ...]], chosen: str) -> dict[str, tuple[int, ...]]:
    return {name: shape for name, shape in shapes.items() if name != chosen}


def read_npy(path: Path, request: Request) -> Raster:
    with path.open("rb") as file:
        if _header_of(file)[1].hasobject:
            raise InputError("It holds Python objects. Save an array of numbers.")
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    return _as_raster(values.shape, values.__getitem__, request)


def read_npz(path: Path, request: Request) -> Raster:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(item.file_size for item in archive.infolist()) // 8, each=8)
        members, shapes, pickled = archive.namelist(), {}, set()
        for member in members:
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shapes[member[:-4]], kind = _header_of(file)
                if kind.hasobject:
                    pickled.add(member[:-4])
    name = _chosen(shapes, request.field)
    if name in pickled:
        raise InputError(f"Its array {name!r} holds Python objects. Save an array of numbers.")
    check_size(*shapes[name])
    with np.load(path, allow_pickle=False) as arrays:
        values = arrays[name]
        raster = _as_raster(values.shape, values.__getitem__, request)
        raster.account.holds(_ARRAY, (member.removesuffix(".npy") for member in members))
        raster.account.applied(_ARRAY, name)
        plain = {other: shape for other, shape in shapes.items() if other not in pickled}
        return _accounting(raster, request, _others(plain, name), arrays.__getitem__)


def _header_of(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of an .npy."""
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, kind = read(file)
    return shape, kind


def dataset_loader(path: Path, name: str) -> Callable[[Index], Array]:
    """Loads a part of an HDF5 dataset, and keeps no file open."""

    def load(window: Index) -> Array:
        import h5py

        with h5py.File(path, "r") as file:
            _check_filters(file[name])
            return file[name][window]

    return load


def _check_filters(dataset: "h5py.Dataset") -> None:
    """Refuse a compression that takes a plugin which is not there."""
    import h5py

    pipeline = dataset.id.get_create_plist()
    for at in range(pipeline.get_nfilters()):
        code, _, _, name = pipeline.get_filter(at)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"Its compression, filter {name.decode('latin-1') or code}, takes a plugin of "
                "HDF5. Save it with gzip, or uncompressed."
            )


def read_hdf5(path: Path, request: Request, transposed: bool = False) -> Raster:
    import h5py

    shapes, every = {}, {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            every[name] = item.shape or ()
            if item.dtype.kind in "biuf" and item.shape:
                shapes[name] = item.shape[::-1] if transposed else item.shape

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        name = _chosen(shapes, request.field)
        attributes: dict[str, Any] = {}  # each name, with the attributes that it is among
        for owner in (file, file[name].parent, file[name]):
            attributes |= dict.fromkeys(owner.attrs, owner.attrs)
        raster = _dataset(path, name, shapes[name], file[name].attrs, transposed, request)

        def load(other: str) -> Array:
            return attributes[other][other] if other in attributes else file[other][()]

        stated = {key: attributes[key].get_id(key).shape or () for key in attributes}
        return _accounting(raster, request, _others(every, name) | stated, load, attributes)


def _dataset(
    path: Path,
    name: str,
    shape: tuple[int, ...],
    attributes: Mapping[str, Any],
    transposed: bool,
    request: Request,
) -> Raster:
    stated = attributes.get("element_size_um")  # as Fiji and ilastik write it
    order = attributes.get("permute_order")
    load = dataset_loader(path, name)
    if order is not None and len(shape) == 3:
        return _for_fans(Raster(shape, load), order)
    raster = _as_raster(shape, (lambda at: load(at[::-1]).T) if transposed else load, request)
    if name.rpartition("/")[2] == "ms" and len(raster.shape) == 3:
        raster = raster.noting(
            "It has no permute_order, so it reads as pictures, with row 0 on top. FANS would have "
            'y the other way: for that, give the dataset the attribute permute_order = "zyx".'
        )
    if stated is None or len(stated) < len(raster.shape):
        return raster
    raster.account.applied(_ATTRIBUTE, "element_size_um")
    return replace(raster, spacing=tuple(stated.tolist()), unit="um")


def _for_fans(raster: Raster, order: str | bytes) -> Raster:
    order = one_of(
        "permute_order", order.decode() if isinstance(order, bytes) else order, ["zyx", "xyz"]
    )
    raster.account.applied(_ATTRIBUTE, "permute_order")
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
        raster = _accounting(
            raster,
            request,
            _others(shapes, name),
            lambda other: io.loadmat(path, variable_names=[other])[other],
        )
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

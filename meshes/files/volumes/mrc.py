"""MRC and CCP4 maps, as electron tomography writes them. The mrcfile package reads them."""

import warnings
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import Raster, chosen_part
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError

_FIELD = PartKind(
    "header field", harmless="d(min|max|mean)|rms|map|nversion|nlabl|label|extra[12]|exttyp"
)
_APPLIED = "nx ny nz mode nxstart nystart nzstart mx my mz cella cellb mapc mapr maps ispg nsymbt"
# These tell of the microscope's settings.
_EXTENSION = PartKind("extended header", harmless="FEI[12]|SERI|AGAR")


def read_mrc(path: Path, request: Request) -> Raster:
    import mrcfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many programs leave out the format's stamp
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header, start = file.header, 1024 + int(file.header.nsymbt)
    shape = [int(header[count]) for count in ("nz", "ny", "nx")]
    if header.mode in (3, 16, 101):
        raise InputError(
            f"Its mode {header.mode} holds complex, coloured or 4-bit voxels. Save it in "
            "mode 0, 1, 2 or 6."
        )
    kind = mrcfile.utils.data_dtype_from_header(header)
    account = Account()
    account.holds(_FIELD, header.dtype.names)
    account.applied(_FIELD, *_APPLIED.split(), "origin", "machst")
    if header.nsymbt:
        account.holds(_EXTENSION, [header.exttyp.item().decode("latin-1").strip() or "of no type"])
    if start + kind.itemsize * float(np.prod(shape, dtype=float)) > path.stat().st_size:
        check_size(*shape)
    # IMOD marks the bytes that it writes without a sign, in a flag after its own stamp.
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, 152).tolist()
    if kind == np.int8 and stamp == 1146047817 and not flags & 1:
        kind = np.dtype(np.uint8)
    values: Array = np.memmap(path, kind, "r", start, tuple(shape))
    if header.ispg > 400:  # a stack of volumes
        depth = int(header.mz)
        values = values[
            depth * chosen_part({"volume": shape[0] // depth}, request.field)["volume"] :
        ]
        values = values[:depth]
    directions = [int(header[axis]) - 1 for axis in ("mapc", "mapr", "maps")]
    if directions == [-1] * 3:
        directions = [0, 1, 2]
    if sorted(directions) != [0, 1, 2]:
        raise InputError(f"Its axes map to {np.add(directions, 1).tolist()}, not to 1, 2 and 3.")
    sizes = [float(header.cella[a]) / max(int(header[f"m{a}"]), 1) for a in "xyz"]
    spacing = tuple(sizes[direction] for direction in directions[::-1])
    axes = _cell_axes(header.cellb.tolist())[:, directions]
    # As viewers do: the origin if there is one, and else the number of the first voxel.
    origin = np.array([float(header.origin[axis]) for axis in "xyz"])
    if not origin.any():
        origin = axes @ [int(header[f"n{axis}start"]) for axis in "xyz"] * sizes
    raster = Raster.of(values, spacing=spacing, unit="angstrom", axes=axes, account=account)
    return raster.starting_at(origin, 0.5)


def _cell_axes(degrees: tuple[float, float, float]) -> Array:
    """Unit columns along the cell's edges, from its angles. Some programs leave those at 0."""
    if not any(degrees) or degrees == (90, 90, 90):
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(degrees))
    sine = np.sqrt(1 - gamma**2)
    y = (alpha - beta * gamma) / sine
    return np.array([[1, gamma, beta], [0, sine, y], [0, 0, np.sqrt(1 - beta**2 - y**2)]])

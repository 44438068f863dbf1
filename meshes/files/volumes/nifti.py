"""NIfTI-1, in its own RAS axes. ITK loads the voxels, but passes over an sform that is sheared."""

import gzip
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from scipy.spatial.transform import Rotation

from meshes.files.account import Account, PartKind
from meshes.files.raster import Raster, is_sheared
from meshes.files.request import Request
from meshes.files.volumes.by_itk import read_by_itk
from moduli.errors import Array, InputError

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0])
_HEADER_BYTES, _NIFTI_2_HEADER_BYTES = 348, 540
_SCANNER, _ALIGNED = 1, 2  # the codes of a transform. Higher ones map to an atlas.
_TO_MM = {1: 1e3, 3: 1e-3}  # by the codes of metres and micrometres
_PLAIN_INTENTS = (0, 1002, 1007, 2003, 2004)  # none, labels, vectors and colours
_COMPLEX_TYPES = (32, 1792, 2048)
_HEADER = np.dtype(
    [
        ("sizeof_hdr", "i4"),
        ("unused", "S35"),
        ("dim_info", "u1"),
        ("dim", "i2", 8),
        ("intent_p", "f4", 3),
        ("intent_code", "i2"),
        ("datatype", "i2"),
        ("bitpix", "i2"),
        ("slice_start", "i2"),
        ("pixdim", "f4", 8),
        ("vox_offset", "f4"),
        ("scl", "f4", 2),
        ("slice_end", "i2"),
        ("slice_code", "u1"),
        ("xyzt_units", "u1"),
        ("cal", "f4", 2),
        ("slice_duration", "f4"),
        ("toffset", "f4"),
        ("gl", "i4", 2),
        ("descrip", "S80"),
        ("aux_file", "S24"),
        ("qform_code", "i2"),
        ("sform_code", "i2"),
        ("qform", "f4", 6),
        ("sform", "f4", (3, 4)),
        ("intent_name", "S16"),
        ("magic", "S4"),
    ]
)
_FIELD = PartKind(
    "header field",
    harmless="unused|dim_info|slice_.*|intent_(p|name)|xyzt_units|cal|gl|toffset|descrip|aux_file",
)
_APPLIED = "sizeof_hdr dim datatype bitpix pixdim vox_offset scl qform_code qform sform_code magic"
_EXTENSION = PartKind("extension", harmless="code [026]")  # padding, DICOM tags and comments


def read_nifti(path: Path, request: Request) -> Raster:
    account = Account()
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        header = _header(file, account)
        shape = header["dim"][1 : header["dim"][0] + 1].tolist()
        # ITK fills a file that is cut short with zeros.
        needed = float(header["vox_offset"]) + int(header["bitpix"]) * math.prod(shape) // 8
        if file.seek(0, os.SEEK_END) < needed:
            raise EOFError("it is too short for its voxels")
    if header["datatype"] in _COMPLEX_TYPES:
        raise InputError("Its voxels are complex numbers. Save their magnitude.")
    qform_code, sform_code = int(header["qform_code"]), int(header["sform_code"])
    to_mm = _TO_MM.get(int(header["xyzt_units"]) & 0b111, 1.0)  # as ITK gives its lengths
    sform = to_mm * header["sform"].astype(float)
    is_to_atlas = sform_code > _ALIGNED and qform_code > 0
    if sform_code > 0 and not is_to_atlas and is_sheared(sform[:, : min(len(shape), 3)]):
        return Raster(
            tuple(shape[:3][::-1]),
            lambda window: read_by_itk(path, request).load(window),
            axes=sform[:, :3],
        )
    raster = _in_ras(read_by_itk(path, request), is_stated=qform_code > 0 or sform_code > 0)
    if sform_code <= 0 or _agrees(raster, sform):
        account.applied(_FIELD, "sform")
    elif sform_code == _SCANNER or qform_code <= 0:  # ITK takes the sizes from pixdim even so
        sizes = np.linalg.norm(sform[:, : len(raster.shape)], axis=0)
        axes = sform[:, :3] if sform[:, 2].any() else raster.axes
        raster = replace(raster, spacing=tuple(sizes[::-1].tolist()), axes=axes)
        raster = raster.starting_at(sform[:, 3], 0.5)
        account.noted(_FIELD, ["sform"], "Its sform and its pixdim disagree. The sform was used.")
    if qform_code > 0 and sform_code > 0 and not _are_parallel(_qform(header), sform[:, :3]):
        assert raster.axes is not None
        used = "qform" if _are_parallel(_qform(header), raster.axes) else "sform"
        note = f"Its qform and its sform give different axes. Those of the {used} were used."
        account.noted(_FIELD, ["sform"], note)
    return replace(raster, account=account, unit="" if to_mm == 1 else "mm")


def _qform(header: Array) -> Array:
    """The qform's axes as columns. It leaves out the scalar part of its quaternion."""
    vector = header["qform"][:3].astype(float)
    scalar = np.sqrt(max(1 - vector @ vector, 0))
    handedness = -1 if header["pixdim"][0] < 0 else 1
    return Rotation.from_quat([*vector, scalar]).as_matrix() * [1, 1, handedness]


def _are_parallel(units: Array, axes: Array) -> bool:
    """Whether each column of `axes` points along that of `units`."""
    lengths = np.linalg.norm(axes, axis=0)
    return bool((np.linalg.norm(axes - units * lengths, axis=0) <= 2e-3 * lengths).all())


def _header(file: IO[bytes] | gzip.GzipFile, account: Account) -> Array:
    """The header's fields. They go into the account, and so do the extensions after them."""
    data = file.read(_HEADER_BYTES + 4)
    orders = {int(np.frombuffer(data, f"{order}i4", 1)[0]): order for order in "<>"}
    if _NIFTI_2_HEADER_BYTES in orders:
        raise InputError("NIfTI-2 is not supported. Save it as NIfTI-1 or NRRD.")
    if _HEADER_BYTES not in orders:
        raise ValueError("it does not start with the size of a header")
    order = orders[_HEADER_BYTES]
    header = np.frombuffer(data, _HEADER.newbyteorder(order), 1)[0]  # type: ignore[arg-type]
    account.holds(_FIELD, _HEADER.names or ())
    account.applied(_FIELD, *_APPLIED.split())
    if header["intent_code"] in _PLAIN_INTENTS:
        account.applied(_FIELD, "intent_code")
    at = len(data)
    while data[_HEADER_BYTES] and at + 8 <= header["vox_offset"]:
        size, code = np.frombuffer(file.read(8), f"{order}i4").tolist()
        if size < 8:
            break
        account.holds(_EXTENSION, [f"code {code}"])
        at = file.seek(at + size)
    return header


def _in_ras(raster: Raster, is_stated: bool) -> Raster:
    """ITK's raster in the file's axes, or in the array's own if the file states none."""
    assert raster.axes is not None
    corner = None if raster.corner is None else _LPS_TO_RAS @ raster.corner
    if is_stated:
        return replace(raster, axes=_LPS_TO_RAS @ raster.axes, corner=corner)
    return replace(raster, axes=np.eye(3)).starting_at(0.0, 0.5)


def _agrees(raster: Raster, sform: Array) -> bool:
    assert raster.axes is not None and raster.spacing is not None
    count = len(raster.shape)
    steps = raster.axes[:count, :count] * raster.spacing[::-1]
    return np.allclose(steps, sform[:count, :count], rtol=0, atol=1e-3 * np.abs(steps).max())

"""PNG, JPEG, BMP, GIF and Netpbm, as a viewer shows them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

_ORIENTATION = 274
# By the orientation tag of TIFF and Exif: whether to flip rows, flip columns, and then transpose.
_VIEWS = {2: "c", 3: "rc", 4: "r", 5: "t", 6: "rt", 7: "rct", 8: "ct"}
# Texts, and what tells a viewer how to render colours.
_CHUNK = PartKind(
    "chunk",
    harmless="[tz]EXt|[iz]TXt|tIME|gAMA|cHRM|sRGB|iCCP|cICP|mDCv|cLLi|sBIT|bKGD|hIST|sPLT|iDOT|vpAg|caNv",
)
_APPLIED_CHUNKS = "IHDR PLTE IDAT IEND tRNS pHYs sCAL eXIf acTL fcTL fdAT"
_SEGMENT = PartKind(
    "segment",
    harmless=r"COM.*|APP\d+ (JFXX|ICC_PROFILE|Adobe|Photoshop|http|MPF|Ducky|AROT).*",
)
_FIELD = PartKind(
    "header field",
    harmless="version|background|loop|duration|comment|(NETSCAPE|XMP|ImageMag|ICC).*",
)


def as_viewed(raster: Raster, tag: int) -> Raster:
    """The raster turned as its orientation tag asks."""
    if not (view := _VIEWS.get(tag, "")):
        return raster
    *before, row, column = range(len(raster.shape))
    flipped = [axis for axis, letter in ((row, "r"), (column, "c")) if letter in view]
    order = [*before, *((column, row) if "t" in view else (row, column))]
    note = f"The picture was turned as its orientation tag ({tag}) asks, and as viewers show it."
    return raster.reordered(order, flipped).noting(note)


@contextmanager
def _opened(path: Path) -> Iterator["ImageFile"]:
    """Pillow's image, under our limit on size instead of its own."""
    from PIL import Image

    cap, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with Image.open(path) as image:
            check_size(image.height, image.width)
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = cap


def read_picture(path: Path, request: Request) -> Raster:
    with _opened(path) as image:
        # The further frames of a camera's JPEG are previews.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        check_size(count, image.height, image.width)
        frames = []
        for frame in range(count):
            image.seek(frame)
            plain = image.mode in ("1", "L", "LA", "RGB", "RGBA", "F") or image.mode[0] == "I"
            frames.append(np.asarray(image if plain and count == 1 else image.convert("RGBA")))
        form = image.format
        tag = image.getexif().get(_ORIENTATION, 1)
        info, account = image.info, _account(image)
        density = info.get("dpi") or info.get("aspect") or info.get("jfif_density") or (1, 1)
    with path.open("rb") as file:
        head = file.read(4096)
    if form == "PPM":
        frames = [_unscaled(head, frames[0])]
    elif form == "PNG" and head[24] == 16 and frames[0].ndim == 3:  # Pillow keeps 8 bits of those
        import imagecodecs

        frames = [imagecodecs.png_decode(path.read_bytes())]
    if form == "PNG":
        chunks = _chunks(path)
        account.holds(_CHUNK, chunks)
        account.applied(_CHUNK, *_APPLIED_CHUNKS.split())
        if "sCAL" in chunks:  # a unit's byte, then a pixel's width and height on the sample
            density = [1 / float(size) for size in chunks["sCAL"][1:].split(b"\0")]
    elif form == "GIF" and head[12]:  # a pixel's width over its height, in 64ths from 15
        density = (64, head[12] + 15)
    across, down = map(float, density)
    spacing: tuple[float, ...] = (
        (1 / down, 1 / across) if 0 < across * down < math.inf else (1.0, 1.0)
    )
    values = np.array(frames) if len(frames) > 1 else frames[0]
    raster = Raster.of(values, frames[0].ndim == 3, spacing=spacing, picture=True, account=account)
    return as_viewed(raster, tag)


def _account(image: "ImageFile") -> Account:
    """The parts that Pillow lists. It passes over a PNG's unknown chunks."""
    account = Account()
    if image.format in ("JPEG", "MPO"):
        for marker, content in getattr(image, "applist", ()):
            owner = re.split(rb"[^\w.]", content[:40])[0].decode()
            account.holds(_SEGMENT, [f"{marker} {owner}".strip()])
        account.applied(_SEGMENT, "APP0 JFIF", "APP1 Exif")
    elif image.format != "PNG":
        account.holds(_FIELD, map(str, image.info))
        account.applied(_FIELD, "dpi", "compression", "transparency", "scale", "extension")
        if "extension" in image.info:
            account.holds(_FIELD, [image.info["extension"][0].decode("latin-1")])
    return account


def _chunks(path: Path) -> dict[str, bytes]:
    """The first bytes of each kind of chunk in a PNG."""
    chunks: dict[str, bytes] = {}
    with path.open("rb") as file:
        at = file.seek(8)
        while "IEND" not in chunks and len(start := file.read(8)) == 8:
            length = int.from_bytes(start[:4], "big")
            chunks[start[4:].decode("latin-1")] = file.read(min(length, 256))
            at = file.seek(at + length + 12)
    return chunks


def _unscaled(head: bytes, values: Array) -> Array:
    """Pillow stretches a PGM to its full range, but the labels are the values in the file."""
    words = b" ".join(line.split(b"#")[0] for line in head.splitlines()).split()
    if words[0] not in (b"P2", b"P5"):
        return values
    greatest = int(words[3])
    return np.round(values * (greatest / (255 if greatest < 256 else 65535))).astype(np.uint16)

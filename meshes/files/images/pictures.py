"""PNG, JPEG, BMP, GIF and Netpbm, as a viewer shows them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

_ORIENTATION = 274
# By the orientation tag of TIFF and Exif: whether to flip rows, flip columns, and then transpose.
_VIEWS = {2: "c", 3: "rc", 4: "r", 5: "t", 6: "rt", 7: "rct", 8: "ct"}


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
        info = image.info
        density = info.get("dpi") or info.get("aspect") or info.get("jfif_density") or (1, 1)
    with path.open("rb") as file:
        head = file.read(4096)
    if form == "PPM":
        frames = [_unscaled(head, frames[0])]
    elif form == "PNG" and head[24] == 16 and frames[0].ndim == 3:  # Pillow keeps 8 bits of those
        import imagecodecs

        frames = [imagecodecs.png_decode(path.read_bytes())]
    across, down = map(float, density)
    spacing: tuple[float, ...] = (
        (1 / down, 1 / across) if 0 < across * down < math.inf else (1.0, 1.0)
    )
    values = np.array(frames) if len(frames) > 1 else frames[0]
    return as_viewed(Raster.of(values, frames[0].ndim == 3, spacing=spacing, picture=True), tag)


def _unscaled(head: bytes, values: Array) -> Array:
    """Pillow stretches a PGM to its full range, but the labels are the values in the file."""
    words = b" ".join(line.split(b"#")[0] for line in head.splitlines()).split()
    if words[0] not in (b"P2", b"P5"):
        return values
    greatest = int(words[3])
    return np.round(values * (greatest / (255 if greatest < 256 else 65535))).astype(np.uint16)

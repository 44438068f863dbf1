"""Turn what a user gives, a file or an array, into a cell."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from meshes.files import image_files, mesh_files
from meshes.files.text import check_file
from meshes.fitted.mesh import Mesh
from meshes.grids.pixels import PixelGrid
from meshes.shapes.geometry import Geometry
from moduli.errors import ExactcellError, InputError, MissingDependency


def as_cell(cell: Any) -> Geometry | Mesh | PixelGrid:
    """Shapes and meshes as they are, and anything else as a pixel grid."""
    return cell if isinstance(cell, Geometry | Mesh) else PixelGrid.of(cell)


def read(
    path: str | os.PathLike[str],
    *,
    threshold: ArrayLike | str | None = None,
    lattice: ArrayLike | None = None,
    field: str | None = None,
) -> Mesh | PixelGrid:
    """A mesh or an image as a cell. Its labels are tags, group names, grey values or colours.

    `threshold` segments an image: label 0 below it and 1 from it on. Several values give more
    labels, and "otsu" chooses one. `lattice` gives the two vectors of a skewed mesh, or the
    width and height of an image whose pixels are not square. `field` names the array that
    holds the labels, where a file has several.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in mesh_files.READERS | image_files.READERS:
        raise InputError(
            f"Cannot tell what {path.name!r} holds. Meshes end in {', '.join(mesh_files.READERS)}; "
            f"images in {', '.join(image_files.READERS)}."
        )
    try:
        check_file(path)
        if suffix in image_files.READERS:
            return image_files.read_image(path, threshold, lattice, field)
        if threshold is not None:
            raise InputError("A threshold applies to images, and this is a mesh. Leave it out.")
        return mesh_files.read_mesh(path, lattice, field)
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from None
    except (ExactcellError, MemoryError):
        raise
    except ImportError as error:
        raise MissingDependency(f"To read {path}, `pip install {error.name}`.") from None
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged or no {suffix} file "
            f"({error or type(error).__name__}). Export or copy it again."
        ) from error

"""Which pixels or voxels of a grid with voids are joined into bodies."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from meshes.connectivity import Bodies, anchored_bodies, periodic_bodies
from moduli.errors import Array


def pixel_bodies(solid: Array, conditions: Sequence[str]) -> tuple[Bodies, Array]:
    """The bodies of the mask `solid`, and a mask of those that are loose islands.

    Masks are [row, column] or [slice, row, column], with row 0 on top. `conditions` are those on
    the faces across x, y and z.
    """
    piece, count = ndimage.label(solid)
    piece -= 1
    # Left, right, bottom, top, and in a volume back and front.
    faces = [piece[..., 0], piece[..., -1], piece[..., -1, :], piece[..., 0, :]]
    if solid.ndim == 3:
        faces += [piece[0], piece[-1]]
    faces = [face.ravel() for face in faces]
    conditions = conditions[: solid.ndim]
    for across, condition in enumerate(conditions):
        if condition == "mirror":  # a piece between two mirrors goes on through its reflections
            through = np.intersect1d(faces[2 * across], faces[2 * across + 1])
            faces[2 * across] = faces[2 * across + 1] = through
    if set(conditions) <= {"periodic", "mirror"}:
        near = np.concatenate(faces[::2])
        far = np.concatenate(faces[1::2])
        axis = np.repeat(range(solid.ndim), [len(face) for face in faces[::2]])
        joined = (near >= 0) & (far >= 0)
        moves = np.eye(solid.ndim)[axis[joined]]
        bodies = periodic_bodies(count, near[joined], far[joined], moves)
    else:
        bodies = anchored_bodies(count, faces)
    return bodies, np.append(bodies.loose[bodies.of_piece], False)[piece]

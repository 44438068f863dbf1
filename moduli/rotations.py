"""Many rotations at once, as unit quaternions [..., (w, x, y, z)].

Each turns the cell's axes into a material's own: the columns of its matrix are the material's axes.
"""

import numpy as np

from moduli.errors import Array

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])


def matrices(quaternions: Array) -> Array:
    """The rotation matrices [..., 3, 3] of quaternions."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def from_matrices(rotations: Array) -> Array:
    """Quaternions of matrices [..., 3, 3], from the row of 4 q q^T with the largest diagonal."""
    trace = np.trace(rotations, axis1=-2, axis2=-1)
    outer = np.empty((*trace.shape, 4, 4))
    outer[..., 0, 0] = 1 + trace
    skew = rotations[..., [2, 0, 1], [1, 2, 0]] - rotations[..., [1, 2, 0], [2, 0, 1]]
    outer[..., 0, 1:] = outer[..., 1:, 0] = skew
    outer[..., 1:, 1:] = (
        rotations + rotations.swapaxes(-1, -2) + (1 - trace)[..., None, None] * np.eye(3)
    )
    best = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    return normalized(np.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :])


def from_bunge(radians: Array) -> Array:
    """Quaternions of Bunge angles [..., (phi1, Phi, phi2)]: about z, the new x, and the new z."""
    first, tilt, last = np.moveaxis(radians, -1, 0) / 2
    cos, sin, total, apart = np.cos(tilt), np.sin(tilt), first + last, first - last
    parts = cos * np.cos(total), sin * np.cos(apart), sin * np.sin(apart), cos * np.sin(total)
    return np.stack(parts, axis=-1)


def from_directions(vectors: Array) -> Array:
    """The least turn of axis 3 onto each [..., 3], or onto its opposite. Zero gives no turn."""
    x, y, z = np.moveaxis(vectors * np.where(vectors[..., 2:] < 0, -1.0, 1.0), -1, 0)
    length = np.sqrt(x * x + y * y + z * z)
    return normalized(np.stack([length + z + (length == 0), -y, x, 0 * z], axis=-1))


def normalized(quaternions: Array) -> Array:
    return quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)


def inverse(quaternions: Array) -> Array:
    return quaternions * [1, -1, -1, -1]


def mirrored(quaternions: Array, axis: int) -> Array:
    """Rotations mirrored across x, y or z (0, 1 or 2): a half turn, to tensors of even order."""
    order, signs = (
        ([1, 0, 3, 2], [-1, 1, -1, 1]),
        ([2, 3, 0, 1], [-1, 1, 1, -1]),
        ([3, 2, 1, 0], [-1, -1, 1, 1]),
    )[axis]
    return quaternions[..., order] * signs

"""The ways in which files and users write orientations, and from each to quaternions."""

from collections.abc import Callable

import numpy as np

from moduli import rotations
from moduli.errors import Array, InputError, one_of

_ROUNDING = 0.02  # by which the numbers of a unit quaternion or a rotation matrix may be off


def _quaternion(values: Array) -> Array:
    length = np.linalg.norm(values, axis=-1, keepdims=True)
    if ((np.abs(length - 1) > _ROUNDING) & (length > 0)).any():
        raise InputError("Some of the quaternions are not of unit length. Check the convention.")
    return rotations.normalized(np.where(length == 0, rotations.IDENTITY, values))


def _matrix(values: Array) -> Array:
    turns = values.reshape(*values.shape[:-1], 3, 3).swapaxes(-1, -2)
    turns = np.where(values.any(axis=-1)[..., None, None], turns, np.eye(3))
    quaternions = rotations.from_matrices(turns)
    if (np.abs(rotations.matrices(quaternions) - turns) > _ROUNDING).any():
        raise InputError("Some of the matrices are no rotations. Check the convention.")
    return quaternions


def _axis_angle(values: Array) -> Array:
    axis = values[..., :3]
    half = np.radians(values[..., 3:]) / 2
    length = np.linalg.norm(axis, axis=-1, keepdims=True)
    parts = np.cos(half), np.sin(half) * axis / np.where(length > 0, length, 1)
    return rotations.normalized(np.concatenate(parts, axis=-1))


def _rodrigues(values: Array) -> Array:
    return rotations.normalized(np.concatenate([np.ones_like(values[..., :1]), values], axis=-1))


def _euler(signs: list[int], shifts: list[int]) -> Callable[[Array], Array]:
    return lambda degrees: rotations.from_bunge(np.radians(degrees * signs + shifts))


# How many numbers each has, and what they mean.
CONVENTIONS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "direction": (3, rotations.from_directions),
    "bunge degrees": (3, _euler([1, 1, 1], [0, 0, 0])),
    "bunge radians": (3, rotations.from_bunge),
    "kocks degrees": (3, _euler([1, 1, -1], [90, 0, 90])),
    "roe degrees": (3, _euler([1, 1, 1], [90, 0, -90])),
    "quaternion": (4, _quaternion),
    "quaternion xyzw": (4, lambda values: _quaternion(np.roll(values, 1, axis=-1))),
    "rodrigues": (3, _rodrigues),
    "axis angle": (4, _axis_angle),
    "matrix": (9, _matrix),
}
INVERSE = "inverse "  # before a convention, for the opposite rotation


def as_quaternions(values: Array, convention: str) -> tuple[Array, list[str]]:
    """Quaternions from `values[..., number]`, and notes on what looks wrong. NaN stays NaN."""
    names = [*CONVENTIONS, *(INVERSE + name for name in CONVENTIONS if name != "direction")]
    convention = one_of("convention", convention, names)
    count, convert = CONVENTIONS[convention.removeprefix(INVERSE)]
    if count == 9 and values.shape[-2:] == (3, 3):
        values = values.reshape(*values.shape[:-2], 9)
    if values.dtype.kind not in "iuf" or values.ndim < 2 or values.shape[-1] != count:
        raise InputError(
            f'"{convention}" takes {count} numbers for each orientation, not an array of '
            f"{values.dtype.name} with shape {values.shape}."
        )
    rows = values.reshape(-1, count)
    quaternions, largest = np.empty((len(rows), 4)), 0.0
    for start in range(0, len(rows), 2**16):  # so that no intermediate is large
        some = rows[start : start + 2**16].astype(float)
        known = np.isfinite(some).all(axis=1)
        largest = np.abs(some[known]).max(initial=largest)
        quaternions[start : start + 2**16] = convert(np.where(known[:, None], some, 0.0))
        quaternions[start : start + 2**16][~known] = np.nan
    if convention.startswith(INVERSE):
        quaternions = rotations.inverse(quaternions)
    return quaternions.reshape(*values.shape[:-1], 4), _doubts(convention, largest)


def _doubts(convention: str, largest: float) -> list[str]:
    name, _, unit = convention.rpartition(" ")
    if unit == "degrees" and 0 < largest < 2 * np.pi + 1e-3:
        seen, other = f"none is over {largest:.3g}", "radians"
    elif unit == "radians" and largest > 4 * np.pi + 1e-3:
        seen, other = f"reach {largest:.3g}", "degrees"
    else:
        return []
    is_known = f"{name} {other}".removeprefix(INVERSE) in CONVENTIONS
    way_out = f'give convention="{name} {other}"' if is_known else f"convert them to {unit}"
    return [
        f"The Euler angles were taken as {unit}, but {seen}, so they look like {other}. If they "
        f"are, {way_out}."
    ]

"""The material axes of flat shells and membranes, which Abaqus projects onto their plane."""

import numpy as np

from meshes.files.abaqus.assembly import Assembly
from meshes.files.abaqus.cards import Card
from moduli.errors import Array, InputError

_SLIGHT = np.sin(np.radians(0.1))  # within this angle, Abaqus takes a direction for the normal


def shell_axes(normal: Array, card: Card | None, local: Array) -> Array:
    """A shell's material axes as columns, from the `local` axes of its *ORIENTATION `card`.

    The card's second line names the axis nearest the normal, and the next one is projected as
    axis 1. With no card that is x, or z where x is the normal.
    """
    if card is None:
        first = np.array([0.0, 0, 1] if _is_along(local[:, 0], normal) else [1.0, 0, 0])
    else:
        first = local[:, _normal_axis(card, local, normal) % 3]
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    return np.column_stack([first, np.cross(normal, first), normal])


def _is_along(direction: Array, normal: Array) -> bool:
    return bool(np.linalg.norm(np.cross(direction, normal)) < _SLIGHT)


def _normal_axis(card: Card, local: Array, normal: Array) -> int:
    rows = card.rows()
    if len(rows) < 2:  # as for CalculiX. The axes have one meaning if they need no projection
        if _is_along(local[:, 2], normal):
            return 3
    elif abs(local[:, (axis := int(rows[1][0]) or 1) - 1] @ normal) > _SLIGHT:
        return axis
    nearest = 1 + int(np.abs(normal @ local).argmax())
    raise InputError(
        f"*ORIENTATION {card.option('name')!r} serves shells, so its second line must name the "
        f"local axis nearest their normal. That is axis {nearest}, as in the line '{nearest}, 0'."
    )


def facing(assembly: Assembly, places: Array, normal: Array, name: str) -> Array:
    """The `normal` or its opposite, by the right-hand rule around the nodes of a set's elements."""
    corners = np.concatenate([block[:, :3] for block in assembly.blocks])[places]
    a, b, c = np.concatenate(assembly.points)[corners].swapaxes(0, 1)
    is_up = np.cross(b - a, c - a) @ normal > 0
    if is_up.any() and not is_up.all():
        raise InputError(
            f"The shells of {name!r} face both ways, which mirrors their anisotropic material. "
            "Give them one normal, or a section for each side."
        )
    return normal if is_up.all() else -normal

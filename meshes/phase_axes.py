"""Warn of a phase whose own axis lies across its prism or its fibre, or stands in a plate.

Handbooks put a fibre's axis first and we put it third, so such a phase is most likely a slip.
"""

import warnings
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from meshes.cell import Cell, Shapes, shapes_behind
from meshes.shapes.plane_primitives import Polygon
from meshes.shapes.volume_primitives import Cylinder, Ellipsoid
from moduli import AccuracyWarning, Material
from moduli.errors import Array, listing
from moduli.materials.phases import EVERY, Phases, match_phases
from moduli.voigt import couplings

_ALIKE = 0.1  # of the odd value's distance from them: how far the other two may differ
_STIFFER = 1.5  # along a fibre than across it
_DISTINCT = 0.2  # of the greatest expansion or conductivity
_COUPLED = 0.05  # the couplings that a result has from its mesh or its randomness
_MOST_NOTES = 3
_STRENGTH = "tensile strength"


def crosswise_notes(
    cell: Cell, phases: Phases, plies: Collection[Hashable] = ()
) -> tuple[str, ...]:
    """Warnings of phases that look rotated by mistake. Rank 0 alone has a grid's shapes.

    The labels in `plies` may have their axes in the plane of a 2D cell.
    """
    notes = []
    for label, material, along, place in _phases_with_an_axis(cell, phases, set(plies)):
        axes = _own_axes(material)
        if across := {name: axis for name, axis in axes.items() if axis != along}:
            notes.append(_note(label, across, along, place, is_whole=across == axes))
    return tuple(notes[:_MOST_NOTES])


def warn_of_axes(cell: Cell, phases: Phases) -> tuple[str, ...]:
    """Warn of phases that look turned, and return those warnings."""
    notes = crosswise_notes(cell, phases)
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=4)
    return notes


def plate_notes(cell: Cell, phases: Phases, plies: Collection[Hashable]) -> tuple[str, ...]:
    """The `crosswise_notes` of a plate's cell, and the `layer_notes` of its `plies`."""
    notes = crosswise_notes(cell, phases, plies)
    if not plies or cell.orientations is not None or cell.legend.grey:
        return notes
    materials = dict(zip(cell.labels, match_phases(cell, phases), strict=True))
    layers = {label: materials[label] for label in plies if label in materials}
    return *notes, *layer_notes(layers, cell.dimensions, "Phase")


def layer_notes(layers: Mapping[Any, Material], normal: int, kind: str) -> list[str]:
    """Warnings of layers whose fibres stand along the axis `normal`, or whose strengths lie across.

    Each message names its layers after the word `kind`.
    """
    solids = {name: own for name, own in layers.items() if own.has("stiffness") and not own.is_void}
    notes = []
    if standing := [name for name, own in solids.items() if _stands(own, normal - 1)]:
        notes.append(
            f"{kind} {listing(standing, 4)} is stiffest along its axis {normal}, which is the "
            "plate's normal. To lay its fibres along 1, take its with_axis(1), or in a case file "
            "give it with the fibre first and no fibre_axis. If it is a core, rotate it by 0 alone."
        )
    axes = {name: _own_axes(own) for name, own in solids.items() if not own.is_rotated}
    if crossed := [
        name
        for name, own in axes.items()
        if own.keys() >= {"stiffness", _STRENGTH} and own["stiffness"] != own[_STRENGTH]
    ]:
        notes.append(
            f"{kind} {listing(crossed, 4)} is strongest across its fibres. Strengths go by the "
            "axes of the other constants, and a 2D cell's result has its fibres along 3. If it is "
            "meant as it is, rotate it by 0."
        )
    return notes


def _stands(material: Material, normal: int) -> bool:
    """Whether it is stiffest along that axis, from 0. A turn about it is no sign of intent."""
    is_spun = abs(material.turn[normal, normal]) > 1 - 1e-12 > material.turn.diagonal().min()
    young = 1 / np.diag(material.compliance)[:3]
    is_stiffest = young[normal] > _STIFFER * np.delete(young, normal).max()
    return bool(is_stiffest and (is_spun or not material.is_rotated))


def plies_of(cell: Cell) -> list[Hashable]:
    """The labels of a grid or a mesh that lie in layers of its whole width, and nowhere else."""
    if cell.grid is not None:
        index = cell.grid.index.reshape(len(cell.grid.index), -1)
        mixed = set(np.unique(index[(index != index[:, :1]).any(axis=1)]).tolist())
        return [label for place, label in enumerate(cell.labels) if place not in mixed]
    mesh = cell.fitted_mesh
    assert mesh is not None
    heights = mesh.in_lattice(mesh.corner_points)[np.argsort(mesh.phase), :, -1]
    ends = np.bincount(mesh.phase, minlength=len(mesh.labels)).cumsum()
    return [
        label
        for (label, fraction), own in zip(
            mesh.fractions.items(), np.split(heights, ends[:-1]), strict=True
        )
        if fraction > (1 - 1e-6) * _covered(own)
    ]


def _covered(heights: Array) -> float:
    """How much of the line some elements cover, from the `heights[element, corner]`."""
    heights = heights[np.argsort(heights.min(axis=1))]
    tops = np.maximum.accumulate(heights.max(axis=1))
    bottoms = np.maximum(heights.min(axis=1), np.append(-np.inf, tops)[:-1])
    return float((tops - bottoms).sum())


def _phases_with_an_axis(
    cell: Cell, phases: Phases, plies: set[Hashable]
) -> Iterator[tuple[Hashable, Material, int, str]]:
    """The phases that were not rotated, each with the axis that it should follow, and why."""
    if cell.legend.fibre_axes:
        as_written = replace(cell, legend=replace(cell.legend, turns={}))  # type: ignore[type-var]
        for label, material in zip(cell.labels, match_phases(as_written, phases), strict=True):
            axis = cell.legend.fibre_axes.get(label)
            if axis and not (material.is_rotated or material.is_void):
                yield label, material, axis, f"the deck's *ORIENTATION is for a fibre along {axis}"
    is_oriented = cell.orientations is not None
    if cell.legend.grey or is_oriented and not cell.legend.fibres:
        return
    shapes = shapes_behind(cell)
    is_prism = cell.dimensions == 2 and not _is_layered(shapes)
    fibres = _fibre_axes(shapes)
    if not (is_oriented or is_prism or any(fibres.values())):
        return  # before each grain of a polycrystal is matched and turned for nothing
    for label, material in zip(cell.labels, match_phases(cell, phases), strict=True):
        if material.is_rotated or material.is_void or label in cell.legend.fibre_axes:
            continue
        if is_oriented:
            if {label, EVERY} & set(cell.legend.fibres):
                yield label, material, 3, "its axis 3 is laid along each fibre"
        elif is_prism and label not in plies:
            yield label, material, 3, "a 2D cell is a prism along axis 3"
        elif axis := fibres.get(label):
            yield label, material, axis, f"its shapes run along axis {axis}"


def _is_layered(shapes: Shapes | None) -> bool:
    """Whether all the shapes are strips that run through the cell."""
    if shapes is None or not shapes.shapes:
        return False
    inverse = np.linalg.inv(shapes.lattice)
    return all(
        isinstance(shape, Polygon) and np.ptp(shape.hull @ inverse, axis=0).max() > 1 - 1e-9
        for shape in shapes.shapes
    )


def _fibre_axes(shapes: Shapes | None) -> dict[Hashable, int]:
    """The cell's axis, from 1, for each label whose shapes are all slender along it."""
    if shapes is None:
        return {}
    found: dict[Hashable, set[int]] = {shapes.background: {0}}
    for shape in shapes.shapes:
        found.setdefault(shape.label, set()).add(_long_axis(shape))
    return {label: min(axes) for label, axes in found.items() if len(axes) == 1}


def _long_axis(shape: object) -> int:
    """The cell's axis, from 1, that a slender cylinder or ellipsoid follows, or else 0."""
    if isinstance(shape, Cylinder) and shape.length > 2 * shape.radius:
        along = np.abs(shape.axis)
    elif isinstance(shape, Ellipsoid) and shape.semi_axes.max() > 2 * np.median(shape.semi_axes):
        along = np.abs(shape.axes[:, shape.semi_axes.argmax()]) / shape.semi_axes.max()
    else:
        return 0
    return 1 + int(along.argmax()) if along.max() > 0.999 else 0


def _own_axes(material: Material) -> dict[str, int]:
    """The axis of symmetry, from 1, of each tensor that looks like a fibre's."""
    axes = {}
    if material.has("stiffness") and _axes_differ(material.stiffness):
        young = 1 / np.diag(material.compliance)[:3]
        is_stiffer = young.max() >= _STIFFER * np.median(young)
        if is_stiffer and _is_mirrored(material.stiffness, int(young.argmax())):
            axes["stiffness"] = _odd_axis(young)
    named = {
        "thermal_expansion": "alpha",
        "eigenstrain": "eigenstrain",
        "conductivity": "conductivity",
    }
    for key, name in named.items():
        if material.has(key) and not np.triu(material.tensors[key], 1).any():
            axes[name] = _odd_axis(np.diag(material.tensors[key]))
    if material.strength is not None and np.isfinite(tension := material.strength.tension).all():
        axes[_STRENGTH] = (
            _odd_axis(tension) if tension.max() >= _STIFFER * np.median(tension) else 0
        )
    return {name: axis for name, axis in axes.items() if axis}


def _axes_differ(stiffness: Array) -> bool:
    """A quick first test, since a design has a phase for each pixel."""
    (a, b, c), (_, d, e), (_, _, f) = stiffness[:3, :3].tolist()
    return not (a == d == f and b == c == e)


def _is_mirrored(stiffness: Array, axis: int) -> bool:
    """Whether reversing that axis, from 0, leaves it as it is.

    That holds for the result of random fibres too, which is not orthotropic.
    """
    changes_sign = np.isin(range(6), [3 + other for other in range(3) if other != axis])
    return bool(couplings(stiffness)[changes_sign][:, ~changes_sign].max() < _COUPLED)


def _odd_axis(values: Array) -> int:
    """The axis, from 1, of the one value that differs from two like ones, or else 0."""
    distances = np.abs(values - np.median(values))
    _, less, most = np.sort(distances)
    is_odd = most > _DISTINCT * np.abs(values).max() and less <= _ALIKE * most
    return 1 + int(distances.argmax()) if is_odd else 0


def _note(label: Hashable, across: dict[str, int], along: int, place: str, is_whole: bool) -> str:
    """The warning for one phase. `is_whole` says that no tensor follows the right axis."""
    found = listing(f"its {name} has its own axis along {axis}" for name, axis in across.items())
    own, *others = set(across.values())
    way_out = f"Give the value along the fibre in place {along} of {listing(across)}."
    if is_whole and not others:
        about = 6 - own - along
        way_out = (
            f"To lay axis {own} along {along}, add rotate = 90 and axis = {about} to the phase, or "
            f"in Python take its .rotated(90, axis={about})."
        )
        if along == 3:
            way_out += (
                f" With no other turn, fibre_axis = {own} or .with_axis(3, of={own}) does too."
            )
    return (
        f"Phase {label!r} looks turned: {found}, but {place}. Handbooks put a fibre's axis first, "
        f"and exactcell puts it third. {way_out} If it is meant as it is, rotate it by 0."
    )

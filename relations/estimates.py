"""Closed forms: bounds, the Mori-Tanaka estimate, laminates, and the paper's appendix."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes.cell import Cell, CellLike, Shapes, as_cell, shapes_behind
from meshes.phase_axes import warn_of_axes
from moduli import Effective, InputError, Interval, Material
from moduli.errors import Array, listing, number, numbers
from moduli.materials.account import account
from moduli.materials.phases import Phases, name_finder
from moduli.results.energies import elastic_tensors
from moduli.voigt import symmetric
from relations.composite import Composite
from relations.inclusions import HillTensors, green, inclusions_of


def voigt(cell: CellLike, phases: Phases) -> Effective:
    """The mean stiffness, an upper bound.

    >>> from exactcell import Material, disk_array
    >>> phases = {0: Material.planar(K=1, G=1), 1: Material.planar(K=3, G=1)}
    >>> round(voigt(disk_array(0.5), phases).bulk, 4)
    2.0
    """
    composite = Composite.of(cell := as_cell(cell), phases)
    return _estimate(cell, phases, composite.mean(composite.moduli), "Voigt")


def reuss(cell: CellLike, phases: Phases) -> Effective:
    """The inverse of the mean compliance, a lower bound. It is zero with voids.

    >>> from exactcell import Material, disk_array
    >>> phases = {0: Material.planar(K=1, G=1), 1: Material.planar(K=3, G=1)}
    >>> round(reuss(disk_array(0.5), phases).bulk, 4)
    1.5
    """
    composite = Composite.of(cell := as_cell(cell), phases)
    return _estimate(cell, phases, harmonic_mean(composite, composite.moduli), "Reuss")


def _estimate(cell: Cell, phases: Phases, stiffness: Array, method: str, *notes: str) -> Effective:
    """A result whose own `notes` come after those on its cell and its phases."""
    solved = account(cell, phases, *warn_of_axes(cell, phases), *notes)
    return Effective(elastic_tensors(stiffness), method=method, **solved)


def harmonic_mean(composite: Composite, moduli: Array) -> Array:
    if composite.porous or not moduli.any(axis=(1, 2)).all():  # a solid may insulate
        return np.zeros_like(moduli[0])
    return np.linalg.inv(composite.mean(np.linalg.inv(moduli)))


def hashin_shtrikman(cell: CellLike, phases: Phases) -> dict[str, Interval]:
    """Bounds on "bulk", and on "shear" = (mu1 + mu2) / 2, for phases isotropic in the plane.

    In this form they hold for every cell, isotropic or not. For voxels they bound the bulk
    and shear moduli of the stiffness's isotropic part.

    >>> from exactcell import Material, disk_array
    >>> phases = {0: Material.planar(K=1, G=1), 1: Material.planar(K=3, G=1)}
    >>> round(hashin_shtrikman(disk_array(0.5), phases)["bulk"].low, 4)
    1.6667
    """
    composite = Composite.of(cell, phases)
    if not composite.isotropic:
        raise InputError("The Hashin-Shtrikman bounds need isotropic phases.")
    return hashin_shtrikman_of(composite)


def hashin_shtrikman_of(composite: Composite) -> dict[str, Interval]:
    K, G = composite.phase_moduli

    def bounds(K0: float, G0: float) -> tuple[float, float]:
        if not G0:
            return 0.0, 0.0
        shifts = G0, K0 * G0 / (K0 + 2 * G0)
        if composite.in_space:
            shifts = 4 * G0 / 3, G0 * (9 * K0 + 8 * G0) / (6 * K0 + 12 * G0)
        return shifted_mean(composite, K, shifts[0]), shifted_mean(composite, G, shifts[1])

    sides = zip(bounds(K.min(), G.min()), bounds(K.max(), G.max()), strict=True)
    return {name: Interval(*pair) for name, pair in zip(("bulk", "shear"), sides, strict=True)}


def shifted_mean(composite: Composite, moduli: Array, shift: float) -> float:
    """M such that 1 / (M + shift) is the mean of 1 / (moduli + shift)."""
    weights = 1 / (moduli + shift)
    return float(composite.mean(moduli * weights) / composite.mean(weights))


def mori_tanaka(cell: CellLike, phases: Phases, matrix: Hashable | None = None) -> Effective:
    """The Mori-Tanaka estimate, with each of the cell's shapes as an ellipsoid in `matrix`.

    Each has its shape's proportions and direction. Where the shapes are not known, as in a scan,
    they are round, and a note says so. By default the matrix is the background of a cell of
    shapes, or else the softest solid.

    >>> from exactcell import Material, disk_array
    >>> phases = {0: Material.planar(K=1, G=1), 1: Material.planar(K=3, G=1)}
    >>> round(mori_tanaka(disk_array(0.5), phases, matrix=0).bulk, 4)
    1.6667
    """
    given, shapes = _with_its_shapes(cell := as_cell(cell))
    composite = Composite.of(given, phases)
    label = matrix_label(composite, matrix)
    host = composite.moduli[composite.cell.labels.index(label)]
    stress = strain = np.zeros_like(host)
    hills = HillTensors(host)
    for share, moduli, axes in inclusions_of(composite, shapes):
        contrast = moduli - host
        concentration = np.eye(len(host))
        if contrast.any():
            concentration = np.linalg.inv(concentration + hills.of(axes) @ contrast)
        stress = stress + share * moduli @ concentration
        strain = strain + share * concentration
    # A label that has been parted by its orientations goes by the caller's name.
    name = label if label in given.labels else str(label).rpartition("/")[0]
    shaped = set() if shapes is None else {shape.label for shape in shapes.shapes}
    others = {*composite.cell.labels} - {label}
    kinds = []
    if others & shaped:
        kinds.append(
            "each shape as an ellipsoid of its proportions, apart from any that it touches"
        )
    if others - shaped or len(composite.materials) > len(composite.cell.labels):
        kinds.append(f"what has no shapes as {'spheres' if composite.in_space else 'round fibres'}")
    note = ", and ".join([f"Mori-Tanaka takes label {name} as the matrix", *kinds])
    stiffness = stress @ np.linalg.inv(strain)
    return _estimate(cell, phases, stiffness, "Mori-Tanaka", f"{note}.")


def _with_its_shapes(cell: Cell) -> tuple[Cell, Shapes | None]:
    """The shapes that tell all of the cell, if any do. They then keep its orientations alone."""
    shapes = shapes_behind(cell)
    if shapes is None or shapes.orientations is None:
        return cell, shapes if cell.orientations is None else None
    if cell.grid is None:
        bare: Any = copy.copy(cell)
        bare.orientations = None
        return bare, shapes
    drawn = as_cell(shapes.pixels(cell.grid.shape)).orientations
    if drawn is None or cell.orientations is None or (drawn != cell.orientations).any():
        return cell, None
    return replace(cell.grid, orientations=None), shapes


def matrix_label(composite: Composite, asked: Hashable | None = None) -> Hashable:
    solid = {label: m for label, m in composite.phases.items() if not m.is_void}
    if asked is None:
        shapes = shapes_behind(composite.cell)
        background = None if shapes is None else shapes.background
        return background if background in solid else min(solid, key=lambda label: solid[label].mu2)
    for label in name_finder(composite.cell)(asked):
        if label in solid:
            return label
    raise InputError(f"The matrix must be one of the solid phases: {listing(map(repr, solid))}.")


def laminate_stiffness(composite: Composite, normal: Any) -> Array:
    """Layers across `normal`: the flat limit of the same formula, in which it is exact."""
    host = composite.mean(composite.moduli)
    contrast = composite.moduli - host
    concentration = np.linalg.inv(np.eye(len(host)) + green(host, np.array(normal)) @ contrast)
    stress = composite.mean(composite.moduli @ concentration)
    return symmetric(stress @ np.linalg.inv(composite.mean(concentration)))


def rule_of_mixtures(cell: CellLike, phases: Phases) -> dict[str, float]:
    """E3, nu31 and nu32 as means over the phases.

    >>> from exactcell import Material, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> round(rule_of_mixtures(laminate(), phases)["E3"], 6)
    2.0
    """
    composite = Composite.of(cell, phases)
    names = ("E3", "nu31", "nu32")

    def axial(material: Material) -> list[float]:
        return [0.0 if material.is_void else material.engineering_constants[n] for n in names]

    solid = composite.mean([not material.is_void for material in composite.materials])
    means = composite.mean([axial(material) for material in composite.materials])
    means[1:] /= solid  # a void has no Poisson ratio
    return dict(zip(names, means.tolist(), strict=True))


def estimate_compliance(plane_strain: ArrayLike, axial: dict[str, float]) -> Array:
    """The in-plane entries (11, 22, 12) of the 3D compliance, as in the paper's appendix.

    S = inverse(C) + nu3i nu3j / E3 on the normal block. `axial` gives E3, nu31 and nu32: either
    `rule_of_mixtures(...)` or `gmc(...).engineering_constants`.

    >>> axial = {"E3": 1.0, "nu31": 0.5, "nu32": 0.5}
    >>> float(estimate_compliance(np.eye(3), axial)[0, 1])
    0.25
    """
    ratios = np.array([axial["nu31"], axial["nu32"], 0.0])
    compliance = np.linalg.inv(numbers("plane_strain", plane_strain, (3, 3)))
    return compliance + np.outer(ratios, ratios) / number("E3", axial["E3"], above=0)

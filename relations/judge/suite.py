"""The graded cases that judge a solver, and the pixel problems that they pose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from meshes import (
    Box,
    Disk,
    Ellipse,
    Ellipsoid,
    Geometry,
    Polygon,
    Sphere,
    checkerboard,
    disk_array,
    laminate,
)
from meshes.lattice import box
from moduli import InputError, Material
from moduli.errors import Array, whole
from relations import general, planar, scalar, spheres
from relations.composite import Composite
from relations.judge import invariance
from relations.relation import Relation

RESOLUTIONS = (16, 32, 64)
RESOLUTIONS_IN_3D = (8, 16, 32)
IN_3D = "solid-"  # starts the name of each case in 3D


@dataclass(frozen=True)
class Case:
    """A relation on one cell. An `exact` case is met on any grid, and is run on the coarsest.

    A solver may decline what a case `uses`. With `ideal`, the formula is that of the shape and
    not of its pixels.
    """

    name: str
    relation: Relation
    cell: Geometry
    materials: Sequence[Material]
    exact: bool = False
    uses: str = ""
    ideal: bool = False

    def composite(self, n: int) -> Composite:
        return Composite.of(
            self.cell if self.ideal else self.cell.pixels(n), dict(enumerate(self.materials))
        )

    def resolutions(self, offered: Sequence[int]) -> Sequence[int]:
        return offered[:1] if self.exact else offered

    def runs(self, n: int) -> list["Run"]:
        pixels = Composite.of(self.cell.pixels(n), dict(enumerate(self.materials)))
        problems = self.relation.problems(pixels)
        suffixes = ["-a", "-b"] if len(problems) > 1 else [""]
        return [
            Run(
                f"{self.name}-{n}{suffix}",
                np.asarray(posed.cell),
                dict(posed.phases),
                posed.moduli.shape[-1],
            )
            for posed, suffix in zip(problems, suffixes, strict=True)
        ]


@dataclass(frozen=True)
class Run:
    """One call of the solver. Its matrices are `size` by `size`."""

    name: str
    labels: Array
    phases: Mapping[object, Material]
    size: int

    @property
    def stiffnesses(self) -> dict[object, Array]:
        name = "stiffness" if self.size == 6 else "plane_strain"
        return {label: material.tensors[name].copy() for label, material in self.phases.items()}

    @property
    def expansions(self) -> dict[object, Array] | None:
        if not all(material.has("thermal_expansion") for material in self.phases.values()):
            return None
        return {label: material.thermal_expansion for label, material in self.phases.items()}


def checked_resolutions(resolutions: Sequence[int]) -> list[int]:
    sizes = sorted({whole("A resolution", n, 8, 4096) for n in resolutions})
    if len(sizes) < 2 or any(n % 4 for n in sizes):
        raise InputError(f"Give two or more resolutions that are multiples of 4, not {sizes}.")
    return sizes


def rigid_in_shear(S11: float, S12: float, S66: float) -> Material:
    return Material.from_compliance([[S11, S12, 0], [S12, S11, 0], [0, 0, S66]])


def _on_the_6x6(relation: Relation) -> Relation:
    """The relation as one that needs the 6x6, for a case in which the 3x3 says nothing of it."""
    return replace(relation, needs="stiffness")


def _cases_in_3d(tilted: Material, heated: Sequence[Material]) -> list[Case]:
    iso = Material.isotropic
    solids = [iso(1, 0.3), iso(5, 0.2)]
    ell = Geometry([Box((0, 0, 0), (0.75, 0.5, 0.25)), Box((0, 0, 0), (0.25, 0.5, 0.75))])
    blob = Geometry([Ellipsoid((0.4, 0.5, 0.6), (0.45, 0.3, 0.2), (20, 30, 40))])
    bulk = spheres.coated_bulk(5 / 1.8, (1 / 1.2, 1 / 2.6), 0.75**3)
    coated = Geometry([Sphere((0.5,) * 3, 0.44), Sphere((0.5,) * 3, 0.33, label=2)])
    hole = Geometry([Sphere((0.5,) * 3, 0.3)])
    layers = {
        name: Geometry([Box((0, 0, 0), 1 - 0.75 * normal)])
        for name, normal in zip("xyz", np.eye(3), strict=True)
    }
    found = [
        Case("uniform", general.LAMINATE, layers["x"], [solids[0]] * 2, exact=True),
        *(
            Case(f"laminate-{n}", general.LAMINATE, cell, solids, True)
            for n, cell in layers.items()
        ),
        Case(
            "laminate-tilted",
            general.LAMINATE,
            layers["y"],
            [solids[0], tilted],
            True,
            "anisotropy",
        ),
        Case("voigt-reuss", general.BOUNDS, blob, solids, exact=True),
        Case(
            "porous-bounds",
            general.HASHIN_SHTRIKMAN,
            hole,
            [solids[0], Material.void()],
            uses="voids",
        ),
        Case("hill", planar.HILL, ell, [iso(2.2, 0.1), iso(2.7, 0.35)]),
        Case("levin", general.LEVIN, blob, heated, exact=True),
        Case(
            "coated-sphere",
            spheres.COATED_SPHERE,
            coated,
            [iso(1.5 * bulk, 0.25), *solids],
            ideal=True,
        ),
    ]
    return [replace(case, name=IN_3D + case.name) for case in found]


def cases(dimensions: int = 2) -> list[Case]:
    """The cases, from what any solver must get right to what only a good element does."""
    iso, flat = Material.isotropic, Material.planar
    solids = [iso(1, 0.3), iso(5, 0.2)]
    flats = [Material.from_stiffness(material.plane_strain) for material in solids]
    crystal = Material.orthotropic(
        E1=9, E2=2, E3=4, G23=1, G13=1.5, G12=2, nu12=0.3, nu13=0.2, nu23=0.1
    )
    slanted = Material.from_stiffness(crystal.rotated(30).plane_strain)
    tilted = crystal.rotated(30).rotated(40, axis=1)
    void = Material.void()
    heated = [iso(1, 0.3, alpha=5e-5), iso(5, 0.2, alpha=1e-5)]
    if whole("dimensions", dimensions, 2, 3) == 3:
        return _cases_in_3d(tilted, heated)
    uniform = Geometry([])
    layers = laminate((0.25, 0.75))
    board = checkerboard()
    disks = disk_array(0.5)
    blobs = Geometry([Ellipse((0.3, 0.35), (0.27, 0.14), 30), Disk((0.72, 0.74), 0.19)])
    square = Geometry([Polygon(box((0.25, 0.25), (0.75, 0.75)))])
    hole = disk_array(0.15)
    # Shapes that every grid draws exactly give clean orders of convergence.
    ell = Geometry([Polygon(np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (0, 2)]) / 4)])
    rigid = [rigid_in_shear(1, -0.3, 1e-5), rigid_in_shear(1.91**0.5, -1, 1e-5)]
    laminated = general.LAMINATE
    return [
        Case("uniform", laminated, uniform, flats, exact=True),
        Case("uniform-3d", laminated, uniform, solids, exact=True, uses="6x6 phases"),
        Case("laminate", laminated, layers, flats, exact=True),
        Case("laminate-anisotropic", laminated, layers, [flats[0], slanted], True, "anisotropy"),
        Case(
            "laminate-3d",
            _on_the_6x6(laminated),
            layers,
            [solids[0], tilted],
            True,
            "6x6 anisotropy",
        ),
        Case("laminate-slanted", laminated, laminate(angle=45), flats, ideal=True),
        Case("shift", invariance.SHIFT, blobs, flats, exact=True),
        Case("tiling", invariance.TILING, blobs, flats, exact=True),
        Case("rotation", invariance.ROTATION, blobs, flats, exact=True),
        Case("units", invariance.UNITS, blobs, flats, exact=True),
        Case("voigt-reuss", general.BOUNDS, blobs, flats, exact=True),
        Case("hashin-shtrikman", general.HASHIN_SHTRIKMAN, disks, flats),
        Case("porous-bounds", general.HASHIN_SHTRIKMAN, hole, [flats[0], void], uses="voids"),
        Case("hill", planar.HILL, square, [flat(1.5, 1), flat(8, 1)]),
        Case("equal-bulk", planar.EQUAL_BULK, board, [flat(2, 1), flat(2, 0.3)]),
        Case("clm", planar.CLM, ell, [flat(2, 1), flat(3, 2.5)]),
        Case("clm-holes", planar.CLM_HOLES, hole, [flat(2, 1), void], uses="voids"),
        Case("hill-connections", general.HILL_CONNECTIONS, blobs, solids, True, "6x6 phases"),
        Case("levin", general.LEVIN, blobs, heated, True, "6x6 phases"),
        Case("keller", scalar.KELLER, ell, solids, uses="6x6 phases"),
        Case("dykhne", _on_the_6x6(scalar.DYKHNE), board, solids, uses="6x6 phases"),
        Case("obnosov", _on_the_6x6(scalar.OBNOSOV), square, solids, uses="6x6 phases"),
        Case("phase-interchange", planar.PHASE_INTERCHANGE, board, [flat(5e4, 1), flat(2e5, 4)]),
        Case("rs1", planar.RS1, square, rigid, uses="anisotropy"),
        Case(
            "rs2", planar.RS2, board, [rigid[0], rigid_in_shear(4, -1.2, 4e-5)], uses="anisotropy"
        ),
    ]

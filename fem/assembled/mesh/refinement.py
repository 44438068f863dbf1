"""Which elements to subdivide, and how deeply to grade the corners. Rank 0 does this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem.assembled.mesh.star_shape import star_shaped
from fem.options import Options
from fem.problem.problem import Problem
from meshes import Mesh
from meshes.fitted.plane.corners import Patches, corner_sectors, ring_depths, with_patches
from meshes.fitted.plane.holes import has_holes
from meshes.fitted.plane.refining import as_triangles, refine
from meshes.fitted.volume import matching as volume_matching
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.refining import lowered, refined
from meshes.fitted.volume.splitting import as_tetrahedra
from moduli.errors import Array

# So many elements have the unknowns of one square or cube. Small 3D meshes have many on surfaces.
PER_BOX = {"triangle": 2.0, "quadrilateral": 1.0, "tetrahedron": 5.6, "hexahedron": 1.0}
_CHEAP_IN_3D = 42_000  # unknowns, with a bracket
_SPREAD = 0.06  # of the elements. Subdividing more of them costs more than a degree.
_MAX_ROUNDS = 60
_LEAST_AREA = 1e-20  # of the cell; smaller triangles would lose their shape to round-off
_PATIENCE = 6  # rounds over which the pace is judged
_FORESIGHT = 25  # further rounds in which that pace must reach the tolerance


@dataclass(frozen=True)
class Stage:
    """A `base` mesh to refine, and the `mesh` to solve: the same with its corners graded."""

    base: Mesh
    mesh: Mesh
    parent: Array  # [element of `mesh`], in `base`
    patches: Patches | None

    @classmethod
    def of(cls, base: Mesh, patches: Patches | None, periodic: bool) -> "Stage":
        if patches is None:
            return cls(base, base, np.arange(len(base.nodes)), None)
        return cls(*with_patches(base, periodic, patches), patches)

    def squares(self, solid: Array) -> float:
        """The elements of the phases `solid`, as so many squares or cubes."""
        return solid[self.mesh.phase].sum() / PER_BOX[self.mesh.shape]


def first_stage(
    mesh: Mesh, problems: Sequence[Problem], options: Options, budget: int | None
) -> tuple[Stage, int]:
    """The first mesh and the degree. Corners are graded if a `budget` of unknowns allows it.

    With no budget, the mesh stays as it is.
    """
    if isinstance(mesh, VolumeMesh):
        return _first_volume_stage(mesh, problems, options)
    if budget is None:
        return Stage.of(mesh, None, options.faces.is_periodic), options.degree or 4
    mesh, solid = as_triangles(mesh), problems[0].solid
    sectors = corner_sectors(mesh, options.faces.is_periodic)
    # Korn's inequality, which bounds a solve with holes or tractions, is not known under grading.
    needs_korn = options.bounds and (
        options.faces.has_tractions or has_holes(mesh, solid[mesh.phase], options.faces.is_periodic)
    )
    if needs_korn:
        mesh = star_shaped(mesh, solid, options.faces.is_periodic)
    elif len(sectors):
        contrast = max(problem.contrast for problem in problems)
        stage = Stage.of(mesh, _patches(contrast, options), options.faces.is_periodic)
        severe = sectors.max() > 3 or contrast > 100
        # Degree 5 takes corners of up to three sectors to about 1e-5, in two thirds of the time.
        high = 5 if sectors.max() <= 3 and (options.tolerance or 0) >= 1e-4 else 6
        size = max(problem.components for problem in problems)
        usual = [high, 4] if severe else [4]
        for degree in [options.degree] if options.degree else usual:
            if size * stage.squares(solid) * degree**2 <= budget:
                return stage, degree
    return Stage.of(mesh, None, options.faces.is_periodic), options.degree or 4


def _first_volume_stage(
    mesh: VolumeMesh, problems: Sequence[Problem], options: Options
) -> tuple[Stage, int]:
    """A shape's mesh gets the highest degree that is cheap, and a user's mesh degree 2."""
    if options.bounds and mesh.corners == 8:
        mesh = as_tetrahedra(mesh)
        mesh = volume_matching.made_periodic(mesh) if options.faces.is_periodic else mesh
    stage = Stage.of(mesh, None, options.faces.is_periodic)
    degree = options.degree
    if degree is None:
        size = max(problem.components for problem in problems) * stage.squares(problems[0].solid)
        is_tight = (options.tolerance or 1) < 1e-3 or max(p.bulk_over_shear for p in problems) > 100
        if not mesh.is_generated:  # a user's mesh keeps the usual degree
            budget = 0
        elif is_tight:
            budget = 3 * _CHEAP_IN_3D
        elif options.bounds:
            budget = _CHEAP_IN_3D
        else:  # with no lower bound to pay for
            budget = 2 * _CHEAP_IN_3D
        degree = max([2, *(p for p in (3, 4) if size * p**3 <= budget)])
    return replace(stage, mesh=lowered(mesh, degree)), degree


def next_volume_stage(
    stage: Stage, errors: Array, widths: Sequence[float], options: Options, degree: int
) -> tuple[Stage, int]:
    """A higher degree where the error is spread, and else finer elements where it sits.

    A round is costly in 3D, so enough is marked to meet the tolerance if each part errs a quarter
    as much as its parent, but never all of the error's thin tail.
    """
    base, tolerance = stage.base, options.tolerance
    assert isinstance(base, VolumeMesh) and tolerance is not None
    ordered = np.sort(errors[errors > 0])[::-1]
    solid = (errors > 0).sum()
    shares = np.cumsum(ordered) / ordered.sum()
    aim = np.clip(1.25 * (1 - 0.85 * tolerance / widths[-1]), 0.3, 0.85)
    count = int(np.searchsorted(shares, aim))
    if options.degree is None and degree < 4 and count > _SPREAD * solid:
        degree += 1
    else:
        long = 0.6 if widths[-1] > 2 * tolerance else 0.9
        base = refined(base, errors >= 0.999 * ordered[count], options.faces.is_periodic, long)
    return replace(
        Stage.of(base, None, options.faces.is_periodic), mesh=lowered(base, degree)
    ), degree


def next_stage(
    stage: Stage, errors: Array, widths: Sequence[float], tolerance: float, periodic: bool
) -> Stage:
    """The refined mesh, from each element's share `errors` of the bracket and the past `widths`."""
    errors = errors * widths[-1] / max(errors.sum(), 1e-300)
    patches = stage.patches
    if patches is not None:
        # Subdividing a patch's triangles shrinks the patch, which does nothing for its depths.
        deep = ring_depths(stage.mesh) > 2
        if errors[deep].sum() > max(0.3 * tolerance, 0.1 * widths[-1]):
            patches = patches.finer()
        errors[deep] = 0
    errors = np.bincount(stage.parent, errors, minlength=len(stage.base.nodes))
    slow = len(widths) > 1 and widths[-1] > 0.5 * widths[-2]
    finer = refine(stage.base, _marked(errors, tolerance, slow), periodic)
    return Stage.of(finer, patches, periodic)


def has_stalled(stage: Stage, widths: Sequence[float], tolerance: float) -> bool:
    """Whether more refinement would be in vain."""
    if len(widths) > _PATIENCE:
        pace = np.log(min(widths[:-_PATIENCE]) / min(widths)) / _PATIENCE
        if pace * _FORESIGHT < np.log(min(widths) / tolerance):
            return True
    return len(widths) >= _MAX_ROUNDS or stage.mesh.cell_areas.min() < _LEAST_AREA * stage.mesh.area


def _patches(contrast: float, options: Options) -> Patches:
    """Patches deep enough that r^(2a), the energy left at their core, is under the tolerance.

    Where four sectors meet, a can be as low as 0.5 / sqrt(contrast). Elsewhere it is about 1/2.
    """
    digits = np.log(1 / (options.tolerance or 1e-5))
    return Patches(mild=max(digits - 4, 1.0), strong=(digits + 4) * np.sqrt(contrast))


def _marked(errors: Array, tolerance: float, slow: bool) -> Array:
    """The elements to subdivide, leaving only what the tolerance can afford. Equals go together.

    Where progress is `slow`, a singular point spreads its error afar. Then only the worst go.
    """
    ordered = np.sort(errors)
    spare = max(0.3 * tolerance, (0.7 if slow else 0.05) * errors.sum())
    last = min(np.searchsorted(np.cumsum(ordered), spare), len(errors) - 1)
    return (errors >= 0.99 * ordered[last]) & (errors.sum() > spare)

"""The options of one solve."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fem.problem.boundary import CONDITIONS, Boundary
from moduli.errors import InputError, number, one_of, whole
from moduli.results.envelope import mean_stress, stress_plane

SOLVERS = ("auto", "direct", "fft", "amg")
MAX_DEGREE = 8
SHAPE_TOLERANCE = 1e-4
VOLUME_TOLERANCE = 5e-2  # of 3D shapes, but for the conduction of a few ellipsoids
CHEAP_ELEMENTS = 256**2  # up to here, a bracket can afford one degree more
_THIRD_VALUES = {"bounds": None, "fields": "distributed", "derivatives": "elements"}  # of switches


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `homogenize` and the keys of [solve], as given. `checked` settles them."""

    degree: int | None = None
    boundary: str = "periodic"
    tolerance: float | None = None
    bounds: bool | None = None
    in_plane_only: bool = False
    plane_stress: bool = False
    fields: bool | str = False
    max_unknowns: int | None = None
    solver: str = "auto"
    solver_tolerance: float = 1e-10
    petsc_options: Mapping[str, Any] | None = None
    progress: bool = False
    scatter: bool = False
    derivatives: bool | str = False
    samples_every_node: ClassVar[bool] = False

    @property
    def faces(self) -> Boundary:
        """What `boundary` names."""
        return Boundary.alike(self.boundary.strip().casefold())

    @property
    def allows_no_matrix(self) -> bool:
        """Whether the matrix-free solver of grids can do what is asked."""
        return (
            (self.faces.is_periodic or self.faces.is_mirrored)
            and self.solver in ("auto", "fft")
            and self.degree in (None, 1)
        )

    @property
    def petsc(self) -> dict[str, Any]:
        return {str(key).lstrip("-"): value for key, value in (self.petsc_options or {}).items()}

    @property
    def changed(self) -> dict[str, Any]:
        """Those that decide the answer and are not defaults, as plain values."""
        given = {name: x for name, x in vars(self).items() if x != getattr(Options, name)}
        if self.petsc_options:
            given["petsc_options"] = {key: str(value) for key, value in self.petsc.items()}
        return {
            name: bool(value) if isinstance(value, np.bool_) else value
            for name, value in given.items()
            if name not in ("progress", "fields")
        }

    def checked(self, is_shape: bool, dimensions: int = 2, is_costly: bool = False) -> "Options":
        """The same in one spelling, with the defaults that depend on the cell."""
        for name, value in vars(self).items():
            is_switch = isinstance(getattr(Options, name), bool) or name == "bounds"
            third = _THIRD_VALUES.get(name, False)
            is_third = type(value) is type(third) and value == third
            if is_switch and not is_third and not isinstance(value, bool | np.bool_):
                also = f", or {third!r}" if third else ""
                raise InputError(f"{name} must be True or False{also}, not {value!r}.")
        most = self.max_unknowns
        tolerance = self.tolerance
        unbounded = self.bounds is not None and not self.bounds
        if tolerance is not None:
            tolerance = number("tolerance", tolerance, above=0, below=1)
            if unbounded:
                raise InputError(
                    "A tolerance is met by narrowing the bracket. Leave out bounds=False."
                )
        elif is_shape and not unbounded and (dimensions == 2 or self.boundary != "traction"):
            tolerance = VOLUME_TOLERANCE if is_costly else SHAPE_TOLERANCE
        if not isinstance(self.petsc_options, Mapping | None):
            raise InputError('petsc_options must be a dict, such as {"ksp_max_it": 500}.')
        stop = number("solver_tolerance", self.solver_tolerance, 1e-15, 0.1)
        return replace(
            self,
            degree=None if self.degree is None else whole("degree", self.degree, 1, MAX_DEGREE),
            boundary=one_of("boundary", self.boundary, CONDITIONS),
            tolerance=tolerance,
            bounds=bool(self.bounds) or tolerance is not None,
            max_unknowns=None if most is None else whole("max_unknowns", most, 1),
            solver=one_of("solver", self.solver, SOLVERS),
            # A derivative has the error of the field, which is the root of the energy's.
            solver_tolerance=min(stop, 1e-13) if self.derivatives else stop,
        )


class PeakOptions(Options):
    """Those of a solve whose peaks count. On a 3D mesh, its fields take more memory."""

    samples_every_node = True


@dataclass(frozen=True, kw_only=True)
class CurveOptions:
    """The keywords of `stress_strain`."""

    boundary: str = "periodic"
    degree: int | None = None
    errors: bool | str = False
    fields: bool = False
    solver_tolerance: float = 1e-7
    checkpoint: str | os.PathLike[str] | None = None

    def checked(self) -> Options:
        """The boundary and the degree, as a linear solve has them. The rest is checked too."""
        if not isinstance(self.fields, bool | np.bool_):
            raise InputError(f"fields must be True or False, not {self.fields!r}.")
        if not isinstance(self.errors, bool | np.bool_):
            one_of("kind of errors", self.errors, ("steps", "mesh"))
        number("solver_tolerance", self.solver_tolerance, 1e-13, 0.1)
        options = Options(boundary=self.boundary, degree=self.degree).checked(is_shape=False)
        if options.faces.has_tractions:
            raise InputError(
                'A curve takes no boundary="traction". Use "mirror" or "displacement".'
            )
        return options

    def estimates(self, error: str) -> bool:
        """Whether that of the "steps" or of the "mesh" is asked for."""
        return (
            self.errors.strip().casefold() == error
            if isinstance(self.errors, str)
            else bool(self.errors)
        )


@dataclass(frozen=True, kw_only=True)
class LimitOptions:
    """The keywords of `limit_load`."""

    stress: Any = None
    tolerance: float | None = None
    plane: Sequence[str] | None = None
    directions: int = 12
    boundary: str = "periodic"
    resolution: int | None = None
    max_voxels: int | None = None
    max_iterations: int = 4000

    def checked(self) -> "LimitOptions":
        """The same in one spelling. `stress` is then six numbers."""

        def optional(name: str, check: Callable[..., Any], *limits: float) -> Any:
            value = getattr(self, name)
            return None if value is None else check(name, value, *limits)

        return LimitOptions(
            stress=mean_stress(self.stress),
            tolerance=optional("tolerance", number, 0, 1),
            plane=None if self.plane is None else stress_plane(self.plane),
            directions=whole("directions", self.directions, 2, 360),
            boundary=one_of("boundary of a limit load", self.boundary, ("periodic", "mirror")),
            resolution=optional("resolution", whole, 1),
            max_voxels=optional("max_voxels", whole, 1),
            max_iterations=whole("max_iterations", self.max_iterations, 1),
        )

"""The checked options of one call."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from moduli.errors import InputError, number, one_of, whole

BOUNDARIES = ("periodic", "displacement", "traction")
SOLVERS = ("auto", "direct", "fft", "amg")
MAX_DEGREE = 8
SHAPE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Options:
    degree: int | None
    boundary: str
    tolerance: float | None
    bounds: bool
    in_plane_only: bool
    plane_stress: bool
    fields: bool
    max_unknowns: int
    solver: str
    solver_tolerance: float
    petsc_options: Mapping[str, Any]

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def checked(given: Mapping[str, Any], is_shape: bool) -> Options:
    """Options from the arguments of `homogenize`, with the defaults that depend on the cell."""
    tolerance, bounds, degree = given["tolerance"], given["bounds"], given["degree"]
    switches = {name: given[name] for name in ("in_plane_only", "plane_stress", "fields")}
    for name, value in (switches | {"bounds": False if bounds is None else bounds}).items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    if tolerance is not None:
        tolerance = number("tolerance", tolerance, above=0, below=1)
        if bounds is not None and not bounds:
            raise InputError("A tolerance is met by narrowing the bracket. Leave out bounds=False.")
    elif is_shape and (bounds is None or bounds):
        tolerance = SHAPE_TOLERANCE
    petsc_options = {} if given["petsc_options"] is None else given["petsc_options"]
    if not isinstance(petsc_options, Mapping):
        raise InputError('petsc_options must be a dict, such as {"ksp_max_it": 500}.')
    return Options(
        degree=None if degree is None else whole("degree", degree, 1, MAX_DEGREE),
        boundary=one_of("boundary", given["boundary"], BOUNDARIES),
        tolerance=tolerance,
        bounds=bool(bounds) or tolerance is not None,
        max_unknowns=whole("max_unknowns", given["max_unknowns"], 1),
        solver=one_of("solver", given["solver"], SOLVERS),
        solver_tolerance=number("solver_tolerance", given["solver_tolerance"], 1e-15, 0.1),
        petsc_options={str(key).lstrip("-"): value for key, value in petsc_options.items()},
        **{name: bool(value) for name, value in switches.items()},
    )

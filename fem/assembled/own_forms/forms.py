"""Refuse those of a caller's forms that would assemble to something other than is meant."""

import math
import warnings

import numpy as np
import ufl

from fem.runtime.types import DolfinxMesh, FunctionSpace, UflForm
from moduli.errors import AccuracyWarning, InputError

_KINDS = {
    1: "linear form, with a test function",
    2: "bilinear form, with a trial and a test function",
}


def space_of(form: UflForm, name: str, arguments: int) -> FunctionSpace:
    """The one space of a form with that many arguments. `name` is the caller's for the form."""
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"{name} must be one UFL form, not a {type(form).__name__}. Give it uncompiled and "
            "times a measure, and join several fields in a mixed element."
        )
    try:
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
    except ValueError:  # two arguments bear one number
        spaces = []
    if len(spaces) != arguments:
        raise InputError(f"{name} must be a {_KINDS[arguments]}. See ufl.lhs and ufl.rhs.")
    if any(space != spaces[0] for space in spaces):
        raise InputError(f"The trial and the test function of {name} must be of one space.")
    return spaces[0]


def is_zero(form: UflForm) -> bool:
    """Whether UFL has simplified the form to nothing."""
    if isinstance(form, ufl.Form):
        return all(isinstance(part.integrand(), ufl.classes.Zero) for part in form.integrals())
    return isinstance(form, int | float) and form == 0


def check_mesh_of(form: UflForm, mesh: DolfinxMesh) -> None:
    """All that a form holds must lie on the cell's mesh."""
    spaces = [item.ufl_function_space() for item in (*form.arguments(), *form.coefficients())]
    domains = [*form.ufl_domains(), *(space.ufl_domain() for space in spaces)]
    if any(domain != mesh.ufl_domain() for domain in domains):
        raise InputError(
            "A form has a function or a measure of another mesh. Build all on the cell's own "
            "`mesh`, which is a new one after `without`."
        )


def check_measures(form: UflForm) -> None:
    """Refuse the integrals that periodicity would break, and those that would come out empty."""
    for integral in form.integrals():
        kind = integral.integral_type()
        is_whole = integral.subdomain_id() in ("everywhere", "otherwise")
        if kind == "interior_facet":
            raise InputError(
                "An integral over interior facets (dS) would miss the faces of the cell, which are "
                "tied node by node. For such forms, use a periodic mesh of scifem."
            )
        if not is_whole and integral.subdomain_data() is None:
            raise InputError(
                f"A measure names the part {integral.subdomain_id()}, but has no tags, so it would "
                "be empty. Use cell.dx(label), or cell.ds for the walls."
            )
        if is_whole and kind == "exterior_facet":
            warnings.warn(
                "A form's ds covers the periodic faces as well as the walls. cell.ds covers the "
                "walls alone.",
                AccuracyWarning,
                stacklevel=2,
            )


def of_constants(a: UflForm, field: int) -> UflForm:
    """a with 1 in one component of both its functions, which leaves no term with a derivative."""
    shape = a.arguments()[0].ufl_shape
    unit = np.eye(math.prod(shape))[field].reshape(shape).tolist()
    constant = ufl.as_tensor(unit) if shape else ufl.as_ufl(unit)
    return ufl.algorithms.expand_derivatives(ufl.replace(a, dict.fromkeys(a.arguments(), constant)))

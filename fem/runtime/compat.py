"""Every call whose spelling differs between releases of DOLFINx. Nothing else may ask."""

import inspect
import logging
import shutil
import sysconfig
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.runtime.types import BasixElement, Comm, DolfinxMesh, Form, FunctionSpace, UflForm

# isort: split
# The wheel finds its MPI library only if mpi4py is loaded first.
import basix
import dolfinx
import dolfinx.jit
import ffcx
import ufl
from basix.quadrature import string_to_type

from fem.runtime import cache as compile_cache
from fem.runtime.parallel import collectively
from moduli.errors import Array

_OLD_ELEMENTS = hasattr(ufl, "VectorElement")  # DOLFINx 0.5
# By default FFCx takes table entries within 1e-6 of each other for equal.
_COMPILER = {"table_rtol": 1e-13, "table_atol": 1e-13}

if not _OLD_ELEMENTS:
    import basix.ufl


@cache
def nodal_element(shape: str, degree: int, values: tuple[int, ...], continuous: bool = True) -> Any:
    """The UFL element with an array of shape `values` at each equispaced node. Degree 0 has one."""
    family = "Lagrange" if degree and continuous else "DG"
    if not _OLD_ELEMENTS:
        variant = {"lagrange_variant": basix.LagrangeVariant.equispaced} if degree > 2 else {}
        return basix.ufl.element(family, shape, degree, shape=values or None, **variant)
    family = "DQ" if family == "DG" and shape in ("quadrilateral", "hexahedron") else family
    variant = {"variant": "equispaced"} if degree > 2 else {}
    if len(values) > 1:
        return ufl.TensorElement(family, ufl.Cell(shape), degree, shape=values, **variant)
    if values:
        return ufl.VectorElement(family, ufl.Cell(shape), degree, dim=values[0], **variant)
    return ufl.FiniteElement(family, ufl.Cell(shape), degree, **variant)


def vector_element(shape: str, degree: int, size: int) -> Any:
    return nodal_element(shape, degree, (size,))


@cache
def quadrature_element(shape: str, degree: int, rule: str, size: int) -> Any:
    """The UFL element with so many values at each point of a Gauss rule."""
    if _OLD_ELEMENTS:
        return ufl.VectorElement("Quadrature", ufl.Cell(shape), degree, dim=size, quad_scheme=rule)
    return basix.ufl.quadrature_element(shape, value_shape=(size,), scheme=rule, degree=degree)


def make_quadrature(shape: str, degree: int, rule: str) -> tuple[Array, Array]:
    """The points and weights of `basix.make_quadrature`, for the family that `rule` names."""
    kind = getattr(basix.CellType, shape)
    family = string_to_type(rule)
    arguments = (family, kind, degree) if _OLD_ELEMENTS else (kind, degree, family)
    points, weights = basix.make_quadrature(*arguments)
    return np.array(points), np.array(weights)


def create_mesh(comm: Comm, geometry: Any, elements: Array, points: Array) -> DolfinxMesh:
    """A mesh that DOLFINx partitions, from each rank's rows of the elements and of the points.

    `geometry` is the UFL element of its coordinates. `elements[element, node]` counts the points
    of all ranks, with nodes in Basix's order.
    """
    domain = ufl.Mesh(geometry)
    elements = np.ascontiguousarray(elements, dtype=np.int64)
    points = np.ascontiguousarray(points, dtype=float)
    if _OLD_ELEMENTS:
        return dolfinx.mesh.create_mesh(comm, elements, points, domain, dolfinx.mesh.GhostMode.none)
    return dolfinx.mesh.create_mesh(comm, elements, x=points, e=domain)


def _rows(table: Any, width: int) -> Array:
    return np.asarray(getattr(table, "array", table)).reshape(-1, width)


def _owned_rows(mesh: DolfinxMesh, table: Any, width: int) -> Array:
    return _rows(table, width)[: mesh.topology.index_map(mesh.topology.dim).size_local]


def geometry_element(mesh: DolfinxMesh) -> BasixElement:
    """The scalar Basix element that describes the mesh's geometry."""
    element = mesh.ufl_domain().ufl_coordinate_element()
    if _OLD_ELEMENTS:
        return _old_geometry_element(mesh.topology.cell_name(), element.degree())
    return element.basix_element


@cache
def _old_geometry_element(shape: str, degree: int) -> BasixElement:
    """The UFL elements of DOLFINx 0.5 hold no Basix element."""
    kind = getattr(basix.CellType, shape)
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, kind, degree, variant)


def geometry_nodes(mesh: DolfinxMesh) -> Array:
    """The rows of `mesh.geometry.x` that each owned element uses, as [element, node]."""
    geometry = mesh.geometry
    dofmap = geometry.dofmaps[0] if hasattr(type(geometry), "dofmaps") else geometry.dofmap
    return _owned_rows(mesh, dofmap, geometry_element(mesh).dim)


def element_facets(mesh: DolfinxMesh, count: int) -> Array:
    """This rank's numbers of each owned element's `count` facets, as [element, facet]."""
    topology = mesh.topology
    topology.create_entities(topology.dim - 1)
    return _owned_rows(mesh, topology.connectivity(topology.dim, topology.dim - 1), count)


def element_nodes(space: FunctionSpace, ghosts: bool = False) -> Array:
    """This rank's numbers of each owned element's nodes in a space, as [element, node].

    With `ghosts`, the ghost elements follow.
    """
    table, width = space.dofmap.list, space.dofmap.dof_layout.num_dofs
    return _rows(table, width) if ghosts else _owned_rows(space.mesh, table, width)


def reference_points(space: FunctionSpace) -> Array:
    """Where the nodes of a space's element lie in the reference one, as [node, d]."""
    points = space.element.interpolation_points
    return np.array(points() if callable(points) else points)


def is_nodal(space: FunctionSpace) -> bool:
    """Whether each unknown of a space that is not mixed is the field's value at a node."""
    if _OLD_ELEMENTS:
        family = space.ufl_element().family()
        return family in ("Lagrange", "Q", "Discontinuous Lagrange", "DQ")
    nodes = space.dofmap.dof_layout.num_dofs
    return space.element.interpolation_ident and len(reference_points(space)) == nodes


def is_condition_on(condition: Any, space: FunctionSpace) -> bool:
    """Whether a `DirichletBC` is on this space, or on one of its parts."""
    own = condition.function_space
    return bool(space._cpp_object.contains(getattr(own, "_cpp_object", own)))


def set_condition(condition: Any, values: Array) -> None:
    """Write the values of a `DirichletBC` into a function's array."""
    if hasattr(condition, "set"):
        condition.set(values)
    else:
        dolfinx.fem.set_bc(values, [condition])


def callers_form(form: UflForm) -> Form:
    """`dolfinx.fem.form`, with the compiler's tables kept to full precision. Collective."""
    keyword = "form_compiler_params" if _OLD_ELEMENTS else "form_compiler_options"
    return dolfinx.fem.form(form, **{keyword: dict(_COMPILER)})


def function_space(mesh: DolfinxMesh, element: Any) -> FunctionSpace:
    if not _OLD_ELEMENTS:
        return dolfinx.fem.functionspace(mesh, element)
    folder = collectively(mesh.comm, lambda: _compiled_folder(element, repr(element), {}))
    # DOLFINx 0.5 loads the element's code by itself.
    return dolfinx.fem.FunctionSpace(mesh, element, jit_params=_jit_options(folder))


def _jit_options(folder: Path | None) -> dict[str, Any]:
    flags = [*compile_cache.tuning(), "-g0"]
    return {"cache_dir": folder, "timeout": 300, "cffi_extra_compile_args": flags}


def _jit(item: Any, options: dict[str, Any], folder: Path) -> Any:
    """FFCx's code for a form or an element: loaded from the folder, or else compiled into it."""
    silenced = logging.root.manager.disable
    handlers = logging.root.handlers.copy()
    logging.disable(max(silenced, logging.INFO))  # setuptools logs its commands
    try:
        return dolfinx.jit.ffcx_jit(MPI.COMM_SELF, item, options, _jit_options(folder))
    except Exception as error:
        if shutil.which(compile_cache.compiler()[0]) and "Compile" not in repr(error):
            raise
        raise compile_cache.no_compiler(str(error)) from None
    finally:
        logging.disable(silenced)
        logging.root.handlers[:] = handlers  # FFCx keeps its own there if the compiler fails


def _compiled_folder(item: Any, signature: str, options: dict[str, Any]) -> Path:
    """The recipe has all that FFCx names its files by, so it never writes to a published folder."""
    versions = [package.__version__ for package in (basix, dolfinx, ffcx, ufl)]
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    merged = getattr(ffcx, "get_parameters" if _OLD_ELEMENTS else "get_options")(options)
    recipe = signature, sorted(merged.items()), _jit_options(None), versions, python
    return compile_cache.built(repr(recipe), partial(_jit, item, options))


def compile_form(form: UflForm) -> tuple[UflForm, Any]:
    """A UFL form on an abstract mesh, and its compiled code. `bind_form` gives it data."""
    options = _COMPILER | {"scalar_type": "double" if _OLD_ELEMENTS else np.float64}
    return form, _jit(form, options, _compiled_folder(form, form.signature(), options))


def bind_form(
    compiled: tuple[Any, Any], space: FunctionSpace, functions: Mapping[Any, Any], elements: Array
) -> Form:
    """The `dolfinx.fem.Form` on a space, with a Function for each UFL coefficient.

    Its measure `dx(1)` covers `elements`.
    """
    form, (code, module, source) = compiled
    mesh, spaces = space.mesh, [space] * len(form.arguments())
    used = {coefficient: functions[coefficient] for coefficient in form.coefficients()}
    elements = elements.astype(np.int32)
    kind = dolfinx.fem.IntegralType
    create = getattr(dolfinx.fem, "create_form", None)
    if create and "subdomains" in inspect.signature(create).parameters:
        whole = dolfinx.fem.forms.CompiledForm(form, code, module, source, np.float64)
        return create(whole, spaces, mesh, {kind.cell: [(1, elements)]}, used, {})

    def unwrapped(items: Sequence[Any]) -> list[Any]:
        return [item._cpp_object for item in items]

    arguments: tuple[Any, ...] = unwrapped(spaces), unwrapped(list(used.values())), []
    if _OLD_ELEMENTS:
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim, elements, np.ones_like(elements))
        bases = dolfinx.fem.forms.FormMetaClass, dolfinx.cpp.fem.Form_float64
        cpp_mesh = mesh.ufl_domain().ufl_cargo()
        return _class_of(bases)(code, *arguments, {kind.cell: tags}, cpp_mesh, module.ffi, source)
    address = module.ffi.cast("uintptr_t", module.ffi.addressof(code))
    bound = dolfinx.cpp.fem.Form_float64(
        address, *arguments, {kind.cell: [(1, elements)]}, {}, mesh._cpp_object
    )
    return dolfinx.fem.Form(bound, code, source)


@cache
def _class_of(bases: tuple[type, ...]) -> type:
    return type("Form", bases, {})

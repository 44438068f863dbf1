"""Every call whose spelling differs between releases of DOLFINx. Nothing else may ask."""

import inspect
import shutil
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
# The wheel finds its MPI library only if mpi4py is loaded first.
import basix
import dolfinx
import dolfinx.fem.petsc
import dolfinx.jit
import ufl

from fem.runtime import cache
from moduli.errors import Array

_OLD_ELEMENTS = hasattr(ufl, "VectorElement")
_SHAPES = {3: "triangle", 4: "quadrilateral"}
# By default FFCx takes table entries within 1e-6 of each other for equal.
_COMPILER = {"table_rtol": 1e-13, "table_atol": 1e-13}

if not _OLD_ELEMENTS:
    import basix.ufl


def cell_type(corners: int) -> Any:
    return getattr(basix.CellType, _SHAPES[corners])


def _lagrange(corners: int, degree: int, size: int) -> Any:
    family = "Lagrange" if degree else "DG"
    if _OLD_ELEMENTS:
        variant = {"variant": "equispaced"} if degree > 2 else {}
        return ufl.VectorElement(family, ufl.Cell(_SHAPES[corners]), degree, dim=size, **variant)
    variant = {"lagrange_variant": basix.LagrangeVariant.equispaced} if degree > 2 else {}
    return basix.ufl.element(family, _SHAPES[corners], degree, shape=(size,), **variant)


def create_mesh(comm: Any, corners: int, degree: int, cells: Array, points: Array) -> Any:
    """A mesh in which each rank keeps the cells that it gives."""

    def stay(*_: Any) -> Any:
        ranks = np.full((len(cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(ranks)

    domain = ufl.Mesh(_lagrange(corners, degree, 2))
    accepted = inspect.signature(dolfinx.mesh.create_mesh).parameters
    arguments = {"e" if "e" in accepted else "domain": domain}
    if "ghost_mode" in accepted:
        arguments["ghost_mode"] = dolfinx.mesh.GhostMode.none
    return dolfinx.mesh.create_mesh(comm, cells, x=points, partitioner=stay, **arguments)


def function_space(mesh: Any, corners: int, degree: int, size: int) -> Any:
    """Equispaced Lagrange vectors, or for degree 0 one constant vector in each cell."""
    element = _lagrange(corners, degree, size)
    if not _OLD_ELEMENTS:
        return dolfinx.fem.functionspace(mesh, element)
    # Old releases compile elements too.
    compiler, jit = _compiler_options(True)
    precompile(element)
    return dolfinx.fem.FunctionSpace(mesh, element, form_compiler_params=compiler, jit_params=jit)


def _table(dofmap: Any, cells: int) -> Array:
    flat = np.asarray(getattr(dofmap, "array", dofmap))
    return flat.reshape(cells, -1) if flat.ndim == 1 else flat


def cell_dofs(space: Any) -> Array:
    """[cell, node] of a space on a mesh with no ghost cells."""
    return _table(space.dofmap.list, len(space.mesh.topology.original_cell_index))


def cell_geometry(mesh: Any) -> tuple[int, Any, Array]:
    """The corners of a caller's cells, their geometry's element, and the owned cells' nodes."""
    geometry, cells = mesh.geometry, mesh.topology.index_map(2)
    dofmap = geometry.dofmaps[0] if hasattr(type(geometry), "dofmaps") else geometry.dofmap
    dofmap = _table(dofmap, cells.size_local + cells.num_ghosts)[: cells.size_local]
    element = mesh.ufl_domain().ufl_coordinate_element()
    corners = 3 if mesh.topology.cell_name() == "triangle" else 4
    if _OLD_ELEMENTS:
        variant = basix.LagrangeVariant.equispaced
        scalar = basix.create_element(
            basix.ElementFamily.P, cell_type(corners), element.degree(), variant
        )
    else:
        scalar = element.basix_element
    return corners, scalar, geometry.x[dofmap]


def precompile(form: Any) -> None:
    """Put the compiled form in the cache. One rank at a time does, so no rank waits on another."""
    with cache.compiling():
        try:
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, *_compiler_options(True))
        except Exception as error:
            if shutil.which(cache.compiler()[0]) and "Compile" not in repr(error):
                raise
            raise cache.no_compiler(str(error)) from None


def assemble(form: Any) -> Any:
    """The PETSc matrix of a precompiled form."""
    accepted = inspect.signature(dolfinx.fem.form).parameters
    suffix = "options" if "jit_options" in accepted else "params"
    compiler, jit = _compiler_options(False)
    compiled = dolfinx.fem.form(form, **{f"form_compiler_{suffix}": compiler, f"jit_{suffix}": jit})
    matrix = dolfinx.fem.petsc.assemble_matrix(compiled)
    matrix.assemble()
    return matrix


def _compiler_options(typed: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    scalar = {"scalar_type": "double" if _OLD_ELEMENTS else np.float64} if typed else {}
    jit = {"cache_dir": cache.folder(), "timeout": 300, "cffi_extra_compile_args": ["-O3", "-g0"]}
    return _COMPILER | scalar, jit

"""Every call whose spelling differs between releases of DOLFINx. Nothing else may ask."""

import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
# The wheel finds its MPI library only if mpi4py is loaded first.
import basix
import dolfinx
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


def lagrange_element(corners: int, degree: int, size: int) -> Any:
    """Equispaced Lagrange vectors, or for degree 0 one constant vector in each cell."""
    family = "Lagrange" if degree else "DG"
    if _OLD_ELEMENTS:
        variant = {"variant": "equispaced"} if degree > 2 else {}
        return ufl.VectorElement(family, ufl.Cell(_SHAPES[corners]), degree, dim=size, **variant)
    variant = {"lagrange_variant": basix.LagrangeVariant.equispaced} if degree > 2 else {}
    return basix.ufl.element(family, _SHAPES[corners], degree, shape=(size,), **variant)


def _table(dofmap: Any, cells: int) -> Array:
    flat = np.asarray(getattr(dofmap, "array", dofmap))
    return flat.reshape(cells, -1) if flat.ndim == 1 else flat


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


def cell_kernel(form: Any) -> Callable[[Array, Array, Array], None]:
    """Compile a form. The result adds to `matrices[cell]`, from `coefficients[cell]` and from
    `coordinates[cell, node, xyz]`. One process at a time compiles, and the others find it done."""
    scalar = {"scalar_type": "double" if _OLD_ELEMENTS else np.float64}
    with cache.compiling() as folder:
        jit = {
            "cache_dir": folder,
            "timeout": 300,
            "cffi_extra_compile_args": [*cache.tuning(), "-g0"],
        }
        try:
            compiled, module, _ = dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, _COMPILER | scalar, jit)
        except Exception as error:
            if shutil.which(cache.compiler()[0]) and "Compile" not in repr(error):
                raise
            raise cache.no_compiler(str(error)) from None
    integrals = (
        compiled.form_integrals if hasattr(compiled, "form_integrals") else compiled.integrals(0)
    )
    kernel, ffi = integrals[0].tabulate_tensor_float64, module.ffi
    unused = [ffi.NULL] * (len(ffi.typeof(kernel).args) - 4)

    def tabulate(matrices: Array, coefficients: Array, coordinates: Array) -> None:
        arrays = matrices, coefficients, coordinates
        A, w, x = (ffi.cast("double *", array.ctypes.data) for array in arrays)
        a_step, w_step, x_step = (array.strides[0] // array.itemsize for array in arrays)
        for cell in range(len(matrices)):
            kernel(A + cell * a_step, w + cell * w_step, ffi.NULL, x + cell * x_step, *unused)

    return tabulate

"""The classes of MPI, PETSc, DOLFINx and UFL, for annotations. Importing these loads none."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from basix.finite_element import FiniteElement as BasixElement
    from dolfinx.common import IndexMap
    from dolfinx.fem import Form, Function, FunctionSpace
    from dolfinx.mesh import Mesh as DolfinxMesh
    from mpi4py.MPI import Comm
    from petsc4py.PETSc import KSP, PC, Mat, Vec
    from ufl import Form as UflForm
    from ufl.core.expr import Expr
else:
    BasixElement = IndexMap = Form = Function = FunctionSpace = DolfinxMesh = Any
    Comm = KSP = PC = Mat = Vec = UflForm = Expr = Any

__all__ = [
    "KSP",
    "PC",
    "BasixElement",
    "Comm",
    "DolfinxMesh",
    "Expr",
    "Form",
    "Function",
    "FunctionSpace",
    "IndexMap",
    "Mat",
    "UflForm",
    "Vec",
]

"""The entry points for a caller's own physics: a periodic DOLFINx mesh, and solves on it."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fem.homogenize import solving
from fem.options import Options
from fem.planning.shared_cell import GivenCell, shared_cell
from fem.runtime.launcher import start_stack
from fem.runtime.types import Comm, UflForm
from moduli import AccuracyWarning, InputError

if TYPE_CHECKING:
    from fem.assembled.own_forms.cell import PeriodicMesh


def periodic_mesh(
    cell: GivenCell,
    size: float | None = None,
    without: Iterable[Hashable] | Hashable = (),
    *,
    degree: int | None = None,
    comm: Comm | None = None,
) -> "PeriodicMesh":
    """A cell as a distributed DOLFINx mesh with periodic faces, for forms of your own. Collective.

    Args:
        cell: any that `homogenize` takes. A DOLFINx mesh stays where it lies.
        size: of the elements, for shapes.
        without: the labels to leave out. They become holes, whose facets are the `walls`.
        degree: of the curved elements of shapes, from 1 to 4, and by default 2. Take that of
            your field.
        comm: by default COMM_WORLD, or the communicator of a DOLFINx mesh.

    >>> from meshes import disk_array
    >>> round(periodic_mesh(disk_array(0.3), without=[1]).mean(1.0), 3)
    0.7
    """
    is_several = isinstance(without, Iterable) and not isinstance(without, str)
    names: list[Any] = list(without) if is_several else [without]  # type: ignore[arg-type]
    with solving(Options(), comm, cell) as comm:
        from fem.assembled.own_forms.meshing import meshed

        made = meshed(comm, shared_cell(comm, cell, may_gather=False), size, names, degree)
    for note in made.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return made


def solve_periodic(
    cell: "PeriodicMesh",
    a: UflForm,
    L: UflForm | Sequence[UflForm],
    bcs: Sequence[Any] = (),
    petsc_options: Mapping[str, Any] | None = None,
) -> Any:
    """The periodic `dolfinx.fem.Function` u with a(u, v) = L(v) for all periodic v. Collective.

    A constant that the forms leave free gets zero mean. The result is an estimate, with no bracket.

    Args:
        cell: from `periodic_mesh`.
        a: a bilinear UFL form on a Lagrange space of `cell.mesh`: scalar, vector, tensor or mixed.
        L: a linear form on that space. A list of them shares one factorization, and gives a list.
        bcs: from `dolfinx.fem.dirichletbc`. A condition holds a node's periodic images too.
        petsc_options: in place of a factorization, such as {"ksp_type": "cg", "pc_type": "gamg"}.
    """
    start_stack()
    from fem.assembled.own_forms import forms, solver
    from fem.assembled.own_forms.cell import PeriodicMesh
    from fem.assembled.own_forms.constraint import Ties, as_list

    if not isinstance(cell, PeriodicMesh):
        raise InputError("cell must come from periodic_mesh(cell), and the forms be on its mesh.")
    options = Options(petsc_options=petsc_options).checked(is_shape=False)
    loads = list(L) if isinstance(L, list | tuple) else [L]
    if not loads:
        return []
    with solving(options, cell.mesh.comm, cell):
        ties = Ties(cell.domain, forms.space_of(a, "a", 2), as_list(bcs))
        functions, cautions = solver.solve(ties, a, loads, options.petsc)
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return functions if isinstance(L, list | tuple) else functions[0]

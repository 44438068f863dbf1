"""muGrid as a contestant: multilinear elements, its fused operator and its FFT preconditioners."""

from typing import Any

import measure
import muGrid
import numpy as np
from muGrid import Preconditioners
from muGrid.Solvers import conjugate_gradients

PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def solve(
    phases: list[Any], image: Any, rtol: float, precision: str, hybrid: bool, most: int
) -> Any:
    E, nu = np.transpose([pair or (0, 0) for pair in phases])
    lame = E * nu / (1 + nu) / (1 - 2 * nu), E / (2 + 2 * nu)
    size, solid = image.ndim, E > 0
    labels, spacing, dtype = np.flip(image, -2).T, (1.0,) * size, np.dtype(precision)
    comm = muGrid.Communicator()
    engine = muGrid.FFTEngine(labels.shape, comm, ghosts=1)
    operator = muGrid.IsotropicStiffnessOperator(size, spacing)
    u, b = (engine.real_space_field(name, components=(size,), dtype=dtype) for name in "ub")
    moduli = [engine.real_space_field(name, dtype=dtype) for name in ("lambda", "mu")]
    for field, values in zip(moduli, lame, strict=True):
        field.p[...] = values[labels]
        engine.communicate_ghosts(field)
    build = Preconditioners.make_reference_stiffness_preconditioner
    if hybrid:
        build = Preconditioners.HybridFourierTridiagonalPreconditioner
    preconditioner = build(
        engine,
        dtype=dtype,
        element=muGrid.FEMElement.q1,
        grid_spacing=spacing,
        lambda_ref=lame[0][solid].prod() ** (1 / solid.sum()),
        mu_ref=lame[1][solid].prod() ** (1 / solid.sum()),
    )

    def stiffness(x: Any, y: Any) -> None:
        measure.count()
        engine.communicate_ghosts(x)
        operator.apply(x, *moduli, y)

    # The wrapper hands these two calls straight to C++, which wants the bare fields.
    bare, columns = [field._cpp for field in moduli], []
    for i, j in PAIRS[size]:
        unit = np.outer(*np.eye(size)[[i, j]])
        strain = ((unit + unit.T) / 2).ravel().tolist()
        operator.apply_macro_rhs(*bare, -np.array(strain), b._cpp)
        u.p[...] = 0
        fields = engine.real_space_collection
        conjugate_gradients(comm, fields, b, u, stiffness, preconditioner, rtol=rtol, maxiter=most)
        engine.communicate_ghosts(u)
        stress = np.reshape(operator.average_stress(u._cpp, *bare, strain), (size, size))
        columns.append([stress[pair] for pair in PAIRS[size]])
    return (np.array(columns) + np.transpose(columns)) / 2 / labels.size


if __name__ == "__main__":
    measure.main(solve)

"""muGrid as a contestant: bilinear pixels, its fused operator and its FFT preconditioners."""

from typing import Any

import measure
import muGrid
import numpy as np
from muGrid import Preconditioners
from muGrid.Solvers import conjugate_gradients

STRAINS = [[1, 0, 0, 0], [0, 0, 0, 1], [0, 0.5, 0.5, 0]]


def solve(phases: list[Any], image: Any, rtol: float, precision: str, hybrid: bool) -> Any:
    E, nu = np.transpose(phases)
    lame = E * nu / (1 + nu) / (1 - 2 * nu), E / (2 + 2 * nu)
    labels, spacing, dtype = image[::-1].T, (1.0, 1.0), np.dtype(precision)
    comm = muGrid.Communicator()
    engine = muGrid.FFTEngine(labels.shape, comm, ghosts=1)
    operator = muGrid.IsotropicStiffnessOperator(2, spacing)
    u, b = (engine.real_space_field(name, components=(2,), dtype=dtype) for name in "ub")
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
        lambda_ref=lame[0].prod() ** 0.5,
        mu_ref=lame[1].prod() ** 0.5,
    )

    def stiffness(x: Any, y: Any) -> None:
        engine.communicate_ghosts(x)
        operator.apply(x, *moduli, y)

    # The wrapper hands these two calls straight to C++, which wants the bare fields.
    bare, columns = [field._cpp for field in moduli], []
    for strain in STRAINS:
        operator.apply_macro_rhs(*bare, -np.array(strain), b._cpp)
        u.p[...] = 0
        fields = engine.real_space_collection
        conjugate_gradients(comm, fields, b, u, stiffness, preconditioner, rtol=rtol, maxiter=9999)
        engine.communicate_ghosts(u)
        columns.append(np.array(operator.average_stress(u._cpp, *bare, strain))[[0, 3, 1]])
    return (np.array(columns) + np.transpose(columns)) / 2 / labels.size


if __name__ == "__main__":
    measure.main(solve)

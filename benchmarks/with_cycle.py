"""exactcell as a contestant, on a cycle of uniaxial stress. Its `tensor` is s11 at each step."""

from typing import Any

import measure

from exactcell import Material, stress_strain
from fem.runtime.launcher import world


def solve(
    image: Any, phases: list[Any], plastic: list[float], turns: list[Any], **options: Any
) -> Any:
    """The first of the phases is `plastic`. `turns` are strains, each with the steps to it."""
    first, second = (Material.isotropic(*pair) for pair in phases)
    path = [{"e11": strain, "steps": steps} for strain, steps in turns]
    curve = stress_strain(image, {0: first.with_plasticity(*plastic), 1: second}, path, **options)
    assert curve.converged
    return curve.stress[1:, 0]


if __name__ == "__main__":
    world()
    from fem.matrix_free.convolution import Convolution

    Convolution.apply = measure.counted(Convolution.apply)
    measure.main(solve, world())

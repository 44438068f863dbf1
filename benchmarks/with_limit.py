"""exactcell on a limit load. Its `tensor` is the bracket."""

from typing import Any

import measure

from exactcell import Material, limit_load
from fem.runtime.launcher import world


def solve(image: Any, strengths: list[float], **options: Any) -> Any:
    metal = Material.isotropic(1e3, 0.3)
    phases = [metal.with_plasticity(own) if own else Material.void() for own in strengths]
    return limit_load(image, dict(enumerate(phases)), **options).bracket


if __name__ == "__main__":
    measure.main(solve, world())

"""A caller's own forms against plain DOLFINx, and loads and derivatives in batches."""

import sys

from contest import contestant

_JOBS = [
    ("conduction", [1000, 1000], "lu"),
    ("elasticity", [354, 354], "lu"),
    ("stokes", [333, 333], "lu"),
    ("advection", [1000, 1000], "lu"),
    ("conduction", [1000, 1000], "gamg"),
    ("conduction", [99, 99, 99], "gamg"),
]


def forms() -> None:
    """LinearProblem has the same mesh and space, and holds the faces fixed."""
    for physics, sides, solver in _JOBS:
        small = {"sides": [4] * len(sides)}
        job = {"physics": physics, "sides": sides, "solver": solver, "warm_up": small}
        ours, theirs = (
            contestant("own_forms", sys.executable, job | {"periodic": periodic})
            for periodic in (True, False)
        )
        unknowns, seconds, meshing = ours.tensor
        print(
            f"{physics} in {len(sides)}D by {solver}, {unknowns:,.0f} unknowns: {seconds:.1f} s, "
            f"after {meshing:.1f} s for periodic_mesh. Over LinearProblem: "
            f"{seconds / theirs.tensor[1]:.2f} in time, {ours.bytes / theirs.bytes:.2f} in memory",
            flush=True,
        )


def batches() -> None:
    for in_plane_only in (True, False):
        job = {"side": 256, "in_plane_only": in_plane_only, "loads": 10_000}
        timing = contestant("batches", sys.executable, job | {"warm_up": {"loads": 1}})
        plain, keeping, gradient, peaks = timing.tensor
        print(
            f"A label for each of 256 x 256 pixels, in_plane_only={in_plane_only}: {plain:.1f} s. "
            f"Its gradient adds {(keeping + gradient - plain) / plain:.2f} of that, of which "
            f"{gradient:.2f} s for the call. Peaks of 10,000 loads on 64 x 64: {peaks:.1f} s",
            flush=True,
        )

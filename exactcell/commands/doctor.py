"""Show the versions, MPI, compiler, cores and memory that we see, and solve a tiny cell."""

import shutil
from argparse import ArgumentParser, Namespace

import numpy as np

from exactcell.output import files
from exactcell.output.terminal import say, show_blocks
from fem.homogenize import solve
from fem.options import Options
from fem.runtime import cache, resources
from fem.runtime.launcher import world
from fem.runtime.types import Comm
from meshes import laminate
from moduli import ExactcellError, Material
from moduli.description.parts import Table
from moduli.memory import memory_of_rank
from moduli.progress import roughly


def describe(parser: ArgumentParser) -> None:
    """It takes no arguments."""


def run(arguments: Namespace, comm: Comm) -> int:
    facts = files.versions() | {
        "compiler": shutil.which(cache.compiler()[0]) or "none found",
        "cache": str(cache.folder()),
        "cores": str(resources.usable_cores()),
        "free memory": roughly(memory_of_rank()),
    }
    try:
        comm = world()
        from mpi4py import MPI

        vendor, version = MPI.get_vendor()
        machines = len(set(comm.allgather(MPI.Get_processor_name())))
        facts["MPI"] = f"{vendor} {'.'.join(map(str, version))}"
        facts["ranks"] = f"{comm.size}, on {machines} machine{'s' if machines > 1 else ''}"
    except ExactcellError:
        facts["MPI"] = "none"
    if comm.rank == 0:
        show_blocks([Table("What exactcell sees", ["", ""], list(facts.items()))])
        say()

    phases = {0: Material.planar(2, 1), 1: Material.planar(2, 3)}
    healthy = True
    for path, cell, options in (
        ("Gmsh and the direct solver", laminate(), Options(degree=1, bounds=False)),
        ("The grid solver", laminate().pixels(16), Options(solver="fft")),
    ):
        try:
            right = np.isclose(solve(cell, phases, options)[0].mu2, 1.5, rtol=1e-8)
            verdict = "a laminate has its exact modulus." if right else "WRONG for a laminate."
        except ExactcellError as error:
            right, verdict = np.False_, f"FAILED. {error}"
        healthy &= bool(right)
        if comm.rank == 0:
            say(f"{path}: {verdict}")
    return 0 if healthy else 1

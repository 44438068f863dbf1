"""Compare finite elements with the methods of cells, Mori-Tanaka and the classical bounds."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import relations
from cells import gmc, hfgmc, rcm
from exactcell.cases.case import Case, read_case
from exactcell.output import files, summary
from exactcell.output.terminal import say, show_table
from exactcell.runner import solve_case, with_cores
from fem.runtime.parallel import on_root
from meshes import PixelGrid
from meshes.fitted.mesh import HOLE
from moduli import Effective, InputError, Material
from moduli.bracket import width_text
from moduli.voigt import CONVENTION, PLANAR_MODES, entries
from relations.composite import Composite
from relations.estimates import matrix_label


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--pixels",
        "--voxels",
        type=int,
        help="the cell methods' grid on a shape or a mesh (256, or 16 in 3D)",
    )
    parser.add_argument("--matrix", help="the label of the matrix, for Mori-Tanaka")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the table")


def run(arguments: Namespace, comm: Any) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    if case.method != "fem":
        case = case.changed({f"solve.{key}": None for key in case.solve})
    solved = with_cores(comm, lambda crew: solve_case(case, crew))
    return on_root(comm, lambda: _report(arguments, case, *solved))


def _values(composite: Composite, result: Effective) -> dict[str, float]:
    """The bulk and shear moduli first, as Hashin and Shtrikman bound them."""
    names = ("K", "G") if composite.in_space else ("bulk", "(mu1+mu2)/2")
    more = ("C11", "C22") if composite.in_space else ("mu1", "mu2")
    values = dict(zip(names, composite.bulk_and_shear(result), strict=True))
    if result.has("stiffness"):
        values |= entries("C", "123456", result.stiffness)
    values |= {name: getattr(result, name) for name in PLANAR_MODES if not composite.in_space}
    return {name: values[name] for name in (*names, *more, "C33", "C44", "C55") if name in values}


def _report(arguments: Namespace, case: Case, cell: Any, reference: Effective) -> int:
    phases = {HOLE: Material.void()} | case.build_phases(cell)  # pixels label a mesh's holes
    grid = cell if isinstance(cell, PixelGrid) else None
    # RCM halves the grid down to one subcell, so other sizes are sampled again.
    count = arguments.pixels or (256 if len(cell.lattice) == 2 else 16)
    halvable = count if grid is None else tuple(1 << (n - 1).bit_length() for n in grid.shape)
    composite = Composite.of(cell, phases)
    matrix, values = matrix_label(composite, arguments.matrix), partial(_values, composite)
    exact, skipped = values(reference), []

    def shtrikman(side: int) -> dict[str, float]:
        bounds = relations.hashin_shtrikman(cell, phases)
        return {name: ends[side] for name, ends in zip(exact, bounds.values(), strict=False)}

    methods: dict[str, Callable[[], dict[str, float]]] = {
        "GMC": lambda: values(gmc(grid or cell.pixels(count), phases)),
        "HFGMC": lambda: values(hfgmc(grid or cell.pixels(count), phases)),
        "RCM": lambda: values(
            rcm(grid if grid and composite.in_space else cell.pixels(halvable), phases)
        ),
        "Mori-Tanaka": lambda: values(relations.mori_tanaka(cell, phases, matrix)),
        "Reuss": lambda: values(relations.reuss(cell, phases)),
        "Hashin-Shtrikman low": lambda: shtrikman(0),
        "Hashin-Shtrikman high": lambda: shtrikman(1),
        "Voigt": lambda: values(relations.voigt(cell, phases)),
    }
    rows: list[tuple[str, str, float, float]] = [
        ("FEM", name, value, 0.0) for name, value in exact.items()
    ]
    for method, solve in methods.items():
        try:
            rows += [(method, k, v, v / exact[k] - 1) for k, v in solve().items() if k in exact]
        except InputError as error:
            skipped.append(f"No {method}: {error}")

    cells = {
        (m, name): f"{value:.6g}" + f"\n{100 * off:+.3g}%" * (m != "FEM")
        for m, name, value, off in rows
    }
    table = [
        [m, *(cells.get((m, name), "") for name in exact)]
        for m in dict.fromkeys(m for m, _ in cells)
    ]
    say(CONVENTION)
    show_table("Each method, and its deviation from the FEM", ["method", *exact], table)
    say(f"\nMori-Tanaka takes label {matrix!r} as the matrix.")
    if not composite.in_space:
        say(f"RCM ran on a grid of {halvable}.")
    say(
        f"The FEM's bracket is {width_text(reference.width)} wide."
        if reference.width
        else "The FEM is not certified."
    )
    for reason in skipped:
        say(reason)
    summary.print_notes(reference)
    if arguments.csv:
        files.write_all(
            {arguments.csv: files.as_csv(["method", "quantity", "value", "deviation"], rows)}
        )
    return 0 if reference.converged else 1

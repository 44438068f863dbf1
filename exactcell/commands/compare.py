"""Compare finite elements with the methods of cells, Mori-Tanaka and the classical bounds."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from exactcell.analysis.comparison import MethodsCompared
from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case, read_case
from exactcell.output import files, summary
from exactcell.output.terminal import show
from exactcell.runner import solve_case, with_cores
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Effective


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
    summary.offer_report(parser)


def run(arguments: Namespace, comm: Comm) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    if case.method != "fem":
        case = case.changed({f"solve.{key}": None for key in case.solve})
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    solved = with_cores(comm, lambda crew: solve_case(case, crew))
    return on_root(comm, lambda: _finish(arguments, case, report, *solved))


def _finish(arguments: Namespace, case: Case, report: Report, cell: Cell, result: Effective) -> int:
    phases = case.build_phases(cell)
    compared = MethodsCompared.of(cell, phases, result, arguments.pixels, arguments.matrix)
    show(sections := compared.sections())
    if arguments.csv:
        rows = [
            (method, name, value, compared.deviation(method, name))
            for method, values in compared.values.items()
            for name, value in values.items()
        ]
        header = ["method", "quantity", "value", "deviation"]
        files.write_all({arguments.csv: files.as_csv(header, rows, case.units)})
        summary.print_written([arguments.csv])
    report.write(case, sections, cell, checked=result)
    return 0 if result.converged else 1

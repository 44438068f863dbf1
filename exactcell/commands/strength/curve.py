"""Give the stress-strain curve of a case with plastic phases, along the path in its [curve]."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.case import Case
from exactcell.cases.keys import call_with, picked
from exactcell.cases.phase_tables import refuse_placeholders
from exactcell.commands import question
from exactcell.output import files
from exactcell.output.cards import plastic
from exactcell.output.terminal import say, step_bar
from fem.homogenize import solve, solving
from fem.options import CurveOptions, Options
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Curve, Effective, InputError
from moduli.materials.phases import constant_phases, match_phases

_OF_SOLVE = ("boundary", "degree")  # the keys of [solve] that a curve takes


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "curve")
    add = parser.add_argument
    add("--errors", action="store_true", help="repeat it on finer steps and on a finer mesh")
    add("--fields", action="store_true", help="write the last step's fields for ParaView")
    add("--card", type=Path, metavar="FILE", help="write a plastic card for Abaqus or CalculiX")


def run(arguments: Namespace, comm: Comm) -> int:
    job = _Job(arguments)
    return question.answer("curve", arguments, comm, job.solve, (*_OF_SOLVE, "method"), job.files)


@dataclass
class _Job:
    """For a card, the solve also leaves the cell's stiffness and its curves in all directions."""

    arguments: Namespace
    elastic: Effective | None = None
    probes: tuple[Curve, ...] = ()

    def solve(self, case: Case, cell: Cell, crew: Comm | None) -> Curve:
        options = self._options(case)
        if self.arguments.card:
            refuse_placeholders(case.phases)
        phases = constant_phases(case.build_phases(cell), "a curve")
        with solving(Options(), crew, cell) as comm, step_bar(comm.rank == 0) as show_step:
            from fem.curves import curve_of

            if self.arguments.card:
                linear = replace(options.checked(), bounds=False, solver_tolerance=1e-4)
                self.elastic = solve(cell, phases, linear, comm)[0]
                plastic.check_fair(self.elastic, match_phases(cell, phases))
            curve = curve_of(comm, cell, phases, case.curve["path"], options, show_step)
            if self.arguments.card:
                rough = replace(options, errors=False, fields=False, solver_tolerance=1e-3)
                self.probes = tuple(
                    curve_of(comm, cell, phases, [segment], rough, show_step)
                    for segment in plastic.probing_segments(curve)
                )
        return case.stamped(curve)

    def _options(self, case: Case) -> CurveOptions:
        if "path" not in case.curve:
            raise InputError("The case has no path. Add [curve] with path = [{e11 = 0.01}].")
        if case.method != "fem":
            raise InputError('A curve needs method = "fem". The methods of cells are linear here.')
        keys = picked(case.solve, _OF_SOLVE)
        keys |= {key: value for key, value in case.curve.items() if key != "path"}
        keys |= {key: True for key in ("errors", "fields") if getattr(self.arguments, key)}
        folder = self.arguments.out / "checkpoints"
        return call_with("[curve]", CurveOptions, keys, ("path",), checkpoint=folder)

    def files(self, arguments: Namespace, cell: Cell, curve: Curve) -> Iterator[tuple[Path, Any]]:
        out, columns = arguments.out, curve.columns
        rows = [[step, *row] for step, row in enumerate(np.transpose([*columns.values()]).tolist())]
        yield out / "curve.csv", files.as_csv(["step", *columns], rows, curve.units)
        if (fields := curve.fields) is not None:
            yield question.field_file(out, cell, fields, fields.columns)
        elif stale := next(out.glob("fields.vt[ui]"), None):
            say(f"warning: {stale} is from an earlier run. Give --fields to renew it.", errors=True)
        if self.elastic is not None:
            name = arguments.case.stem
            yield arguments.card, plastic.card(curve, self.probes, self.elastic, name)

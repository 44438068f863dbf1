"""Give the ABD matrix of a cell that repeats in its plane and has free faces, with a bracket."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exactcell.analysis.laminates.of_case import LOAD_KEYS, OF_SOLVE, plate_of
from exactcell.cases.case import Case
from exactcell.cases.keys import picked
from exactcell.commands import question
from exactcell.commands.plates import outputs
from exactcell.output import pictures
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import LocalFields, Plate


def describe(parser: ArgumentParser) -> None:
    outputs.offer(parser, "plate")


def run(arguments: Namespace, comm: Comm) -> int:
    job = _Job(arguments)
    return question.answer("plate", arguments, comm, job.solve, (*OF_SOLVE, "method"), job.files)


@dataclass
class _Job:
    """If [plate] has a load, the solve also leaves the fields under it."""

    arguments: Namespace
    local: LocalFields | None = None

    def solve(self, case: Case, cell: Cell, comm: Comm | None) -> Plate:
        outputs.check(self.arguments, case, is_laminate=False)
        loads = picked(case.plate, LOAD_KEYS)
        result = plate_of(case, cell, comm, fields=bool(loads))
        self.local = None if result.fields is None else result.fields.under(**loads)
        return result

    def files(self, arguments: Namespace, cell: Cell, plate: Plate) -> Iterator[tuple[Path, Any]]:
        if (local := self.local) is not None:
            yield question.field_file(arguments.out, cell, local.source, local.columns)
            yield arguments.out / "fields.png", pictures.field_picture(local, plate.units)
        yield from outputs.files_of(arguments, "plate", plate)

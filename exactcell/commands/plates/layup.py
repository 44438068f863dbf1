"""Stack the plies of a case's [layup]. Give their stiffness, stresses and first failure."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from exactcell.analysis.laminates.layup import Laminate
from exactcell.analysis.laminates.of_case import laminate_of
from exactcell.cases.case import Case
from exactcell.commands import question
from exactcell.commands.plates import outputs
from fem.runtime.types import Comm
from meshes.cell import Cell


def describe(parser: ArgumentParser) -> None:
    outputs.offer(parser, "layup")


def run(arguments: Namespace, comm: Comm) -> int:
    def solve(case: Case, cell: Cell, crew: Comm | None) -> Laminate:
        outputs.check(arguments, case, is_laminate=True)
        return laminate_of(case, cell, crew)

    return question.answer("layup", arguments, comm, solve, None, _files)


def _files(arguments: Namespace, _: Cell, laminate: Laminate) -> Iterator[tuple[Path, str]]:
    return outputs.files_of(arguments, "layup", laminate)

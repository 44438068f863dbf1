"""Bracket the load at which a case of von Mises phases collapses, under the stress in [limit]."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from exactcell.analysis.strength.of_case import OF_SOLVE, limit_of
from exactcell.commands import question
from exactcell.output import files
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import LimitLoad
from moduli.results.envelope import stress_text


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "limit")


def run(arguments: Namespace, comm: Comm) -> int:
    return question.answer("limit", arguments, comm, limit_of, OF_SOLVE["limit"], _tables)


def _tables(arguments: Namespace, _: Cell, limit: LimitLoad) -> Iterator[tuple[Path, str]]:
    out = arguments.out
    rows = [[stress_text(limit.stress), limit.lower, limit.upper, limit.converged]]
    yield out / "limit.csv", files.as_csv(["load", "low", "high", "converged"], rows, limit.units)
    if limit.plane is not None:
        rows = [[name, *at] for name in ("inner", "outer") for at in getattr(limit, name).tolist()]
        header = ["polygon", *(f"s{name}" for name in limit.plane)]
        yield out / "envelope.csv", files.as_csv(header, rows, limit.units)

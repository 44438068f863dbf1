"""Find the load at which a phase of a case first fails, under the stress in its [failure]."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from exactcell.analysis.strength.of_case import OF_SOLVE, failure_of
from exactcell.commands import question
from exactcell.output import files
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import FirstFailure
from moduli.results.envelope import stress_text
from moduli.results.failure import Onset


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "failure")


def run(arguments: Namespace, comm: Comm) -> int:
    return question.answer("failure", arguments, comm, failure_of, OF_SOLVE["failure"], _tables)


def _tables(arguments: Namespace, _: Cell, failure: FirstFailure) -> Iterator[tuple[Path, str]]:
    def about(onset: Onset) -> list[object]:
        return [onset.strength, onset.phase, onset.mode, onset.change, onset.is_singular]

    out, header = arguments.out, ["factor", "phase", "mode", "change", "singular"]
    loads = {stress_text(failure.stress): failure, **failure.strengths}
    rows = [[name, *about(own)] for name, own in loads.items()]
    yield out / "failure.csv", files.as_csv(["load", *header], rows, failure.units)
    envelope = failure.envelope()
    rays = zip(envelope.directions.tolist(), envelope.onsets, strict=True)
    names, rows = [f"s{name}" for name in envelope.plane], [[*x, *about(own)] for x, own in rays]
    yield out / "envelope.csv", files.as_csv([*names, *header], rows, failure.units)

"""Find the load at which a phase of a case first fails, under the stress in its [failure]."""

from argparse import ArgumentParser, Namespace

from exactcell.analysis.strength.of_case import OF_SOLVE, failure_of
from exactcell.commands import question
from exactcell.output import files
from fem.runtime.types import Comm
from moduli import FirstFailure
from moduli.results.envelope import stress_text
from moduli.results.failure import Onset


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "failure")


def run(arguments: Namespace, comm: Comm) -> int:
    return question.answer("failure", arguments, comm, failure_of, OF_SOLVE["failure"], _tables)


def _tables(failure: FirstFailure) -> dict[str, str]:
    def about(onset: Onset) -> list[object]:
        return [onset.strength, onset.phase, onset.mode, onset.change, onset.is_singular]

    header = ["factor", "phase", "mode", "change", "singular"]
    loads = {stress_text(failure.stress): failure, **failure.strengths}
    envelope = failure.envelope()
    rays = zip(envelope.directions.tolist(), envelope.onsets, strict=True)
    names = [f"s{name}" for name in envelope.plane]
    return {
        "failure.csv": files.as_csv(
            ["load", *header], [[name, *about(own)] for name, own in loads.items()], failure.units
        ),
        "envelope.csv": files.as_csv(
            [*names, *header], [[*ray, *about(own)] for ray, own in rays], failure.units
        ),
    }

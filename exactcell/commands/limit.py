"""Bracket the load at which a case of von Mises phases collapses, under the stress in [limit]."""

from argparse import ArgumentParser, Namespace

from exactcell.analysis.strength.of_case import OF_SOLVE, limit_of
from exactcell.commands import question
from exactcell.output import files
from fem.runtime.types import Comm
from moduli import LimitLoad
from moduli.results.envelope import stress_text


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "limit")


def run(arguments: Namespace, comm: Comm) -> int:
    return question.answer("limit", arguments, comm, limit_of, OF_SOLVE["limit"], _tables)


def _tables(limit: LimitLoad) -> dict[str, str]:
    row = [stress_text(limit.stress), limit.lower, limit.upper, limit.converged]
    tables = {"limit.csv": files.as_csv(["load", "low", "high", "converged"], [row], limit.units)}
    if limit.plane is not None:
        rows = [[name, *at] for name in ("inner", "outer") for at in getattr(limit, name).tolist()]
        header = ["polygon", *(f"s{name}" for name in limit.plane)]
        tables["envelope.csv"] = files.as_csv(header, rows, limit.units)
    return tables

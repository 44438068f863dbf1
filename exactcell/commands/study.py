"""Repeat and correct the Banerjee-Adams study of finite elements and the methods of cells."""

from argparse import ArgumentParser, Namespace
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from exactcell.cases.case import Case
from exactcell.output import files
from exactcell.output.terminal import say, show_blocks
from exactcell.runner import solve_all
from exactcell.study import checkerboards, cost, grains, identities, rigid, tables
from exactcell.study.chapter import Chapter, Part
from exactcell.study.plan import Plan
from exactcell.study.report import in_brief, report_files
from fem.runtime.launcher import world
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from moduli import Effective
from moduli.errors import one_of, whole

PARTS = {
    "cells": checkerboards.cells,
    "poisson": checkerboards.poisson,
    "contrast": checkerboards.contrast,
    "convergence": checkerboards.convergence,
    "rs1": rigid.rs1,
    "rs2": rigid.rs2,
    "clm": tables.translation,
    "equal-bulk": tables.equal_bulk,
    "hill": tables.hill,
    "appendix": tables.appendix,
    "identities": identities.identities,
    "cost": cost.cost,
    "grains": grains.grains,
}


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="coarser grids and shorter sweeps")
    parser.add_argument(
        "--only", nargs="+", action="extend", metavar="PART", help=f"some of: {', '.join(PARTS)}"
    )
    parser.add_argument(
        "--finest",
        type=int,
        default=512,
        metavar="N",
        help="the last grid of the convergence series (512)",
    )
    parser.add_argument(
        "--voronoi", action="store_true", help="add eight Voronoi grains in 3D: minutes, and 10 GB"
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for results")


def run(arguments: Namespace, comm: Comm) -> int:
    words = [word for given in arguments.only or PARTS for word in given.split(",") if word]
    chosen = {one_of("part", word.replace("_", "-"), PARTS) for word in words}
    plan = Plan(arguments.quick, whole("--finest", arguments.finest, 8, 2**14), arguments.voronoi)
    world()
    parts = {name: part(plan) for name, part in PARTS.items() if name in chosen}
    cases = {(name, key): case for name, part in parts.items() for key, case in next(part).items()}
    results = solve_all(list(cases.values()), arguments.out, comm)
    return on_root(
        comm,
        lambda: _report(plan, parts, cases, dict(zip(cases, results, strict=True)), arguments.out),
    )


def _finished(part: Part, results: dict[Hashable, Effective]) -> Chapter:
    try:
        part.send(results)
    except StopIteration as end:
        return end.value
    raise AssertionError("A part asks for its cases once.")


def _report(
    plan: Plan,
    parts: Mapping[str, Part],
    cases: Mapping[tuple[str, Any], Case],
    results: Mapping[tuple[str, Any], Effective],
    out: Path,
) -> int:
    chapters = {
        name: _finished(
            part, {key: result for (owner, key), result in results.items() if owner == name}
        )
        for name, part in parts.items()
    }
    if plan.quick:  # other grids than the paper's say nothing about its figures
        chapters = {name: replace(chapter, unreproduced=()) for name, chapter in chapters.items()}
    records = [{"part": key[0], **case.record(results[key])} for key, case in cases.items()]
    files.write_all(
        {out / name: content for name, content in report_files(plan, chapters, records).items()}
    )

    show_blocks(in_brief(chapters))
    short = [key for key, result in results.items() if not result.converged]
    for key in short:
        say(f"warning: a case of {key[0]} is not converged. {results[key].notes[-1]}", errors=True)
    say(f"\nThe report is {out / 'report.html'}.")
    return int(any(verdict.broken for chapter in chapters.values() for verdict in chapter.verdicts))

"""Give the storage and loss moduli of a case with viscoelastic phases, and its Prony series."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.analysis.loaded_case import LoadedCase
from exactcell.analysis.reporting import Report
from exactcell.analysis.viscoelasticity import response_of
from exactcell.cases.case import Case, read_case
from exactcell.cases.conversion import temperature_in
from exactcell.commands import question
from exactcell.output import files, summary
from exactcell.output.card import check_viscoelastic, viscoelastic_card
from exactcell.output.terminal import say, show
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from moduli import InputError, Response
from moduli.description.parts import first_figure
from moduli.errors import number, one_of
from moduli.tensors import STIFFNESS_CONSTANTS


def describe(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, help="a TOML case file")
    add("--temperature", metavar="T", help="for the phases' WLF shifts")
    add("--constants", nargs="+", default=["E1", "G12"], metavar="NAME", help="to show and plot")
    add("--misfit", type=float, default=0.01, help="that the Prony series may have (0.01)")
    summary.offer_card(parser, "a viscoelastic material card")
    add("--isotropic", action="store_true", help="the card gets the isotropic part alone")
    add("--out", type=Path, default=Path("relaxation"), help="the folder for results")
    summary.offer_report(parser)


def run(arguments: Namespace, comm: Comm) -> int:
    names = [one_of("modulus", name, STIFFNESS_CONSTANTS) for name in arguments.constants]
    number("--misfit", arguments.misfit, 1e-7, 1)
    if arguments.card:
        check_viscoelastic(arguments.card_for)
    elif arguments.isotropic:
        raise InputError("--isotropic is for the card. Add --card FILE, or leave it out.")
    case = on_root(comm, lambda: read_case(arguments.case))
    if (text := arguments.temperature) is not None:
        arguments.temperature = temperature_in(case.units, text, "--temperature")
    on_root(comm, lambda: files.check_writable(arguments.out))
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    with question.showing_stages(comm):
        found = with_cores(
            comm, lambda crew: response_of(LoadedCase.of(case, None, {}, communicator(crew)))
        )
    return on_root(comm, lambda: _finish(arguments, names, case, report, found[0]))


def _finish(
    arguments: Namespace, names: list[str], case: Case, report: Report, response: Response
) -> int:
    temperature, out = arguments.temperature, arguments.out
    omega = response.frequencies(temperature)
    series = response.prony(arguments.misfit, temperature)
    stiffness = response.complex_stiffness(omega, temperature)
    compliance = np.linalg.inv(stiffness)
    moduli = {name: 1 / compliance[:, row, row] for name, row in STIFFNESS_CONSTANTS.items()}

    show(sections := response.sections(names, temperature, arguments.misfit))

    columns = {"omega": omega}
    upper = zip(*np.triu_indices(6), strict=True)
    for name, values in (
        moduli | {f"C{i + 1}{j + 1}": stiffness[:, i, j] for i, j in upper}
    ).items():
        columns |= {f"{name} storage": values.real, f"{name} loss": values.imag}
    record = {
        "inputs": case.inputs,
        "temperature": temperature,
        "notes": response.notes,
        "instantaneous": response.instantaneous.to_dict(),
        "long_term": response.long_term.to_dict(),
        "prony": {key: getattr(series, key) for key in ("long_term", "times", "terms", "misfit")},
        "measured": {str(name): curve.to_dict() for name, curve in response.curves.items()},
    }
    contents: dict[Path, Any] = {
        out / "master_curve.csv": files.as_csv(
            list(columns), np.transpose([*columns.values()]).tolist(), case.units
        ),
        out / "master_curve.png": first_figure(sections),
        out / "relaxation.json": files.as_json(record),
    }
    for place, curve in enumerate(response.curves.values(), start=1):
        contents[out / f"measured_{place}.png"] = curve.picture(case.units)
    files.write_all(contents)
    summary.print_written(contents)
    report.write(case, sections, checked=response.instantaneous)
    if arguments.card:  # whose times are those of the phases' own reference temperature
        unshifted = response.prony(arguments.misfit)
        card, remarks = viscoelastic_card(
            response, unshifted, arguments.case.stem, arguments.card_for, arguments.isotropic
        )
        say("\nOn the card: " + " ".join(remarks))
        files.write_all({arguments.card: card})
        summary.print_written({arguments.card: card})
    ends_converged = response.instantaneous.converged and response.long_term.converged
    return 0 if ends_converged and response.model.facts["converged"] else 1

"""Solve a case file, and write what is asked for."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from exactcell.analysis.loaded_case import LoadedCase
from exactcell.analysis.reporting import Report
from exactcell.analysis.temperature import Series, series_of
from exactcell.cases.case import Case, read_case
from exactcell.cases.phase_tables import refuse_placeholders
from exactcell.commands import question
from exactcell.output import files, findings, pictures, summary
from exactcell.output import series as tables
from exactcell.output.card import (
    FORMS,
    PROGRAMS,
    card_against_temperature,
    card_and_remarks,
    depends_on_program,
)
from exactcell.output.cards.content import card_remarks, density_remarks
from exactcell.output.field_files import FieldFile, phase_numbers
from exactcell.output.terminal import say, show, show_blocks
from exactcell.runner import communicator, solve_case, with_cores
from fem.runtime.parallel import collectively, on_root, on_root_with_shares
from fem.runtime.types import Comm
from meshes.cell import Cell, as_cell
from moduli import Effective, InputError, LocalFields, Material, Tabulated
from moduli.description.parts import first_figure
from moduli.errors import Array, listing, numbers
from moduli.tensors import quantities, title_of
from relations import Comparison

_OUTPUTS = {
    "json": "inputs, tensors, brackets and checks",
    "csv": "one row for each quantity",
    "fields": "local strain and stress under [load], as a .vtu for ParaView (.vti for voxels)",
    "picture": "the same as a .png, or the constants against temperature",
    "card": "a material card for another solver",
}


class _Local(NamedTuple):
    """The fields under [load] as rank 0 reports them: its own share, and what it has of all."""

    fields: LocalFields
    peaks: dict[Hashable, dict[str, Array]]
    file: Iterator[bytes]


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    for name, meaning in _OUTPUTS.items():
        if name != "card":
            parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"write {meaning}")
    summary.offer_card(parser, _OUTPUTS["card"], FORMS)
    parser.add_argument(
        "--axis", type=int, choices=(1, 2, 3), default=3, help="the number that the cell's z gets"
    )
    summary.offer_report(parser)


def run(arguments: Namespace, comm: Comm) -> int:
    case = on_root(comm, lambda: _prepared(arguments))
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    with question.showing_stages(comm):
        status = with_cores(comm, partial(_solve, arguments, case, report))
    return on_root(comm, lambda: status)


def _solve(arguments: Namespace, case: Case, report: Report, comm: Comm) -> int:
    """Fields stay on their ranks, unless a picture needs them whole."""
    if _is_heated(case):
        series = series_of(LoadedCase.of(case, None, {}, communicator(comm)))[0]
        return on_root(comm, lambda: _finish_series(arguments, case, report, series))
    is_drawn = arguments.picture or (arguments.report and comm.size == 1)
    kept = True if is_drawn else "distributed"
    extra = {"fields": kept} if case.load and case.method == "fem" else {}
    cell, result = solve_case(case, comm, **extra)
    finish = partial(_finish, arguments, case, report, cell, result)
    if not (result.fields and case.load):
        return on_root(comm, finish)
    fields = result.fields
    local = collectively(comm, lambda: fields.under(**case.load))
    peaks = local.peaks
    file = FieldFile(local.source, local.columns, phase_numbers(fields.labels, cell.aliases), cell)

    def with_fields(of_each_rank: Callable[[str], Iterable[Array]]) -> int:
        text = file.text(of_each_rank if fields.comm else lambda name: [file.share(name)])
        return finish(_Local(local, peaks, text))

    return on_root_with_shares(comm, file.share, with_fields)


def _is_heated(case: Case) -> bool:
    has_tables = any(isinstance(phase, Tabulated) for phase in case.build_phases().values())
    return has_tables or bool(case.temperature)


def _finish_series(arguments: Namespace, case: Case, report: Report, series: Series) -> int:
    show(sections := series.sections())
    results = series.results
    temperatures = series.temperatures.tolist()
    record = {
        "inputs": case.inputs,
        "temperatures": temperatures,
        "reference": series.reference,
        "results": [result.to_dict() for result in results],
    }
    card = results, temperatures, series.reference, arguments.case.stem, arguments.card_for
    makers = {
        arguments.json: partial(files.as_json, record),
        arguments.csv: partial(tables.as_csv, series),
        arguments.picture: partial(first_figure, sections),
        arguments.card: partial(card_against_temperature, *card),
    }
    contents: dict[Path, Any] = {path: make() for path, make in makers.items() if path}  # type: ignore[operator]
    if arguments.card:
        show_blocks(card_remarks(results, temperatures))
    files.write_all(contents)
    summary.print_written(contents)
    report.write(case, sections)
    return 0 if all(result.converged for result in results) else 1


def _prepared(arguments: Namespace) -> Case:
    """The case, once nothing that it asks for is bound to fail after the solve."""
    case = read_case(arguments.case)
    if _is_heated(case) and (arguments.fields or case.load):
        raise InputError(
            "Fields are for one set of phases. Give their constants at one temperature."
        )
    if (arguments.fields or arguments.picture) and not (case.load or _is_heated(case)):
        raise InputError("Fields need a load. Add a [load] table, with strain = [0.01, 0, 0] say.")
    if case.load and case.method not in ("fem", "hfgmc"):
        raise InputError('[load] needs method = "fem" or "hfgmc": the others give no fields.')
    for name, value in case.load.items():
        numbers(
            f"{name} in [load]", value, *([(3,), (6,)] if name in ("strain", "stress") else [()])
        )
    phases = [phase for phase in case.build_phases().values() if isinstance(phase, Material)]
    if case.load and not all(phase.has("plane_strain") for phase in phases):
        raise InputError(
            "[load] needs moduli in every phase. Fields of transport come from Python, by "
            "result.fields.under(gradient=...)."
        )
    if arguments.card and (
        case.solve.get("in_plane_only")
        or case.method == "rcm"
        or any(m.has("plane_strain") and not m.has("stiffness") for m in phases)
    ):
        raise InputError("A card needs the 6x6: no in_plane_only, no planar phases, and not RCM.")
    if arguments.card:
        refuse_placeholders(case.phases)
    if _is_heated(case) and arguments.card_form not in (None, FORMS[0]):
        raise InputError("Against temperature, a card is anisotropic. Leave out --card-form.")
    if arguments.axis != 3 and (case.load or _is_heated(case)):
        raise InputError("Fields and series over temperature keep the cell's axes. Drop --axis.")
    cell = case.whole_cell() if arguments.fields else None
    is_volume = False
    if cell is not None and cell.dimensions == 3:
        is_volume = case.resolution is not None or as_cell(cell).grid is not None
    for name, suffix in (("fields", ".vti" if is_volume else ".vtu"), ("picture", ".png")):
        if (path := getattr(arguments, name)) and path.suffix.lower() != suffix:
            raise InputError(f"--{name} writes a {suffix} file. End its name that way.")
    paths = [path for name in _OUTPUTS if (path := getattr(arguments, name))]
    inputs = [arguments.case, case.folder / str(case.cell.get("file", ""))]
    if len({path.resolve() for path in paths + inputs}) < len(paths + inputs):
        raise InputError("An output would overwrite an input or another output. Rename it.")
    for path in paths:
        if not path.exists() or path.is_file():
            files.check_writable(path.parent)
    return case


def _finish(
    arguments: Namespace,
    case: Case,
    report: Report,
    cell: Cell,
    result: Effective,
    local: _Local | None = None,
) -> int:
    """Show the result, and write its files. Returns the exit status."""
    checks = []
    if not case.has_resized_subcells:  # which the relations do not know
        checks = findings.relations_checked(result, cell, case.build_phases(cell), case.periodic)
    result = result.with_axis(arguments.axis)
    sections = [*result.sections(), findings.relations_section(checks, result)]
    if local:
        is_whole = local.fields.source.comm is None
        sections.append(findings.stress_section(local.fields, local.peaks, is_whole, case.units))
    show(sections)

    contents: dict[Path, str | bytes | Iterator[bytes]] = {}
    if arguments.json:
        record = _record(case, result, checks) | (_local_record(case, local) if local else {})
        contents[arguments.json] = files.as_json(record)
    if arguments.csv:
        contents[arguments.csv] = _as_csv(result)
    if arguments.fields and local:
        labels = local.fields.source.labels
        tags = phase_numbers(labels, cell.aliases)
        contents[arguments.fields] = local.file
        if key := [f"{n} is {x}" for n, x in zip(tags, labels, strict=True) if str(n) != str(x)]:
            say(f"\nIn the field `phase`, {listing(key)}.")
    if arguments.picture and local:
        contents[arguments.picture] = pictures.field_picture(local.fields, case.units)
    files.write_all(contents)
    summary.print_written(contents)
    report.write(case, sections, cell)
    if arguments.card:  # last, since its form may be refused
        card, remarks = card_and_remarks(
            result, arguments.case.stem, arguments.card_for, arguments.card_form
        )
        show_blocks([*remarks, *density_remarks(result)])
        if depends_on_program(result):
            say(
                f"\nThe card's off-diagonal terms suit {PROGRAMS[arguments.card_for]} alone. "
                "See --card-for."
            )
        files.write_all({arguments.card: card})
        summary.print_written([arguments.card])
    return 0 if result.converged else 1


def _record(case: Case, result: Effective, checks: Iterable[Comparison]) -> dict[str, Any]:
    values = quantities(result) | result.transport
    return {
        "convention": result.convention,
        **case.record(result),
        "values": values,
        "brackets": {
            name: {"low": ends.low, "high": ends.high, "digits": ends.rounded(values[name])}
            for name, ends in result.brackets.items()
        },
        "checks": [asdict(check) for check in checks],
    }


def _as_csv(result: Effective) -> str:
    brackets = result.brackets
    rows = [
        [title_of(name, result.dimensions), value, *brackets.get(name, ("", "")), result.converged]
        for name, value in (quantities(result) | result.transport).items()
    ]
    quantity = "quantity (Voigt 11 22 33 23 13 12; engineering shear)"
    return files.as_csv([quantity, "value", "low", "high", "converged"], rows, result.units)


def _local_record(case: Case, local: _Local) -> dict[str, Any]:
    parts = {"phase_averages": local.fields.phase_averages, "peaks": local.peaks}
    return {"load": case.load} | {
        name: {str(k): v for k, v in table.items()} for name, table in parts.items()
    }

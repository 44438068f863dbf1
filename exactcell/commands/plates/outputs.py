"""The flags and the files that plates and laminates share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from exactcell.cases.case import Case
from exactcell.cases.phase_tables import refuse_placeholders
from exactcell.commands import question
from exactcell.output import files, summary
from exactcell.output.card import section_card
from exactcell.output.cards.content import density_remarks
from exactcell.output.cards.sections import FORMS, form_of
from exactcell.output.terminal import show_blocks
from moduli import Plate


def offer(parser: ArgumentParser, name: str) -> None:
    question.offer(parser, name)
    summary.offer_card(parser, "a shell's section for another solver", FORMS)


def check(arguments: Namespace, case: Case, is_laminate: bool) -> None:
    """Refuse a card that would fail after the solve."""
    if arguments.card:
        form_of(arguments.card_for, arguments.card_form, is_laminate)
        refuse_placeholders(case.phases)


def files_of(arguments: Namespace, name: str, plate: Plate) -> Iterator[tuple[Path, str]]:
    brackets, values = plate.brackets, plate.values
    if (shear := plate.transverse_shear) is not None:
        values |= {"shear13": shear[0, 0], "shear23": shear[1, 1], "shear13_23": shear[0, 1]}
    values |= {"thickness": plate.thickness, "offset": plate.offset}
    values |= {} if plate.mass is None else {"mass": plate.mass}
    rows = [[key, x, *brackets.get(key, ("", "")), plate.converged] for key, x in values.items()]
    header = [
        "quantity (11 22 12; engineering shear and twist)",
        "value",
        "low",
        "high",
        "converged",
    ]
    yield arguments.out / f"{name}.csv", files.as_csv(header, rows, plate.units)
    if arguments.card:
        text, remarks = section_card(
            plate, arguments.case.stem, arguments.card_for, arguments.card_form
        )
        show_blocks([*remarks, *density_remarks(plate)])
        yield arguments.card, text

"""A phase's `tensile_curve`: the strain and the stress that a testing machine wrote."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.keys import Table
from exactcell.cases.lab_tables.layout import NoTable, blocks_in, numbers_in
from exactcell.units import known_unit, unit_for
from meshes.files.text import check_file, find_file
from moduli.errors import InputError, number
from moduli.materials.tensile_test import hardening_of
from moduli.units import Units

# Other tables have columns of strain and stress too, and do not use them. So these are titled anew.
_TRUE = ("true", "log", "logarithmic", "hencky", "cauchy")
_NOMINAL = ("", "engineering", "eng", "eng.", "nominal", "tensile", "axial")
_TITLES = {
    gap.join(filter(None, (kind, word))): f"{'true' if kind in _TRUE else 'nominal'} test {word}"
    for kind, gap, word in itertools.product((*_NOMINAL, *_TRUE), " _", ("strain", "stress"))
}


def with_tensile_curve(
    where: str, given: Table, folder: Path, units: Units
) -> tuple[Table, list[str]]:
    """The table with a `yield_stress` and `hardening` in place of that file, and notes."""
    if "tensile_curve" not in given:
        return given, []
    spec: dict[str, Any] = dict(given)
    path = find_file(folder, str(spec.pop("tensile_curve")))
    if spec.keys() & {"yield_stress", "hardening"} or not isinstance(spec.get("e"), int | float):
        raise InputError(
            f"With a tensile_curve, {where} needs one E, and no yield_stress or hardening."
        )
    check_file(path)
    renaming = dict(_TITLES)
    if "file" not in spec and isinstance(own := spec.get("columns"), Mapping):
        renaming |= {old: _TITLES.get(str(new).casefold(), "") for old, new in own.items()}
        del spec["columns"]
    advice = 'Title them so, or as in columns = {"Dehnung" = "strain"}.'
    try:
        blocks, _, notes = blocks_in(path, tuple(renaming.items()))
    except NoTable:
        raise InputError(
            f"{path.name} needs a column of strain and one of stress. {advice}"
        ) from None
    quantities = [title.quantity for title in blocks[0].titles]
    kinds = [
        kind
        for kind in ("true", "nominal")
        if quantities.count(f"{kind} strain") == quantities.count(f"{kind} stress") == 1
    ]
    if not kinds or len(blocks) > 1:
        raise InputError(
            f"{path.name} needs one test, with one strain and one stress, both nominal or both "
            f"true. {advice}"
        )
    kind = kinds[0]
    places = [quantities.index(f"{kind} {word}") for word in ("strain", "stress")]
    columns, said = numbers_in(path, blocks[0], places)
    for at, (place, target) in enumerate(
        zip(places, (known_unit("1"), unit_for("stress", units)), strict=True)
    ):
        title = blocks[0].titles[place]
        if title.unknown_unit:
            raise InputError(f"The unit of {title.text!r} in {path.name} is not known. Mend it.")
        if title.unit and target:
            columns[at] = title.unit.to(target, columns[at])
    strain, stress = np.array(columns)[:, np.isfinite(columns).all(axis=0)]
    try:
        rows, more = hardening_of(
            strain, stress, number("E", spec["e"], above=0), kind == "nominal"
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    spec |= {"yield_stress": float(rows[0, 1]), "hardening": rows.tolist()}
    (_, first), (reached, last) = rows[[0, -1]]
    more.append(
        f"It yields at {first:.5g}, and has {last:.5g} at a plastic strain of {reached:.3g}."
    )
    return spec, [f"{path.name}: {note}" for note in (*notes, *said, *more)]

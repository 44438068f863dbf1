"""From a file's columns to a phase's constants: against temperature, frequency or time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from exactcell.cases.keys import Table, check_keys, folded_keys
from exactcell.cases.lab_tables.layout import Block, Line, Renaming, blocks_in, numbers_in
from exactcell.cases.lab_tables.materials import check_one_material
from exactcell.cases.lab_tables.titles import Title
from exactcell.units import Unit
from meshes.files.account import Account, PartKind
from meshes.files.text import check_file, find_file, parse_number
from moduli.errors import Array, InputError, listing, number, one_of
from moduli.materials.relaxation.shifting import DRIFT

KEYS = ("file", "columns", "scale")  # of a phase, which say how to read its file
_COLUMN = PartKind(
    "column",
    harmless=r"(|#|no\.?|nr\.?|index|set|status|segment|variables|(data )?points?( no\.?)?"
    r"|meas\. pts\.|comments?|remarks?|.*:)( \((-|units)\))?",
)
_OF_A_RHEOMETER = re.compile("shear (strain|stress)|torque", re.I)
_CURVES = ("storage", "loss", "tan delta", "relaxation", "modulus")
_AXES = ("temperature", "time", "step time", "omega", "frequency")


@dataclass(frozen=True)
class Column:
    """Its numbers, with NaN for a blank, in its title's `unit` if it has one.

    `is_scaled` says that the phase's `scale` has put them in the case's unit.
    """

    title: Title
    values: Array
    is_scaled: bool = False

    @property
    def unit(self) -> Unit | None:
        return self.title.unit


@dataclass(frozen=True)
class LabTable:
    """The columns that are used, by their quantities. `modulus` is "E" or "G" for a curve.

    `remarks` are the file's lines of text outside its tables.
    """

    name: str
    columns: Mapping[str, Column]
    modulus: str = ""
    notes: Sequence[str] = field(default_factory=tuple)
    remarks: Sequence[Line] = ()


def lab_table(where: str, spec: Table, folder: Path) -> LabTable:
    """The file of a phase, as its keys `columns`, `scale` and `modulus` ask to read it."""
    path = find_file(folder, str(spec["file"]))
    check_file(path)
    modulus = one_of("modulus", spec["modulus"], ("E", "G")) if "modulus" in spec else ""
    state = path.stat()
    table = _read(path, _renaming(where, spec), modulus, (state.st_mtime_ns, state.st_size))
    factors = folded_keys(spec.get("scale", {}), f"scale in {where}")
    if "frequency" in factors and "omega" in table.columns:
        factors["omega"] = factors.pop("frequency")
    check_keys(f"scale in {where}", factors, table.columns)
    columns = dict(table.columns)
    if "loss" in columns and columns["loss"].title == columns["storage"].title:  # from tan delta
        if "loss" in factors:
            raise InputError(
                f"{table.name} has tan delta, so its loss follows the storage. Leave loss out of "
                f"scale in {where}."
            )
        if "storage" in factors:
            factors["loss"] = factors["storage"]
    for key, factor in factors.items():
        title, values = columns[key].title, columns[key].values
        if key != "omega":  # a factor stands in place of the unit, but not of cycles and radians
            title = replace(title, unit=None, unknown_unit="")
        columns[key] = Column(title, number(f"The scale of {key}", factor) * values, is_scaled=True)
    return replace(table, columns=columns)


def _renaming(where: str, spec: Table) -> Renaming:
    given = spec.get("columns", [])
    titles = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(titles, list) or not all(isinstance(title, str) for title in titles):
        raise InputError(
            f'columns in {where} must be titles, as in ["frequency (Hz)", "storage", "loss"], or '
            'new titles for old ones, as in {Modul = "E"}.'
        )
    return tuple(given.items()) if isinstance(given, Mapping) else tuple(given)


@lru_cache(64)
def _read(path: Path, renaming: Renaming, modulus: str, _version: tuple[int, int]) -> LabTable:
    """Kept, since each case of a sweep asks again."""
    blocks, remarks, notes = blocks_in(path, renaming)
    blocks = _alike(blocks, notes)
    titles = blocks[0].titles
    account = Account()
    account.holds(_COLUMN, (title.text for block in blocks for title in block.titles))
    quantities = {title.quantity for title in titles}

    def column(*wanted: str) -> Column | None:
        """The first of those quantities that the file has."""
        quantity = next((each for each in wanted if each in quantities), None)
        if quantity is None:
            return None
        parts = [_column(path, block, quantity, modulus, notes) for block in blocks]
        account.applied(_COLUMN, *(part.title.text for part in parts))
        return _joined(path, parts)

    temperature = column("temperature")
    if temperature is not None and np.isnan(temperature.values).all():
        notes.append(f"{temperature.title.text!r} has no numbers.")
        temperature = None
    if "storage" in quantities and quantities & {"loss", "tan delta"}:
        found = {"omega": column("omega", "frequency"), "storage": column("storage")}
        found["loss"] = column("loss", "tan delta")
    elif quantities & {"time", "step time"} and _relaxes(quantities, temperature):
        found = {"time": column("step time", "time")}
        found["relaxation"] = column(*_relaxing_first(modulus))
    else:
        constants = sorted(quantities - {"", *_CURVES, *_AXES})
        found = {quantity: column(quantity) for quantity in constants}
        found = _without_empty(found, notes)
    columns = {key: own for key, own in found.items() if own is not None}
    is_curve = bool(columns.keys() & {"storage", "time"})
    if len(columns) < len(found) or not is_curve and (temperature is None or not columns):
        raise _not_enough(path, titles)
    if temperature is not None:
        columns["temperature"] = temperature
    against = None if is_curve else columns["temperature"].values
    check_one_material(path, blocks, against, _COLUMN.is_harmless)
    if is_curve:
        columns = _curve(path, columns, notes)
        modulus = _which_modulus(path, columns, titles, modulus, notes)
    notes += _guesses(columns)
    notes += account.notes()
    said = tuple(f"{path.name}: {note}" for note in dict.fromkeys(notes))
    return LabTable(path.name, columns, modulus if is_curve else "", said, tuple(remarks))


def _alike(blocks: list[Block], notes: list[str]) -> list[Block]:
    """The tables of one test. An export may also hold sweeps of amplitude, or tests of flow."""

    def rank(block: Block) -> tuple[bool, bool]:
        places = {title.quantity: at for at, title in enumerate(block.titles)}
        axis = places.get("omega", places.get("frequency"))
        texts = [] if axis is None else [cells[axis] for _, cells in block.rows]
        rates = set(map(_rounded, texts))
        return "storage" in places, len(rates) >= 3

    def quantities(block: Block) -> set[str]:
        return {title.quantity for title in block.titles} - {""}

    best = max(blocks, key=rank)
    kept = [own for own in blocks if (rank(own), quantities(own)) == (rank(best), quantities(best))]
    if others := [block.rows[0][0] for block in blocks if not any(block is own for own in kept)]:
        notes.append(
            f"Its tables from line {listing(others)} on hold another test, and are not used."
        )
    if len(kept) > 1:
        captions = list(dict.fromkeys(repr(own.caption) for own in kept if own.caption))
        under = f", under {listing(captions, 4)}" if len(captions) > 1 else ""
        notes.append(f"Its {len(kept)} tables were read as one{under}.")
    return kept


def _rounded(cell: str) -> str:
    """A rate without an instrument's jitter."""
    value = parse_number(cell)
    return cell if value is None else f"{value:.2g}"


def _without_empty(
    columns: Mapping[str, Column | None], notes: list[str]
) -> dict[str, Column | None]:
    kept: dict[str, Column | None] = {}
    for key, own in columns.items():
        assert own is not None
        blanks = np.isnan(own.values)
        if blanks.any():
            notes.append(
                f"{own.title.text!r} has no number in {blanks.sum()} of {len(blanks)} rows."
            )
        if not blanks.all():
            kept[key] = own
    return kept


def _relaxes(quantities: set[str], temperature: Column | None) -> bool:
    """Whether a modulus beside a time is against that time, and not against temperature."""
    if "relaxation" in quantities or temperature is None:
        return True
    return bool(np.nanmax(temperature.values) - np.nanmin(temperature.values) <= DRIFT)


def _relaxing_first(modulus: str) -> tuple[str, ...]:
    return ("relaxation", *(("g", "e") if modulus == "G" else ("e", "g")), "modulus")


def _column(path: Path, block: Block, quantity: str, modulus: str, notes: list[str]) -> Column:
    places = [at for at, title in enumerate(block.titles) if title.quantity == quantity]
    places = [at for at in places if block.titles[at].modulus == modulus] or places
    values, said = numbers_in(path, block, places)
    notes += said
    is_one_oven = quantity == "temperature" and not (np.ptp(values, axis=0) > DRIFT).any()
    if len(places) > 1 and not is_one_oven:
        rivals = [block.titles[at].text for at in places]
        raise InputError(
            f"{path.name} has {len(places)} columns of one quantity: {listing(map(repr, rivals))}. "
            f'Keep one, or leave one out with columns = {{"{rivals[-1]}" = ""}}. Between E and G, '
            'modulus = "E" chooses.'
        )
    return Column(block.titles[places[0]], values[0])


def _joined(path: Path, parts: Sequence[Column]) -> Column:
    """One column from that of each table, in the unit of the first."""
    first, values = parts[0], []
    if len({part.title.modulus for part in parts} - {""}) > 1:
        titles = dict.fromkeys(repr(part.title.text) for part in parts)
        raise InputError(f"{path.name} mixes E and G: {listing(titles)}. Keep one test.")
    for part in parts:
        if part.unit and first.unit:
            values.append(part.unit.to(first.unit, part.values))
        elif part.unit == first.unit and part.title.unknown_unit == first.title.unknown_unit:
            values.append(part.values)
        else:
            raise InputError(
                f"{path.name} has the titles {first.title.text!r} and {part.title.text!r}. Give "
                "both a unit."
            )
    return Column(first.title, np.concatenate(values))


def _not_enough(path: Path, titles: Sequence[Title]) -> InputError:
    known = listing(repr(title.text) for title in titles if title.quantity)
    unknown = listing(repr(title.text) for title in titles if title.text and not title.quantity)
    return InputError(
        f"{path.name} needs columns of temperature and of constants; or of frequency, storage, and "
        f"loss or tan delta; or of time and a modulus. Known are {known}"
        + (f", and not {unknown}" if unknown else "")
        + '. A phase can give a column another title, as in columns = {"Storage Modulus" = "E"}.'
    )


def _curve(path: Path, columns: dict[str, Column], notes: list[str]) -> dict[str, Column]:
    """The rows that are whole and physical, with a loss in place of tan delta."""
    if "omega" in columns:
        title = columns["omega"].title
        if title.quantity == "frequency" and (title.unit is None or title.unit.is_bare_rate):
            raise InputError(
                f"The column {title.text!r} of {path.name} may be in cycles or in radians. Title "
                'it "frequency (Hz)" or "omega (rad/s)", in the file or with the key columns.'
            )
        storage, loss = columns["storage"], columns["loss"]
        if loss.title.quantity == "tan delta":
            if loss.title.unknown_unit:
                raise InputError(f"The unit of {loss.title.text!r} in {path.name} is not known.")
            ratio = loss.values * (loss.unit.scale if loss.unit else 1)
            columns = columns | {"loss": Column(storage.title, storage.values * ratio)}
    is_sound = np.isfinite([column.values for column in columns.values()]).all(axis=0)
    for key, column in columns.items():
        if key in ("loss", "time"):
            is_sound &= column.values >= 0
        elif key != "temperature":
            is_sound &= column.values > 0
    if 2 * is_sound.sum() < len(is_sound):
        raise InputError(
            f"Most rows of {path.name} have a blank, or a number that is not positive."
        )
    if not is_sound.all():
        notes.append(
            f"{(~is_sound).sum()} of its {len(is_sound)} rows have a blank or a number that is not "
            "positive, and were left out."
        )
    return {key: Column(own.title, own.values[is_sound]) for key, own in columns.items()}


def _which_modulus(
    path: Path, columns: Mapping[str, Column], titles: Sequence[Title], given: str, notes: list[str]
) -> str:
    """ "E" or "G". They differ by up to three times, so neither is a default."""
    moduli = [own.title for own in columns.values() if own.title.dimension == "stress"]
    stated = {title.modulus for title in moduli} - {""}
    if len(stated) > 1:
        raise InputError(f"{path.name} mixes E and G: {listing(repr(t.text) for t in moduli)}.")
    if given and stated - {given}:
        notes.append(f'{moduli[0].text!r} is taken for {given}, since modulus = "{given}".')
    if given or stated:
        return given or stated.pop()
    if signs := [title.text for title in titles if _OF_A_RHEOMETER.search(title.text)]:
        notes.append(f"Its modulus is taken for G, since it has the column {signs[0]!r}.")
        return "G"
    raise InputError(
        f"Nothing in {path.name} says whether {moduli[0].text!r} is Young's modulus or the shear "
        'modulus. Add modulus = "E" to the phase for a test in tension or bending, or modulus = '
        '"G" for one in shear or torsion.'
    )


def _guesses(columns: Mapping[str, Column]) -> list[str]:
    """Notes on letters that stand for two quantities, where no unit tells which."""
    others = {"t": "time", "K": "bulk modulus"}
    return [
        f"The column {own.title.text!r} is taken for a {key}. A {others[own.title.text]} needs "
        "its unit in the title."
        for key, own in columns.items()
        if own.title.text in others and key in ("temperature", "conductivity")
    ]

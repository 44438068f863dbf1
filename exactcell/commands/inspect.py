"""Show a file's or a case's cell as it was understood: labels, fractions, size, periodicity."""

import os
import tomllib
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import meshes
from exactcell.cases.case import case_from, read_case
from exactcell.cases.keys import folded_keys
from exactcell.cases.starter import starter
from exactcell.output import files, pictures
from exactcell.output.findings import MOST_ROWS
from exactcell.output.terminal import say, show_blocks
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes.cell import Cell
from meshes.files.reading import made_periodic
from meshes.files.request import Request
from meshes.grids.mismatch import face_mismatch, phases_of
from meshes.grids.obliquity import OBLIQUE, obliquity
from moduli import InputError
from moduli.description.parts import Table
from moduli.errors import listing
from moduli.materials.phases import match_phases


def _threshold(text: str) -> float | str:
    return text if text.casefold() == "otsu" else float(text)


def _lattice(text: str) -> float | str:
    return text if text.casefold() in ("square", "hexagonal", "cubic") else float(text)


def _colours(text: str) -> tuple[str, list[str]]:
    label, _, colours = text.rpartition(":")
    return label.strip(), [colour.strip() for colour in colours.split(",")]


def describe(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        help="a mesh, an image, a volume, a CAD file, a folder of slices, or a case file",
    )
    add("--threshold", type=_threshold, nargs="+", help="grey levels to segment at, or otsu")
    add("--levels", type=int, metavar="N", help="segment into so many phases")
    add(
        "--despeckle",
        type=int,
        nargs="?",
        const=True,
        metavar="N",
        help="remove specks under N pixels",
    )
    add(
        "--colours",
        type=_colours,
        action="append",
        metavar="'LABEL: #ff0000, orange'",
        help="one phase's",
    )
    add("--field", help="the array, image, series or channel, if there are several")
    add("--lattice", type=_lattice, nargs="+", metavar="X", help="the cell's sides, or its vectors")
    add("--crop", type=int, nargs="+", metavar="N", help="start and stop for each array axis")
    add("--slice", type=int, metavar="K", help="take one picture of a stack, counted from 0")
    add("--spacing", type=float, nargs="+", metavar="H", help="pixel size along each array axis")
    add("--shape", type=int, nargs="+", metavar="N", help="of raw bytes: slices, rows, columns")
    add("--dtype", help="of raw bytes, such as uint8")
    add("--table", help="how to read text: grid, header, index, digits, points or centres")
    add("--radius", type=float, help="of the fibres or spheres in a list of centres")
    add("--grey", action="store_const", const=True, help="keep the grey values, for a law")
    add(
        "--orientations",
        nargs="?",
        const=True,
        metavar="NAME",
        help="apply the file's orientations, or those of that array or file",
    )
    add("--convention", help="of those, such as direction, quaternion or 'bunge degrees'")
    add("--unindexed", help="EBSD points with no orientation: nearest, void or keep")
    add("--map-axes", metavar="'-y -x'", help="an EBSD map's x and y in the axes of its angles")
    add("--voxels", type=int, metavar="N", help="how many an STL surface gets along x")
    add("--size", type=float, help="of the elements of a CAD file")
    add("--picture", type=Path, metavar="FILE", help="draw the cell as a .png")
    add("--case", type=Path, metavar="FILE", help="write a starter case file")
    add(
        "--phase",
        action="append",
        default=[],
        metavar="'LABEL: E=70, nu=0.2'",
        help="for that case",
    )
    add("--bounds", action="store_true", help="ask for a bracket in that case")


def run(arguments: Namespace, comm: Comm) -> int:
    on_root(comm, lambda: _inspect(arguments))
    return 0


def _keys(arguments: Namespace) -> dict[str, Any]:
    """The flags as the keywords of `read`."""
    keys = {key.name: getattr(arguments, key.name) for key in fields(Request)}
    keys["colours"] = keys["colours"] and dict(keys["colours"])
    for name in ("threshold", "lattice"):
        if len(keys[name] or ()) == 1:
            keys[name] = keys[name][0]
    for name in ("crop", "lattice"):
        flat = keys[name]
        if isinstance(flat, list) and (name == "crop" or len(flat) in (4, 9)):
            row = 3 if name == "lattice" and len(flat) == 9 else 2
            keys[name] = [flat[i : i + row] for i in range(0, len(flat), row)]
    return {name: value for name, value in keys.items() if value is not None}


def _phase(text: str) -> tuple[str, dict[str, Any]]:
    label, _, constants = text.rpartition(":")
    try:
        table = tomllib.loads(
            f"t = {{{'void = true' if constants.strip() == 'void' else constants}}}"
        )["t"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"Write --phase as '1: E=70, nu=0.2' or '0: void', not {text!r}."
        ) from None
    _built({label: table}, Path())
    return label.strip(), table


def _built(tables: dict[str, Any], folder: Path) -> dict[Any, Any]:
    phases = {label: folded_keys(table, "--phase") for label, table in tables.items()}
    return case_from({"cell": {}, "phases": phases}, folder).build_phases()


def _inspect(arguments: Namespace) -> None:
    keys = _keys(arguments)
    phases = dict(map(_phase, arguments.phase))
    if arguments.case and arguments.case.exists():
        raise InputError(f"{arguments.case} exists already. Remove it, or choose another name.")
    if (phases or arguments.bounds) and not arguments.case:
        raise InputError("--phase and --bounds go into a starter case. Add --case case.toml.")
    if (picture := arguments.picture) and (
        picture.suffix.lower() != ".png" or picture.resolve() == arguments.file.resolve()
    ):
        raise InputError(
            "--picture writes a .png file. Give it such a name, other than the cell's."
        )
    cell: Cell
    if arguments.file.suffix.lower() != ".toml":
        cell = meshes.read(arguments.file, **keys)
        build_phases = partial(_built, phases, arguments.file.parent)
    elif arguments.case:
        raise InputError(f"{arguments.file} is a case already. Leave out --case.")
    else:
        case = read_case(arguments.file).changed({f"cell.{k}": v for k, v in keys.items()})
        if picture and picture.resolve() == (case.folder / str(case.cell.get("file"))).resolve():
            raise InputError("--picture would overwrite the case's own image. Rename it.")
        cell = case.build_cell()
        build_phases = partial(case.build_phases)
    boundary, verdict = _periodicity(cell)
    say(f"{_size(cell)}\n{verdict}")
    _print_phases(cell)
    for note in (*cell.notes, *cell.legend.drawing_notes()):
        say(f"note: {note}")
    if arguments.picture:
        given = build_phases()
        materials = match_phases(cell, given) if any(map(callable, given.values())) else None
        files.write_all({arguments.picture: pictures.cell_picture(cell, materials)})
        say(f"\nWrote {arguments.picture}.")
    if arguments.case:
        keys = {"file": os.path.relpath(arguments.file, arguments.case.parent)} | keys
        if isinstance(other := keys.get("orientations"), str) and os.path.isfile(other):
            keys["orientations"] = os.path.relpath(other, arguments.case.parent)
        text, lacking = starter(
            cell, keys, phases, {"boundary": boundary, "bounds": arguments.bounds or None}
        )
        files.write_all({arguments.case: text})
        todo = f"Put in the moduli of {listing(lacking)}, then run" if lacking else "Now run"
        say(f"\nWrote {arguments.case}. {todo} `exactcell solve {arguments.case}`.")


def _size(cell: Cell) -> str:
    if cell.grid is not None:
        names = ("slices", "rows", "columns")[-cell.dimensions :]
        counts = " by ".join(f"{n} {name}" for n, name in zip(cell.grid.shape, names, strict=True))
        return f"{counts} of {'pixels' if len(names) == 2 else 'voxels'}."
    sides = np.linalg.norm(cell.lattice, axis=1)
    if len(sides) == 3:
        return "{}, in a cell of {:.8g} by {:.8g} by {:.8g}.".format(cell.content, *sides)
    return "{}, {:.8g} wide and {:.8g} high.".format(cell.content, *sides)


def _print_phases(cell: Cell) -> None:
    names: dict[Any, list[str]] = {label: [] for label in cell.labels}
    for name, labels in (*((k, [v]) for k, v in cell.aliases.items()), *cell.legend.groups.items()):
        for label in labels:
            if label != name and label in names:
                names[label].append(str(name))
    fractions = cell.fractions
    if cell.legend.grey:
        return say(f"{len(fractions):,} grey values, from {cell.labels[0]} to {cell.labels[-1]}.")
    rows = [[label, f"{share:.6f}", ", ".join(names[label])] for label, share in fractions.items()]
    if len(rows) > MOST_ROWS:
        rest = sum([*fractions.values()][MOST_ROWS:])
        rows[MOST_ROWS:] = [[f"{len(rows) - MOST_ROWS:,} more", f"{rest:.6f}", ""]]
    if (holes := 1 - sum(fractions.values())) > 1e-6:
        rows.append(["(holes)", f"{holes:.6f}", "not meshed"])
    show_blocks([Table("Phases", ["label", "fraction", "also known as"], rows)])


def _periodicity(cell: Cell) -> tuple[str, str]:
    """The boundary condition that suits the cell, and why."""
    drawing = cell.legend.drawing
    if cell.geometry is not None or (drawing is not None and drawing.is_periodic):
        return "periodic", "Periodic: shapes repeat on the lattice."
    if cell.fitted_mesh is not None:
        try:
            changes = made_periodic(cell.fitted_mesh).notes[len(cell.notes) :]
        except InputError as error:
            return "displacement", str(error)
        return "periodic", " ".join(
            ["For a periodic solve:", *changes]
        ) if changes else "Periodic: the nodes on opposite sides match."
    assert cell.grid is not None
    mismatch, inside, periodic = face_mismatch(phases_of(cell.grid))
    oblique = not periodic and obliquity(phases_of(cell.grid)) > OBLIQUE
    return "periodic" if periodic or oblique or cell.dimensions == 2 else "mirror", (
        f"It {'looks' if periodic else 'does not look'} periodic: opposite sides differ in "
        f"{mismatch:.1%} of their pixels, and neighbouring layers in {inside:.1%}."
        + (" Its structure is oblique, which mirrors would destroy." if oblique else "")
    )

"""Show the labels, fractions, size and periodicity of a mesh or an image."""

import json
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

import meshes
from exactcell.output import files
from exactcell.output.terminal import say, show_table
from fem.runtime.parallel import on_root
from meshes.fitted.boundary import partners_of
from moduli import InputError


def _threshold(text: str) -> float | str:
    return text if text.casefold() == "otsu" else float(text)


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a mesh or an image")
    parser.add_argument(
        "--threshold", type=_threshold, nargs="+", help="grey levels to segment at, or otsu"
    )
    parser.add_argument("--field", help="the array that holds the labels, if there are several")
    parser.add_argument("--case", type=Path, metavar="FILE", help="write a starter case file")


def run(arguments: Namespace, comm: Any) -> int:
    on_root(comm, lambda: _inspect(arguments))
    return 0


def _inspect(arguments: Namespace) -> None:
    levels = arguments.threshold
    options = {
        "threshold": levels[0] if levels and len(levels) == 1 else levels,
        "field": arguments.field,
    }
    cell = meshes.read(arguments.file, **options)
    periodic, verdict = _periodicity(cell)
    if isinstance(cell, meshes.PixelGrid):
        say(f"{cell.shape[0]} rows by {cell.shape[1]} columns of pixels.")
    else:
        kind = "triangles" if cell.corners == 3 else "quadrilaterals"
        width, height = np.diag(cell.lattice)
        say(
            f"{len(cell.nodes):,} {kind} of degree {cell.degree}, {width:.8g} wide and "
            f"{height:.8g} high."
        )
    say(verdict)
    rows = [
        [
            label,
            f"{share:.6f}",
            ", ".join(str(name) for name, to in cell.aliases.items() if to == label),
        ]
        for label, share in cell.fractions.items()
    ]
    if (holes := 1 - sum(cell.fractions.values())) > 1e-6:
        rows.append(["(holes)", f"{holes:.6f}", "not meshed"])
    show_table("Phases", ["label", "fraction", "also known as"], rows)
    if arguments.case:
        if arguments.case.exists():
            raise InputError(f"{arguments.case} exists already. Remove it, or choose another name.")
        keys = {"file": os.path.relpath(arguments.file, arguments.case.parent)} | options
        files.write_all({arguments.case: _starter(cell, keys, periodic)})
        say(f"\nWrote {arguments.case}. Put in your materials, then run `exactcell solve` on it.")


def _periodicity(cell: meshes.Mesh | meshes.PixelGrid) -> tuple[bool, str]:
    if isinstance(cell, meshes.Mesh):
        try:
            partners_of(cell)
        except InputError as error:
            return False, str(error)
        return True, "Periodic: the nodes on opposite edges match."
    # An image is periodic if its opposite edges differ no more than neighbouring lines do.
    lines = cell.index, cell.index.T
    seam = np.mean([np.mean(index[0] != index[-1]) for index in lines])
    inside = np.mean([np.mean(index != np.roll(index, 1, axis=0)) for index in lines])
    verdict = "It looks periodic" if seam <= 3 * inside else "It does not look periodic"
    return (
        True,
        f"{verdict}: opposite edges differ in {seam:.1%} of their pixels, and neighbouring lines "
        f"in {inside:.1%}.",
    )


def _starter(cell: meshes.Mesh | meshes.PixelGrid, keys: dict[str, Any], periodic: bool) -> str:
    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = [f"format = {files.FORMAT_VERSION}", "", "[cell]"]
    lines += [f"{key} = {quoted(value)}" for key, value in keys.items() if value is not None]
    for label, share in cell.fractions.items():
        lines += ["", f"[phases.{quoted(str(label))}]  # {share:.2%} of the cell"]
        lines += [
            "E = 1.0  # a placeholder; for a hole, write void = true instead of E and nu",
            "nu = 0.3",
        ]
    boundary = "periodic" if periodic else "displacement"
    lines += ["", "[solve]", f'boundary = "{boundary}"  # periodic, displacement or traction']
    return "\n".join([*lines, "# bounds = true", ""])

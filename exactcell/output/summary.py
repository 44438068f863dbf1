"""A result as named numbers, and as a page of text."""

import math
from argparse import ArgumentParser
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from exactcell.output.card import PROGRAMS
from exactcell.output.terminal import is_terminal, say, show_table
from moduli import Effective, InputError, LocalFields
from moduli.bracket import digits_of, verdict, width_text
from moduli.errors import Array, listing, one_of
from moduli.tensors import SYMBOLS, Tensors, headline, name_of, quantities
from moduli.voigt import CONVENTION
from relations import Comparison

MOST_ROWS = 32  # of phases, in a table
_TITLES = {
    "stiffness": "Stiffness",
    "plane_strain": "Plane-strain stiffness",
    "plane_stress": "Plane-stress stiffness",
    "thermal_expansion": "Thermal expansion (tensor shear)",
    "conductivity": "Conductivity",
    "plane_stress_expansion": "Thermal expansion of a thin sheet (tensor shear)",
}


def offer_constants(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--constants",
        nargs="+",
        default=[],
        metavar="NAME",
        help="what to show and plot, such as E1 nu12 G23 alpha k",
    )


def offer_card(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("--card", type=Path, metavar="FILE", help=f"write {what}")
    parser.add_argument(
        "--card-for",
        type=str.lower,
        choices=PROGRAMS,
        default="abaqus",
        help="the program that is to read the card (abaqus)",
    )


def constant_names(words: Iterable[str]) -> list[str]:
    """The constants that a user names. "alpha" and "k" stand for their diagonals."""
    known = quantities(Tensors({name: np.eye(len(rows)) for name, (_, rows) in SYMBOLS.items()}))
    names = []
    for word in (word for given in words for word in given.split(",") if word):
        name = one_of("constant", name_of(word), ("alpha", "k", *known))
        names += [name] if name in known else [f"{name}{i}{i}" for i in "123"]
    return list(dict.fromkeys(names))


def chosen_constants(
    asked: Sequence[str], usual: Sequence[str], results: Sequence[Effective]
) -> list[str]:
    """Those `asked` for, which every result must have, or else the `usual` ones that all have."""
    found = [quantities(result) for result in results]
    names = [name for name in asked or usual if all(name in values for values in found)]
    if lacking := [name for name in asked if name not in names]:
        reasons = " ".join(f"No {k.replace('_', ' ')}: {v}" for k, v in results[0].missing.items())
        raise InputError(
            f"These results have no {listing(lacking)}. {reasons} The solves are saved."
        )
    return names


def _cleaned(tensor: Array) -> Array:
    """With the round-off taken out of entries that vanish."""
    return np.where(np.abs(tensor) < 1e-13 * np.abs(tensor).max(), 0.0, tensor)


def _factored(numbers: list[list[str]], largest: float) -> tuple[list[list[str]], str]:
    """Printed numbers over a common power of ten, and the words for that power."""
    power = 0 if 1e-2 <= largest < 1e5 or not largest else 3 * math.floor(math.log10(largest) / 3)

    def scaled(text: str) -> str:
        value = Decimal(text).scaleb(-power)
        return f"{value:{'f' if value.adjusted() > -4 else 'e'}}" if value else "0"

    return [[*map(scaled, row)] for row in numbers], f", times 1e{power}" * bool(power)


def print_fractions(result: Effective) -> None:
    shares = [f"{label}: {share:.6g}" for label, share in result.fractions.items()]
    say(f"Fractions: {listing(shares)}; holes: {result.holes:.6g}.")


def print_headline(result: Effective) -> None:
    print_fractions(result)
    brackets = result.brackets
    rows = [
        [
            name,
            digits_of(value, brackets.get(name)),
            *[str(brackets.get(name, "none"))] * bool(brackets),
        ]
        for name, value in (headline(result) | result.transport).items()
    ]
    show_table("Moduli", ["", "value", *["bracket"] * bool(brackets)], rows)
    say()
    if result.width is not None:
        say(verdict(result.width, result.geometry))
        if result.geometry_error:
            say(
                f"Meshing the true surfaces adds about {width_text(result.geometry_error)}: an "
                "estimate."
            )
    elif result.method == "FEM":
        say("Not certified: the error of the mesh is unknown. Set bounds = true under [solve].")
    print_notes(result)


def print_tensors(result: Effective) -> None:
    brackets = result.brackets
    how = f"; solver: {result.solver}; iterations: {result.iterations}" if result.solver else ""
    say(f"\n{result.method}{f': {result.unknowns:,} unknowns' if result.unknowns else ''}{how}.")
    say(CONVENTION)
    for name, (letter, digits) in SYMBOLS.items():
        if not result.has(name) or name == "plane_strain" and result.has("stiffness"):
            continue
        tensor = _cleaned(result.tensors[name])
        numbers = [
            [
                digits_of(x, brackets.get(letter + min(a + b, b + a)))
                for b, x in zip(digits, row, strict=True)
            ]
            for a, row in zip(digits, tensor, strict=True)
        ]
        numbers, factor = _factored(numbers, np.abs(tensor).max())
        rows = [[letter + a, *row] for a, row in zip(digits, numbers, strict=True)]
        title = _TITLES[name]
        if name == "thermal_expansion" and result.has("plane_stress"):
            title = "Thermal expansion of a long prism (tensor shear)"
        show_table(title + factor, ["", *digits], rows)


def print_checks(comparisons: Sequence[Comparison], tolerance: float) -> None:
    rows = [
        [
            c.relation,
            c.quantity,
            f"{c.value:.7g}",
            f"{c.sign} {c.exact:.7g}",
            f"{c.error:.1e}",
            "holds" if c.holds(tolerance) else "OFF",
        ]
        for c in comparisons
    ]
    title = f"Exact relations and bounds that apply (OFF: by more than {tolerance:.0e})"
    show_table(title, ["relation", "quantity", "value", "must be", "error", ""], rows)


def print_local(local: LocalFields, all_peaks: Mapping[Hashable, Mapping[str, Array]]) -> None:
    components, invariants = [], []
    for label, peaks in list(all_peaks.items())[:MOST_ROWS]:
        mean = local.phase_averages[label]["stress"]
        components.append([str(label), "mean", *_five_digits(mean)])
        for end in ("min", "max"):
            components.append([str(label), end, *_five_digits(peaks[f"stress_{end}"])])
            values = np.append(peaks[f"principal_{end}"], peaks.get(f"von_mises_{end}", []))
            invariants.append([str(label), end, *_five_digits(values)])
    title = "Stress in each phase under [load] (peaks are sampled, not certified)"
    show_table(title, ["phase", "", *local.components], components)
    if len(local.components) == 6:
        title = "Peaks of the principal stresses and of von Mises"
        show_table(title, ["phase", "", "first", "second", "third", "von Mises"], invariants)
    else:
        title = "Peaks of the principal stresses in the plane"
        show_table(title, ["phase", "", "first", "second"], invariants)
    if len(all_peaks) > MOST_ROWS:
        say(f"... and {len(all_peaks) - MOST_ROWS:,} more phases, which --json has.")


def _five_digits(values: Array) -> list[str]:
    return [f"{x:.5g}" for x in _cleaned(values)]


def print_notes(result: Effective) -> None:
    """With the result, and also where the user looks if that goes to a file."""
    for note in result.notes:
        say(f"note: {note}")
        if not is_terminal() and (is_terminal(errors=True) or not result.converged):
            say(f"warning: {note}", errors=True)


def print_written(paths: Iterable[Path]) -> None:
    if names := [str(path) for path in paths]:
        say(f"\nWrote {', '.join(names)}.")

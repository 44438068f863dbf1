"""A result as named numbers, and as a page of text."""

from collections.abc import Sequence

import numpy as np

from exactcell.output.terminal import say, show_table
from moduli import Effective, LocalFields
from moduli.bracket import Interval
from moduli.errors import Array, listing
from moduli.voigt import CONVENTION, PLANAR_MODES, entries
from relations import Comparison

# Each tensor's letter, the indices of its rows, and its title.
_TENSORS = {
    "stiffness": ("C", "123456", "Stiffness"),
    "plane_strain": ("C", "126", "Plane-strain stiffness"),
    "plane_stress": ("Q", "126", "Plane-stress stiffness"),
    "thermal_expansion": ("alpha", "123", "Thermal expansion (tensor shear, no bracket)"),
    "conductivity": ("k", "123", "Conductivity"),
}


def _shown_tensors(result: Effective) -> list[str]:
    hidden = "plane_strain" if result.has("stiffness") else ""
    return [name for name in _TENSORS if result.has(name) and name != hidden]


def moduli(result: Effective) -> dict[str, float]:
    named = {name: getattr(result, name) for name in PLANAR_MODES}
    return named | (result.engineering_constants if result.has("stiffness") else {})


def quantities(result: Effective) -> dict[str, float]:
    """Every number of a result, by the name that its bracket has."""
    named = moduli(result)
    for name in _shown_tensors(result):
        letter, digits, _ = _TENSORS[name]
        named |= entries(letter, digits, result.tensors[name])
    return named


def digits_of(value: float, bracket: Interval | None) -> str:
    """Only the digits that the bracket supports, or eight where there is none."""
    return f"{value:.8g}" if bracket is None else bracket.rounded(value)


def _cleaned(tensor: Array) -> Array:
    """With the round-off taken out of entries that vanish."""
    return np.where(np.abs(tensor) < 1e-13 * np.abs(tensor).max(), 0.0, tensor)


def print_result(result: Effective) -> None:
    brackets = result.brackets
    how = f"; solver: {result.solver}; iterations: {result.iterations}" if result.solver else ""
    say(f"{result.method}{f': {result.unknowns:,} unknowns' if result.unknowns else ''}{how}.")
    if result.width is not None:
        say(f"Certified: the true tensors lie in a bracket of relative width {result.width:.1e}.")
    elif result.method == "FEM":
        say("Not certified: the error of the mesh is unknown. Set bounds = true under [solve].")
    shares = [f"{label}: {share:.6g}" for label, share in result.fractions.items()]
    say(f"Fractions: {listing(shares)}; holes: {result.holes:.6g}.")
    say(CONVENTION)
    for name in _shown_tensors(result):
        letter, digits, title = _TENSORS[name]
        tensor = _cleaned(result.tensors[name])
        rows = [
            [
                letter + a,
                *(
                    digits_of(x, brackets.get(letter + min(a + b, b + a)))
                    for b, x in zip(digits, row, strict=True)
                ),
            ]
            for a, row in zip(digits, tensor, strict=True)
        ]
        show_table(title, ["", *digits], rows)
    rows = [
        [name, digits_of(value, brackets.get(name)), str(brackets.get(name, ""))]
        for name, value in moduli(result).items()
    ]
    show_table("Moduli", ["", "value", "bracket" if brackets else ""], rows)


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


def print_local(local: LocalFields) -> None:
    rows = []
    for label, peaks in local.peaks.items():
        for name, values in (
            ("mean", local.phase_averages[label]["stress"]),
            ("peak", peaks["stress"]),
        ):
            rows.append([str(label), name, *(f"{x:.5g}" for x in _cleaned(values))])
    title = "Stress in each phase under [load] (peaks are sampled, not certified)"
    show_table(title, ["phase", "", *local.components], rows)


def print_notes(result: Effective) -> None:
    for note in result.notes:
        say(f"note: {note}", errors=True)

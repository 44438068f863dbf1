"""A material card for another solver, from one result, a series of them, or a Prony series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exactcell.output.cards import abaqus, ansys, lsdyna, nastran
from exactcell.output.cards.content import Content, is_diagonal, remarks_on
from moduli import Effective, InputError, Response, voigt
from moduli.errors import Array
from moduli.reduced.response import PronySeries

PROGRAMS = {
    "abaqus": "Abaqus",
    "calculix": "CalculiX",
    "ansys": "ANSYS APDL",
    "nastran": "Nastran",
    "ls-dyna": "LS-DYNA",
}
_WRITERS = {"ansys": ansys.card, "nastran": nastran.card, "ls-dyna": lsdyna.card}
_WORST_MISFIT = 0.05
_EXPLICIT_ALONE = (
    "Abaqus's manual gives *VISCOELASTIC with anisotropic elasticity for Abaqus/Explicit. Expect "
    "Abaqus/Standard to refuse this card."
)


def _text(content: Content, program: str) -> str:
    return "\n".join(_WRITERS.get(program, abaqus.card)(content, program)) + "\n"


def material_card(result: Effective, name: str, program: str = "abaqus") -> str:
    """The full stiffness, expansion and conductivity, in the axes of the cell."""
    return _text(Content([result], name, PROGRAMS[program]), program)


def card_against_temperature(
    results: Sequence[Effective],
    temperatures: Sequence[float],
    reference: float,
    name: str,
    program: str = "abaqus",
) -> str:
    """The same with a row for each temperature. Expansion is secant from the `reference`."""
    expands = results[0].has("thermal_expansion")
    remarks = [f"Expansion is secant, from {reference:g}."] if expands else []
    content = Content(results, name, PROGRAMS[program], list(temperatures), reference, remarks)
    return _text(content, program)


def card_remarks(results: Sequence[Effective], temperatures: Sequence[float] = ()) -> list[str]:
    """What to print beside the card of these results, as its comments have it. Often nothing."""
    return remarks_on(results, temperatures)


def check_viscoelastic(program: str) -> None:
    """Refuse a program for which there is no viscoelastic card."""
    if program not in ("abaqus", "ansys"):
        raise InputError(
            f"No viscoelastic card is written for {PROGRAMS[program]}: its elastic material does "
            "not relax. Choose abaqus or ansys, or take the series from the JSON file."
        )


def viscoelastic_card(
    response: Response, series: PronySeries, name: str, program: str, isotropic: bool = False
) -> tuple[str, list[str]]:
    """The card, and its remarks. With `isotropic` it holds the isotropic part, however far off.

    Abaqus and APDL relax shear and bulk moduli by scalars, so few composites fit them.
    """
    check_viscoelastic(program)
    glassy = series.long_term + series.terms.sum(axis=0)
    K, G = _isotropic_part(glassy)
    bulk, shear = (np.array(x) for x in zip(*map(_isotropic_part, series.terms), strict=True))
    terms = np.array([*map(voigt.isotropic_stiffness, bulk, shear)])
    averaged = PronySeries(voigt.isotropic_stiffness(K, G) - terms.sum(axis=0), series.times, terms)
    shares = np.einsum("ij,kji->k", np.linalg.inv(glassy), series.terms) / 6
    alike = PronySeries(
        (1 - shares.sum()) * glassy, series.times, np.multiply.outer(shares, glassy)
    )
    isotropic_misfit, alike_misfit = map(response.spectrum().misfit_of, (averaged, alike))
    is_isotropic = isotropic or isotropic_misfit <= alike_misfit
    misfit = isotropic_misfit if is_isotropic else alike_misfit
    if misfit > _WORST_MISFIT and not isotropic:
        raise InputError(
            f"{PROGRAMS[program]} relaxes an isotropic material's shear and bulk moduli, or all "
            "of a stiffness alike. This composite does neither: the nearest errs by "
            f"{misfit:.0%}. Add --isotropic for a card of its isotropic part, which errs by "
            f"{isotropic_misfit:.0%}. Or take the series of 6x6 terms from the JSON file, for a "
            "user material."
        )
    rows = (shear / G, bulk / K) if is_isotropic else (shares, shares)
    shifts: list[Any] = [m.relaxation.wlf for m in response.phases.values() if m.relaxation]
    wlf = shifts[0] if all(np.array_equal(own, shifts[0]) for own in shifts) else None
    remarks = [f"The Prony series is an estimate, within {misfit:.2%} of the composite's response."]
    if is_isotropic:
        remarks.append("The card holds the isotropic part of that response, as its Voigt average.")
    elif program == "abaqus":
        remarks.append(
            f"{_EXPLICIT_ALONE} For that, --isotropic writes the isotropic part, which errs by "
            f"{isotropic_misfit:.2%}."
        )
    if wlf is None and any(own is not None for own in shifts):
        remarks.append("The phases shift differently with temperature, which one WLF cannot hold.")
    content = Content(
        [replace(response.instantaneous, notes=response.notes)],
        name,
        PROGRAMS[program],
        remarks=remarks,
        prony=np.column_stack([*rows, series.times]).clip(0),
        isotropic=(9 * K * G / (3 * K + G), (3 * K - 2 * G) / (6 * K + 2 * G))
        if is_isotropic
        else None,
        wlf=None if wlf is None else wlf.tolist(),
    )
    return _text(content, program), remarks


def _isotropic_part(stiffness: Array) -> tuple[float, float]:
    bulk = stiffness[:3, :3].sum() / 9
    return bulk, (np.trace(stiffness[:3, :3]) - 3 * bulk + 2 * np.trace(stiffness[3:, 3:])) / 10


def depends_on_program(result: Effective) -> bool:
    names = [name for name in ("thermal_expansion", "conductivity") if result.has(name)]
    return not all(is_diagonal(result.tensors[name]) for name in names)

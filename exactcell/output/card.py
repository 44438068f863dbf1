"""A material card for another solver, from one result, a series of them, or a Prony series."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.output import files
from exactcell.output.cards import abaqus, ansys, lsdyna, nastran, sections
from exactcell.output.cards.content import (
    Content,
    card_remarks,
    inelastic_losses,
    is_diagonal,
    with_density,
)
from moduli import AccuracyWarning, Effective, InputError, Material, Plate, Response, voigt
from moduli.bracket import verdict
from moduli.errors import Array, one_of
from moduli.materials.scales import SmallerScale
from moduli.reduced.response import PronySeries

PROGRAMS = {
    "abaqus": "Abaqus",
    "calculix": "CalculiX",
    "ansys": "ANSYS APDL",
    "nastran": "Nastran",
    "ls-dyna": "LS-DYNA",
}
_WRITERS = {"ansys": ansys.card, "nastran": nastran.card, "ls-dyna": lsdyna.card}
FORMS = ("anisotropic", "engineering", "lamina")
_WORST_COUPLING = 0.02  # that an orthotropic form may drop
_MATERIAL = "a material"  # in place of a method
_WORST_MISFIT = 0.05
_EXPLICIT_ALONE = (
    "Abaqus's manual gives *VISCOELASTIC with anisotropic elasticity for Abaqus/Explicit. Expect "
    "Abaqus/Standard to refuse this card."
)


def write_card(
    result: Effective | Plate | Material,
    path: str | os.PathLike[str],
    program: str = "abaqus",
    *,
    form: str | None = None,
    name: str | None = None,
) -> None:
    """Write a material's card, or a plate's shell section. Under MPI, call it on one rank.

    Args:
        program: "abaqus", "calculix", "ansys", "nastran" or "ls-dyna".
        form: of a material, "anisotropic" (the default), "engineering" constants, or "lamina",
            which lays a 2D cell's fibres along 1. Of a plate, "general" or "composite".
        name: the material's, by default the file's.

    >>> write_card(ply, "ply.inp", form="lamina")  # doctest: +SKIP
    """
    path, program = Path(path), one_of("program", program, PROGRAMS)
    lost: list[str] = []
    if isinstance(result, Material):
        lost = inelastic_losses([result])
        result = _as_result(result, form)
    if isinstance(result, Plate):
        text, remarks = section_card(result, name or path.stem, program, form)
    elif isinstance(result, Effective):
        text, remarks = card_and_remarks(result, name or path.stem, program, form, lost)
    else:
        raise InputError(f"A {type(result).__name__} has no card. Give the result, then the path.")
    files.write_all({path: text})
    for remark in remarks:
        warnings.warn(remark, AccuracyWarning, stacklevel=2)


def _as_result(material: Material, form: str | None) -> Effective:
    if material.is_void:
        raise InputError("A void has no card.")
    is_lamina = one_of("form of a card", form or FORMS[0], FORMS) == "lamina"
    if is_lamina and material.fibre_axis and not material.is_rotated:
        material = material.with_axis(1)
    inner = material.smaller_scale or SmallerScale({})
    return Effective(
        material.tensors,
        method=_MATERIAL,
        density=material.density,
        dimensions=3,
        fibre_axis=material.fibre_axis or 3,
        units=inner.units,
        notes=inner.notes,
    )


def _text(content: Content, program: str) -> str:
    return "\n".join(_WRITERS.get(program, abaqus.card)(with_density(content), program)) + "\n"


def _in_form(result: Effective, form: str | None) -> tuple[Effective, str, list[str]]:
    """The result in the form's axes, the form, and what that drops."""
    form = one_of("form of a card", form or FORMS[0], FORMS)
    if result.has("plane_strain") and not result.has("stiffness"):
        raise InputError("A card needs the 6x6: no in_plane_only, no planar phases, and not RCM.")
    if form == "anisotropic":
        return result, form, []
    if (coupling := voigt.coupling_of(result.stiffness)) > _WORST_COUPLING:
        raise InputError(
            f'The form "{form}" is orthotropic, and this stiffness has couplings of {coupling:.1%} '
            'in its axes. Use the form "anisotropic".'
        )
    dropped = f"The form drops couplings of up to {100 * coupling:.2g} % from the compliance."
    if form == "lamina" and result.dimensions == 2:
        result = result.with_axis(1)
    return result, form, [dropped] if coupling > 1e-4 else []


def card_and_remarks(
    result: Effective,
    name: str,
    program: str = "abaqus",
    form: str | None = None,
    lost: Sequence[str] = (),
) -> tuple[str, list[str]]:
    """The stiffness, expansion, conductivity and density, and remarks on what the card lacks."""
    turned, form, dropped = _in_form(result, form)
    dropped += lost
    if (program, form) == ("nastran", "lamina"):
        dropped += nastran.mat8_losses([turned])
    is_renumbered = turned.fibre_axis != 3 and turned.method != _MATERIAL
    axes = [f"Axis {turned.fibre_axis} is the cell's z."] if is_renumbered else []
    content = Content([turned], name, PROGRAMS[program], remarks=[*dropped, *axes], form=form)
    return _text(content, program), [*card_remarks([result]), *dropped]


def section_card(plate: Plate, name: str, program: str, form: str | None) -> tuple[str, list[str]]:
    """A shell's section, and remarks on what it does not hold."""
    form = sections.form_of(program, form, bool(plate.plies))
    about = {
        key: getattr(plate, key) for key in ("method", "converged", "notes", "units", "density")
    }
    worth = "Not certified." if plate.width is None else verdict(plate.width, plate.geometry)
    content = with_density(
        Content([Effective({}, **about)], name, PROGRAMS[program], verdict=worth)
    )
    lines = sections.section(plate, content, program, form)
    return "\n".join(lines) + "\n", sections.losses(plate, program, form)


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
    if len({result.density for result in results}) > 1:
        remarks.append(f"The density is that at {temperatures[0]:g}.")
    content = Content(results, name, PROGRAMS[program], list(temperatures), reference, remarks)
    return _text(content, program)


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

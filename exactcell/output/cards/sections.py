"""A shell's section: a general one by its stiffness, or a composite one by its plies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactcell.output.cards import abaqus, nastran
from exactcell.output.cards.content import Content, fitting, inelastic_losses
from moduli import Effective, InputError, Plate, voigt
from moduli.errors import Array, one_of

_PROGRAMS = {
    "general": ("abaqus", "nastran", "ansys"),
    "composite": ("abaqus", "calculix", "nastran"),
}
FORMS = tuple(_PROGRAMS)
_AXES = "Axis 1 of the shell must be the plate's, and its normal must point up."


def form_of(program: str, form: str | None, is_laminate: bool) -> str:
    """That which was asked for, or the usual one. Refuses what the program does not have."""
    if form is None:
        form = "composite" if is_laminate and program in _PROGRAMS["composite"] else "general"
    form = one_of("form of a section", form, FORMS)
    if form == "composite" and not is_laminate:
        raise InputError('A composite section needs plies. Use the form "general".')
    if program not in _PROGRAMS[form]:
        raise InputError(f"A {form} section is written for {', '.join(_PROGRAMS[form])} alone.")
    return form


def losses(plate: Plate, program: str, form: str) -> list[str]:
    """What that section cannot hold."""
    lost = ["The eigenstrains are left out."] if "eigenstrain" in plate.free else []
    if form == "composite":
        plies = [ply.material for ply in plate.plies]
        lost += inelastic_losses(plies)
        return lost + (nastran.mat8_losses(plies) if program == "nastran" else [])
    if plate.transverse_shear is None:
        lost.append("There is no transverse shear stiffness. Put one in.")
    if program == "nastran":
        scale = np.sqrt(np.outer(np.diag(plate.A), np.diag(plate.D)))
        if (skew := np.abs((plate.B - plate.B.T) / 2 / scale).max()) > 1e-6:
            lost.append(f"B is made symmetric, which moves it by {skew:.1e} of the root of A D.")
        if "thermal_expansion" in plate.free and not _expands_flat(plate):
            lost.append("The expansion is left out, since the section couples or curls.")
    return lost


def _expands_flat(plate: Plate) -> bool:
    free, scale = plate.expansion, np.sqrt(np.outer(np.diag(plate.A), np.diag(plate.D)))
    curls = plate.thickness * np.abs(free[3:]).max() > 1e-4 * np.abs(free[:3]).max()
    return not curls and np.abs(plate.B / scale).max() < 1e-4


def section(plate: Plate, content: Content, program: str, form: str) -> list[str]:
    """The lines of the card. `content` has its head, and the factor on its density."""
    mark, width = {"nastran": ("$", 76), "ansys": ("!", 120)}.get(program, ("**", 120))
    head = content.comments(mark, "", *losses(plate, program, form), width=width)
    head.append(f"{mark} {_AXES}")
    if form == "composite":
        kinds = list({id(ply.material): ply.material for ply in plate.plies}.values())
        materials = [
            replace(
                content,
                results=[Effective(own.tensors, density=own.density, units=plate.units)],
                title=f"{content.name[:60]}_PLY{at}",
                form="lamina" if voigt.coupling_of(own.stiffness) < 1e-3 else "anisotropic",
            )
            for at, own in enumerate(kinds, 1)
        ]
        numbers = [[own is ply.material for own in kinds].index(True) for ply in plate.plies]
        if program == "nastran":
            return head + _pcomp(plate, materials, numbers)
        return head + _composite(plate, materials, numbers, program)
    mass = None if content.density is None else content.density * plate.thickness
    writer = {"abaqus": _general, "nastran": _pshell, "ansys": _gens}[program]
    return head + writer(plate, mass)


def _composite(
    plate: Plate, materials: Sequence[Content], numbers: Sequence[int], program: str
) -> list[str]:
    """CalculiX takes no angle in a layer, so each angle has its own axes."""
    lines = [line for own in materials for line in abaqus.material(own, program)]
    angles = list(dict.fromkeys(ply.degrees for ply in plate.plies))
    for at, angle in enumerate(np.radians(angles), 1):
        cos, sin = np.cos(angle).round(15), np.sin(angle).round(15)
        lines += [
            f"*ORIENTATION, NAME=PLY_AXES{at}",
            *abaqus.data_lines([cos, sin, 0, -sin, cos, 0]),
        ]
        lines += ["3, 0."] if program == "abaqus" else []
    offset = f", OFFSET={plate.offset / plate.thickness:.12g}" if plate.offset else ""
    lines.append(f"*SHELL SECTION, ELSET=PLATE, COMPOSITE{offset}")
    points = "3" if program == "abaqus" else ""
    for ply, number in zip(plate.plies, numbers, strict=True):
        axes = f"PLY_AXES{angles.index(ply.degrees) + 1}"
        lines.append(f"{ply.thickness:.12e},{points},{materials[number].name},{axes}")
    return lines


def _general(plate: Plate, mass: float | None) -> list[str]:
    density = "" if mass is None else f", DENSITY={mass:.12e}"
    lines = ["*ORIENTATION, NAME=PLATE_AXES", "1., 0., 0., 0., 1., 0.", "3, 0."]
    lines.append(f"*SHELL GENERAL SECTION, ELSET=PLATE, ORIENTATION=PLATE_AXES{density}")
    lines += abaqus.data_lines(plate.abd[np.tril_indices(6)].tolist())
    if "thermal_expansion" in plate.free:
        lines += [*abaqus.data_lines(plate.thermal_resultants.tolist()), "1., 1."]
    if (shear := plate.transverse_shear) is not None:
        lines += [
            "*TRANSVERSE SHEAR STIFFNESS",
            *abaqus.data_lines(shear[[0, 1, 0], [0, 1, 1]].tolist()),
        ]
    return lines


def _gens(plate: Plate, mass: float | None) -> list[str]:
    def command(name: str, values: Sequence[float | None]) -> str:
        return ",".join([name, *("" if x is None else fitting(x, 20) for x in values)])

    def by_columns(matrix: Array) -> list[float]:
        return matrix.T[np.triu_indices(len(matrix))].tolist()

    lines = ["SECTYPE,1,GENS", command("SSPA", by_columns(plate.A))]
    lines.append(command("SSPB", [*by_columns(plate.B), None, *plate.B[np.triu_indices(3, 1)]]))
    lines.append(command("SSPD", by_columns(plate.D)))
    if plate.transverse_shear is not None:
        lines.append(command("SSPE", by_columns(plate.transverse_shear)))
    if "thermal_expansion" in plate.free:
        forces, moments = plate.thermal_resultants.reshape(2, 3).tolist()
        lines += [command("SSMT", forces), command("SSBT", moments)]
    return lines + ([] if mass is None else [command("SSPM", [mass])])


def _pshell(plate: Plate, mass: float | None) -> list[str]:
    """Nastran's curvatures have the other sign, and so has its coupling."""
    thickness, shear = plate.thickness, plate.transverse_shear

    def mat2(number: int, matrix: Array, *further: float | None) -> list[str]:
        return nastran.entry("MAT2", [number, *matrix[np.triu_indices(3)].tolist(), *further])

    expansion = []
    if "thermal_expansion" in plate.free and _expands_flat(plate):
        expansion = plate.expansion[:3].tolist()
    faces = [side * thickness / 2 - plate.offset for side in (-1, 1)]
    fields = [1, 1, thickness, 2, 1.0, None if shear is None else 3, 1.0, None, *faces, 4]
    lines = nastran.entry("PSHELL", fields)
    lines += mat2(1, plate.A / thickness, None if mass is None else mass / thickness, *expansion)
    lines += mat2(2, 12 * plate.D / thickness**3)
    if shear is not None:
        (first, both), (_, second) = (shear / thickness).tolist()
        lines += nastran.entry("MAT2", [3, first, both, None, second])
    return lines + mat2(4, -(plate.B + plate.B.T) / 2 / thickness**2)


def _pcomp(plate: Plate, materials: Sequence[Content], numbers: Sequence[int]) -> list[str]:
    if any(own.form != "lamina" for own in materials):
        raise InputError('MAT8 needs plies that are orthotropic. Use the form "general".')
    fields: list[nastran.Field] = [1, -plate.thickness / 2 - plate.offset, *[None] * 6]
    for ply, number in zip(plate.plies, numbers, strict=True):
        fields += [number + 1, ply.thickness, ply.degrees, "YES"]
    lines = [line for at, own in enumerate(materials, 1) for line in nastran.mat8(own, at)]
    return nastran.entry("PCOMP", fields) + lines

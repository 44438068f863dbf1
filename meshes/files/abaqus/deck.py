"""A deck as one mesh, whose sections give the labels."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.abaqus.assembly import Assembly
from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.constraints import with_constraints
from meshes.files.abaqus.materials import distribution_of, fibre_axis, material_table, orientation
from meshes.files.abaqus.model import Model
from meshes.files.abaqus.shells import facing, shell_axes
from meshes.files.elements import Elements, as_sheet, labels_from_sets, lines_left_out
from meshes.files.request import Request
from meshes.fitted.plane.importing import in_plane, plane_axes
from meshes.fitted.volume.node_orders import ABAQUS
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend
from moduli.rotations import IDENTITY

_SHEET = re.compile("CPS|S|M3D|DS")  # plane stress, shells and membranes
_SHELL = re.compile("S|M3D|DS")


@dataclass(frozen=True)
class _Section:
    """The set's and the material's names are in lower case."""

    scope: str
    set: str
    material: str
    turn: tuple[float, ...] | None
    thickness: float
    is_oriented: bool


def read_abaqus(path: Path, request: Request) -> Elements:
    model = Model(path)
    assembly = Assembly(model)
    if not assembly.count:
        raise InputError("The deck has no plane or solid elements (such as CPE4 or C3D8).")
    plane = _plane_of_shells(assembly)
    index, labels, legend = _by_sections(assembly, plane) or _by_sets(assembly)
    lines = sum((scope.lines for scope in assembly.scopes.values()), Counter[str]())
    if assembly.is_volume:
        lines += Counter(shells=sum(len(r) for s in assembly.scopes.values() for r in s.elements))
    elif assembly.rotations is not None:
        raise InputError("An *ORIENTATION by *DISTRIBUTION is for solids. Give each a section.")
    notes = lines_left_out(lines.total(), lines)
    if model.instances and model.unplaced:
        notes.append(f"Part {listing(map(repr, model.unplaced))} has no instance, and is left out.")
    if not assembly.is_volume and (sheets := sorted(filter(_SHEET.match, model.kinds))):
        legend = as_sheet(legend, listing(sheets))
        if prisms := sorted(kind for kind in model.kinds if kind.startswith("CPE")):
            notes.append(
                f"Its {listing(prisms)} elements are in plane strain, but a cell cannot be part "
                "sheet and part prism. With plane_stress, they are taken as a sheet too."
            )
    names = np.array([str(label) for label in labels])[index] if labels != [0] else index
    mesh = Elements(
        np.concatenate(assembly.points),
        assembly.blocks,
        names,
        legend=legend.noting(*notes),
        is_volume=assembly.is_volume,
        rotations=assembly.rotations,
        node_order=ABAQUS,
        account=model.account,
    )
    mesh = with_constraints(mesh, assembly)
    if plane is not None and legend.turns:  # which are in the axes of that plane already
        points, legend = in_plane(mesh.points, plane, mesh.legend)
        mesh = replace(mesh, points=points, legend=legend)
    return mesh


def _plane_of_shells(assembly: Assembly) -> Array | None:
    """The cell's axes, if it has flat shells or membranes."""
    if assembly.is_volume or not any(map(_SHELL.match, assembly.model.kinds)):
        return None
    used = np.concatenate([block.ravel() for block in assembly.blocks])
    return plane_axes(np.concatenate(assembly.points)[used])


def _by_sets(assembly: Assembly) -> tuple[Array, list[Hashable], Legend]:
    model = assembly.model
    pieces: dict[str, list[Array]] = {}
    for key, scope in assembly.scopes.items():
        for name, members in scope.sets.items():
            if name and len(places := assembly.places(key, members)):
                pieces.setdefault(model.spelling[name], []).append(places)
    # The user's own sets come before those that Gmsh names by itself.
    own = [name for name in pieces if not re.fullmatch(r"surface\d+", name, re.I)] or pieces
    return labels_from_sets(assembly.count, {name: np.concatenate(pieces[name]) for name in own})


def _turn(
    assembly: Assembly, key: str, places: Array, section: Card, plane: Array | None
) -> tuple[float, ...] | None:
    """A section's axes, unless each element has its own. Those of a part turn with its instance."""
    model, scope = assembly.model, assembly.scopes[key]
    if assembly.rotations is not None:
        assembly.rotations[places] = IDENTITY
    card, turn = None, np.eye(3)
    if name := section.options.get("orientation"):
        owner = scope if name.casefold() in scope.orientations else model.top
        if name.casefold() not in owner.orientations:
            raise InputError(f"A section uses the orientation {name!r}, which is not defined.")
        card = owner.orientations[name.casefold()]
        model.take(card, "name", "system", "definition")
        if distribution_of(card):
            assembly.distribute(key, places, owner, card)
            return None
        turn = np.matmul(owner.turn, orientation(card))
    is_shell = section.keyword != "solidsection" or all(map(_SHELL.match, model.kinds))
    if plane is not None and is_shell:
        normal = plane[:, 2]
        laws = model.materials.get(section.options.get("material", "").casefold(), [])
        # An orthotropic material is the same from either side.
        if any(law.options.get("type", "").lower().startswith("ani") for law in laws):
            normal = facing(assembly, places, normal, section.option("elset"))
        turn = np.matmul(plane.T, shell_axes(normal, card, turn))
    elif plane is not None and plane[2, 2] != 1:
        raise InputError("Its plane elements do not lie in the x-y plane. Make them all shells.")
    return None if np.allclose(turn, np.eye(3), rtol=0, atol=1e-14) else tuple(turn.ravel() + 0.0)


def _by_sections(
    assembly: Assembly, plane: Array | None
) -> tuple[Array, list[Hashable], Legend] | None:
    model, sections = assembly.model, list[_Section]()
    section_of, covered = np.full(assembly.count, -1), 0
    for key, scope in sorted(assembly.scopes.items(), key=lambda item: not item[0]):
        for card in scope.sections:
            name = card.option("elset")
            material = card.options.get("material", "")
            places = assembly.places(key, model.members(scope, name))
            if len(places):
                covered += int((section_of[places] >= 0).sum())
                section_of[places] = len(sections)
                axes = card.options.get("orientation", "")
                turn = _turn(assembly, key, places, card, plane)
                thickness = float(np.append(card.table(1), 0)[0]) or 1.0
                for word in (name, material):
                    model.spelling.setdefault(word.casefold(), word)
                sections.append(
                    _Section(
                        scope.name,
                        name.casefold(),
                        material.casefold(),
                        turn,
                        thickness,
                        bool(axes),
                    )
                )
    if not sections:
        return None
    used, index = np.unique(section_of, return_inverse=True)
    labels, legend = _legend(model, [sections[i] for i in used if i >= 0])
    notes = []
    if covered:
        notes.append(f"{covered:,} elements have two sections. The later one counts.")
    if not assembly.is_volume and len({sections[i].thickness for i in used if i >= 0}) > 1:
        notes.append("The sections differ in thickness. All were taken as equally thick.")
    if used[0] < 0:
        notes.append(f"{(section_of < 0).sum():,} elements have no section. They have the label 0.")
        labels = ["0", *labels]
    return index, labels, legend.noting(*notes)


def _legend(model: Model, sections: list[_Section]) -> tuple[list[Hashable], Legend]:
    """A label for each section: its set's name, or INSTANCE.SET where that would be ambiguous."""
    variants: dict[str, set[tuple[object, ...]]] = {}
    for section in sections:
        variants.setdefault(section.set, set()).add((section.material, section.turn))
    labels: list[Hashable] = []
    groups: dict[str, list[Hashable]] = {}
    by_material: dict[str, list[Hashable]] = {}
    rotations: dict[Hashable, Array] = {}
    for section in sections:
        label = name = model.spelling[section.set]
        if len(variants[section.set]) > 1:
            label = f"{section.scope or 'Assembly'}.{name}"
            if len({material for material, _ in variants[section.set]}) == 1:
                groups.setdefault(name, []).append(label)
        labels.append(label)
        by_material.setdefault(section.material, []).append(label)
        if section.turn:
            rotations[label] = np.reshape(section.turn, (3, 3))

    notes = []
    oriented = {label for label, own in zip(labels, sections, strict=True) if own.is_oriented}
    if stated := [repr(label) for label in rotations if label in oriented]:
        notes.append(
            f"*ORIENTATION turns the material of {listing(stated)}: give its constants in its own "
            "axes."
        )
    if by_default := [repr(label) for label in rotations if label not in oriented]:
        notes.append(
            f"The material of {listing(by_default)} has a shell's default axes: 1 along x, or "
            "along z where x is the normal, and 3 along the normal. Give its constants in those."
        )
    tables: dict[str, Any] = {}
    is_sheet = all(map(_SHEET.match, model.kinds))
    fibre_axes: dict[Hashable, int] = {}
    for material, members in by_material.items():
        name = model.spelling[material]
        members = list(dict.fromkeys(members))
        table = material_table(name, model.materials.get(material, []), model.account, is_sheet)
        fibre_axes |= {label: fibre_axis(table) for label in members if label in oriented}
        # A set of another material may bear this one's name.
        taken = (
            any(s.set == material and s.material != material for s in sections)
            if material in variants
            else not name
        )
        if not taken:
            groups[name] = members
        tables |= dict.fromkeys(map(str, members) if taken else [name], table)
    named: dict[Hashable, tuple[Hashable, ...]] = {
        k: tuple(dict.fromkeys(v)) for k, v in groups.items()
    }
    return labels, Legend(tuple(notes), named, rotations, {"phases": tables}, fibre_axes=fibre_axes)

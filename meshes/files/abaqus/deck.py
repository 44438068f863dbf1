"""A deck as one mesh, whose sections give the labels."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.materials import distribution_of, material_table, orientation
from meshes.files.abaqus.model import Members, Model, Scope
from meshes.files.elements import Elements, labels_from_sets, lines_left_out, positions
from meshes.files.request import Request
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend
from moduli.rotations import IDENTITY, from_matrices


@dataclass(frozen=True)
class _Section:
    """The set's and the material's names are in lower case."""

    scope: str
    set: str
    material: str
    turn: tuple[float, ...] | None
    thickness: float


class _Assembly:
    """The elements of all instances in one list, and the way from their numbers to that."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scopes = {"": model.top, **(model.instances or model.parts)}
        self.points, self.blocks, self.count = [np.zeros((0, 3))], [], 0
        self._numbers: dict[str, tuple[Array, Array]] = {}  # sorted, and their places
        self.is_volume = any(scope.volumes for scope in self.scopes.values())
        self.rotations: Array | None = None  # [element, 4], if a distribution gives any
        before = 0
        for key, scope in self.scopes.items():
            elements = scope.volumes if self.is_volume else scope.elements
            numbers = np.concatenate([np.zeros(0, int), *(rows[:, 0] for rows in elements)])
            order = positions(numbers, np.sort(numbers), "element")
            self._numbers[key] = numbers[order], self.count + order
            if elements:
                nodes = np.concatenate([np.zeros((0, 4)), *scope.nodes])
                wanted = np.concatenate([rows[:, 1:].ravel() for rows in elements])
                found = before + positions(nodes[:, 0].astype(np.int64), wanted, "node")
                ends = np.cumsum([rows[:, 1:].size for rows in elements])
                for rows, flat in zip(elements, np.split(found, ends), strict=False):
                    self.blocks.append(flat.reshape(len(rows), -1))
                self.points.append(scope.shift + nodes[:, 1:] @ scope.turn.T)
                before = before + len(nodes)
                self.count = self.count + len(numbers)

    def places(self, key: str, members: Members) -> Array:
        """Where the cell's elements among `members` stand. Sets may hold other numbers too."""
        found = [np.zeros(0, dtype=int)]
        for instance, wanted in members:
            if (instance or key) not in self._numbers:
                raise InputError(
                    f"A set refers to the instance {instance!r}, which is not defined."
                )
            numbers, places = self._numbers[instance or key]
            if isinstance(wanted, range):
                span = slice(*np.searchsorted(numbers, [wanted.start, wanted.stop]))
                self.model.spend(len(numbers[span]))
                found.append(places[span][(numbers[span] - wanted.start) % wanted.step == 0])
            elif len(numbers):
                self.model.spend(len(wanted))
                at = np.searchsorted(numbers, wanted) % len(numbers)
                found.append(places[at[numbers[at] == wanted]])
        return np.concatenate(found)

    def distribute(self, key: str, places: Array, owner: Scope, card: Card) -> None:
        """Give the elements at `places` the axes of an *ORIENTATION with a distribution."""
        name = distribution_of(card)
        source = owner.distributions.get(name) or self.model.top.distributions.get(name)
        if source is None or source.options.get("location", "element").lower() != "element":
            raise InputError(f"The deck has no *DISTRIBUTION {name!r} on elements. Add it.")
        if re.search(r"^\s*[^\W\d]", source.text, re.M):
            raise InputError(f"*DISTRIBUTION {name!r} names sets. Give a line for each element.")
        head, _, rest = source.text.strip().partition("\n")
        if head.startswith(","):  # the default row names no element
            head = f"0{head}"
        table = replace(source, text=f"{head}\n{rest}").table(7)
        points = np.full((self.count, 6), np.nan)
        points[:] = table[0, 1:] if len(table) and not table[0, 0] else np.nan  # the default
        numbers, at = self._numbers[key]
        row = np.searchsorted(numbers, table[:, 0]) % max(len(numbers), 1)
        if len(numbers):
            points[at[row[numbers[row] == table[:, 0]]]] = table[numbers[row] == table[:, 0], 1:]
        if np.isnan(points[places]).any():
            raise InputError(f"*DISTRIBUTION {name!r} leaves elements out, and has no default.")
        if self.rotations is None:
            self.rotations = np.tile(IDENTITY, (self.count, 1))
        self.rotations[places] = from_matrices(owner.turn @ orientation(card, points[places]))


def read_abaqus(path: Path, request: Request) -> Elements:
    model = Model(path)
    assembly = _Assembly(model)
    if not assembly.count:
        raise InputError("The deck has no plane or solid elements (such as CPE4 or C3D8).")
    index, labels, legend = _by_sections(assembly) or _by_sets(assembly)
    lines = sum((scope.lines for scope in assembly.scopes.values()), Counter[str]())
    if assembly.is_volume:
        lines += Counter(shells=sum(len(r) for s in assembly.scopes.values() for r in s.elements))
    elif assembly.rotations is not None:
        raise InputError("An *ORIENTATION by *DISTRIBUTION is for solids. Give each a section.")
    notes = lines_left_out(lines.total(), lines)
    if model.instances and model.unplaced:
        notes.append(f"Part {listing(map(repr, model.unplaced))} has no instance, and is left out.")
    if model.constraints:
        notes.append(
            f"{listing(model.constraints)} is not used. Elements are bonded wherever their nodes "
            "meet, and `boundary` sets the conditions on the cell's edges."
        )
    if not assembly.is_volume and any(kind.startswith("CPS") for kind in model.kinds):
        legend = replace(legend, suggested={**legend.suggested, "solve": {"plane_stress": True}})
        notes.append(
            "CPS elements suggest plane stress. The 6x6 is that of a long prism; for a thin "
            "sheet, set plane_stress and read that tensor."
        )
    names = np.array([str(label) for label in labels])[index] if labels != [0] else index
    points = np.concatenate(assembly.points)
    legend = legend.noting(*notes)
    return Elements(
        points, assembly.blocks, names, {}, legend, assembly.is_volume, {}, assembly.rotations
    )


def _by_sets(assembly: _Assembly) -> tuple[Array, list[Hashable], Legend]:
    model = assembly.model
    pieces: dict[str, list[Array]] = {}
    for key, scope in assembly.scopes.items():
        for name, members in scope.sets.items():
            if name and len(places := assembly.places(key, members)):
                pieces.setdefault(model.spelling[name], []).append(places)
    # The user's own sets come before those that Gmsh names by itself.
    own = [name for name in pieces if not re.fullmatch(r"surface\d+", name, re.I)] or pieces
    return labels_from_sets(assembly.count, {name: np.concatenate(pieces[name]) for name in own})


def _turn(assembly: _Assembly, key: str, places: Array, name: str) -> tuple[float, ...] | None:
    """A section's axes, unless each element has its own. Those of a part turn with its instance."""
    model, scope = assembly.model, assembly.scopes[key]
    if assembly.rotations is not None:
        assembly.rotations[places] = IDENTITY
    if not name:
        return None
    owner = scope if name.casefold() in scope.orientations else model.top
    if name.casefold() not in owner.orientations:
        raise InputError(f"A section uses the orientation {name!r}, which is not defined.")
    if distribution_of(card := owner.orientations[name.casefold()]):
        assembly.distribute(key, places, owner, card)
        return None
    turn = owner.turn @ orientation(card)
    return None if np.allclose(turn, np.eye(3), rtol=0, atol=1e-14) else tuple(turn.ravel() + 0.0)


def _by_sections(assembly: _Assembly) -> tuple[Array, list[Hashable], Legend] | None:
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
                turn = _turn(assembly, key, places, card.options.get("orientation", ""))
                thickness = float(np.append(card.table(1), 0)[0]) or 1.0
                for word in (name, material):
                    model.spelling.setdefault(word.casefold(), word)
                sections.append(
                    _Section(scope.name, name.casefold(), material.casefold(), turn, thickness)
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
    if rotations:
        notes.append(
            f"*ORIENTATION turns the material of {listing(map(repr, rotations))}: give its "
            "constants in its own axes."
        )
    tables: dict[str, Any] = {}
    for material, members in by_material.items():
        name = model.spelling[material]
        members = list(dict.fromkeys(members))
        table, remarks = material_table(name, model.materials.get(material, []))
        notes += remarks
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
    return labels, Legend(tuple(notes), named, rotations, {"phases": tables})

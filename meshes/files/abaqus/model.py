"""Follow a deck's keywords into its parts, instances and materials."""

import re
from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from meshes.files.abaqus.cards import Card, Cards
from meshes.files.abaqus.keywords import KEYWORD, MATERIAL, PARAMETER, STEP_KEYWORD, is_of_the_model
from meshes.files.abaqus.materials import axes_through
from meshes.files.account import Account
from meshes.files.elements import MAX_ELEMENTS, unsupported
from moduli.errors import Array, InputError

_SURFACE = re.compile(r"(?:CPEG|CPE|CPS|DC2D|DCC2D|M3D|SFM3D|DS|STRI|S)([34689])5?[A-Z]*5?")
_VOLUME = re.compile(r"(?:DC|C)3D(4|10|8|20|27|6|15|5)[A-Z]*")
_LINE = re.compile(r"T[23]D|B[23]|PIPE|R2D|RB2D|MASS|ROTARYI|SPRING|DASHPOT|CONN|DC1D|DCOUP|GAP")
_MAX_MEMBERS = 10 * MAX_ELEMENTS  # of all sets together
_LEAST_MEMBERS = 1000  # charged for each piece of a set
_SECTIONS = ("solidsection", "shellsection", "membranesection")
_CONSTRAINTS = (
    *("tie", "contact", "contactpair", "equation", "mpc", "rigidbody"),
    *("coupling", "kinematiccoupling", "distributingcoupling"),
)
# Element numbers, and the instance that they belong to if that is not the set's own scope.
Members = list[tuple[str, Array | range]]


@dataclass
class Scope:
    """A part, an instance of one, or the top level: each has its own numbers and names."""

    name: str
    nodes: list[Array] = field(default_factory=list)  # rows of number, x, y, z
    elements: list[Array] = field(default_factory=list)  # rows of number and nodes
    lines: Counter[str] = field(default_factory=Counter)
    sets: dict[str, Members] = field(default_factory=dict)
    sections: list[Card] = field(default_factory=list)
    orientations: dict[str, Card] = field(default_factory=dict)
    volumes: list[Array] = field(default_factory=list)  # as `elements`, which are surfaces
    distributions: dict[str, Card] = field(default_factory=dict)
    node_sets: dict[str, list[Card]] = field(default_factory=dict)
    surfaces: dict[str, Card] = field(default_factory=dict)
    constraints: list[Card] = field(default_factory=list)
    turn: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))  # after the turn

    def copy(self, name: str) -> "Scope":
        other = Scope(**{own.name: copy(getattr(self, own.name)) for own in fields(self)})
        other.name = name
        other.sets = {key: list(members) for key, members in self.sets.items()}
        other.node_sets = {key: list(cards) for key, cards in self.node_sets.items()}
        return other


class Model:
    """All that a deck says. Dictionaries go by names in lower case; `spelling` has the user's."""

    def __init__(self, path: Path) -> None:
        self.top = self._scope = Scope("")
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self.materials: dict[str, list[Card]] = {}
        self.interface_laws: dict[str, Card] = {}  # by *SURFACE INTERACTION
        self.spelling: dict[str, str] = {}
        self.kinds: set[str] = set()
        self.account = Account()
        self.unplaced: dict[str, None] = {}
        self._system, self._spent, self._placed = (np.eye(3), np.zeros(3)), 0, 0
        self._follow(Cards(path))

    def _follow(self, cards: Cards) -> None:
        actions = {
            **{"part": self._part, "instance": self._instance, "system": self._set_system},
            **{"node": self._nodes, "element": self._elements, "elset": self._set},
            **dict.fromkeys(("endpart", "endinstance", "endassembly"), self._leave),
            **dict.fromkeys(_SECTIONS, self._section),
            **{"orientation": self._orientation, "distribution": self._distribution},
            **{"assembly": self._assembly, "nset": self._node_set, "surface": self._surface},
            **dict.fromkeys(_CONSTRAINTS, self._constraint),
        }
        material: list[Card] | None = None
        in_step, interaction = False, ""
        for card in cards:
            if card.keyword == "surfaceinteraction":
                interaction = card.options.get("name", "").casefold()
            elif card.keyword in ("gapconductance", "cohesivebehavior"):
                self.interface_laws[interaction] = card
            if card.keyword in actions:
                if card.keyword not in ("nset", "surface", *_CONSTRAINTS):
                    material = None
                actions[card.keyword](card)
            elif card.keyword == "material":
                self.take(card, "name")
                self.account.holds(MATERIAL, [card.option("name")])
                material = self.materials[self._key(card.option("name"))] = []
            elif card.keyword in ("step", "endstep"):
                material, in_step = None, card.keyword == "step"
            elif material is not None and not is_of_the_model(card.spelling):
                material.append(card)  # it enters the account with its material
            else:
                kind = STEP_KEYWORD if in_step else KEYWORD
                self.account.holds(kind, [card.spelling])
                if not kind.is_harmless(card.spelling):
                    self.account.check()

    def take(self, card: Card, *known: str) -> None:
        """Enter the parameters of a card that is applied, with those that its reader knows."""
        others = [f"{card.spelling}, {name.upper()}" for name in card.options if name not in known]
        self.account.holds(PARAMETER, others)
        if not all(map(PARAMETER.is_harmless, others)):
            self.account.check()

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.casefold(), name)
        return name.casefold()

    def spend(self, members: int, least: int = _LEAST_MEMBERS) -> None:
        self._spent += max(members, least)
        if self._spent > _MAX_MEMBERS:
            raise InputError(f"The deck's sets are past the limit of {_MAX_MEMBERS:,} members.")

    def _assembly(self, card: Card) -> None:
        self.take(card, "name")
        self._leave(card)

    def _leave(self, card: Card) -> None:
        self._scope, self._system = self.top, (np.eye(3), np.zeros(3))

    def _enter(self, card: Card, scopes: dict[str, Scope], scope: Scope) -> None:
        self._leave(card)
        if scopes.setdefault(scope.name.casefold(), scope) is not scope:
            raise InputError(f"{card.spelling} {scope.name!r} is defined twice. Rename one.")
        self._scope = scope

    def _part(self, card: Card) -> None:
        self.take(card, "name")
        self._enter(card, self.parts, Scope(card.option("name")))
        self.unplaced[self._scope.name] = None

    def _instance(self, card: Card) -> None:
        self.take(card, "name", "part")
        if (part := self.parts.get(card.option("part").casefold())) is None:
            raise InputError(
                f"The deck has no part {card.option('part')!r} to make an instance of."
            )
        self.unplaced.pop(part.name, None)
        self._count(sum(map(len, part.elements + part.volumes)), sum(map(len, part.nodes)))
        self.spend(_LEAST_MEMBERS * sum(map(len, part.sets.values())))
        scope = part.copy(card.option("name"))
        rows = card.rows()
        if rows and len(rows[0]) <= 3:
            scope.shift = np.array((rows.pop(0) + [0.0] * 3)[:3])
        if rows:  # a turn about the line from a to b, after the shift
            a, b, (degrees,) = np.split(np.array((rows.pop(0) + [0.0] * 7)[:7]), [3, 6])
            if rows or degrees and not np.linalg.norm(b - a) > 0:
                raise InputError(f"Instance {scope.name!r} has no valid position. Mend its lines.")
            axis = (b - a) / (np.linalg.norm(b - a) or 1)
            turn = Rotation.from_rotvec(np.radians(degrees) * axis).as_matrix()
            scope.turn = np.where(np.abs(turn) < 1e-15, 0.0, turn)
            scope.shift = a + scope.turn @ (scope.shift - a)
        self._enter(card, self.instances, scope)

    def _count(self, elements: int, nodes: int) -> None:
        self._placed += max(elements, nodes // 9)
        if self._placed > MAX_ELEMENTS:
            raise InputError(
                f"The deck's instances are past the limit of {MAX_ELEMENTS:,} elements."
            )

    def _set_system(self, card: Card) -> None:
        self.take(card)
        rows = card.rows()
        table = np.pad(card.table(6), ((0, 2), (0, 0)))
        origin = table[0, :3]
        along = table[0, 3:] - table[0, :3]
        in_plane = table[1, :3] - table[0, :3]
        if len(rows) > 1:
            self._system = axes_through(along, in_plane, card), origin
        elif rows and len(rows[0]) > 3:  # the z axis stays
            along[2] = 0
            self._system = axes_through(along, np.cross([0, 0, 1], along), card), origin
        else:
            self._system = np.eye(3), origin

    def _nodes(self, card: Card) -> None:
        self.take(card, "nset", "system")
        self._node_set(card)
        table = card.table(4)
        system = card.options.get("system", "R").upper()
        if system == "C":
            radius, angle = table[:, 1].copy(), np.radians(table[:, 2])
            table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
        elif system != "R":
            raise InputError(f"*NODE with SYSTEM={system} is not supported. Give x, y and z.")
        axes, origin = self._system
        table[:, 1:] = origin + table[:, 1:] @ axes.T
        self._scope.nodes.append(table)

    def _elements(self, card: Card) -> None:
        self.take(card, "type", "elset")
        kind = card.option("type").upper()
        members = self._scope.sets.setdefault(self._key(card.options.get("elset", "")), [])
        if _LINE.match(kind):
            self._scope.lines[kind] += len(card.text.strip().splitlines())
        elif found := _SURFACE.fullmatch(kind) or _VOLUME.fullmatch(kind):
            words, size = card.integers(), 1 + int(found[1])
            lines = re.sub(r",[ \t]*\n", " ", card.text).strip().count("\n") + 1
            # An element of over 15 nodes takes two lines, which need not end in a comma.
            lines_each = 2 if size > 16 else 1
            most = len(words) // size * lines_each + card.text.count("\n\n")
            if not len(words):
                most += 1  # an empty card counts as one line
            if len(words) % size or lines > most:
                raise InputError(f"Some {kind} element does not have {size - 1} nodes. Mend it.")
            if len(words):
                own = self._scope.volumes if found.re is _VOLUME else self._scope.elements
                own.append(words.reshape(-1, size))
                members.append(("", words[::size]))
                self.kinds.add(kind)
        elif "AX" in kind:
            raise InputError(
                f"{kind} is axisymmetric, and a cell is plane. Use CPE or CPS elements."
            )
        else:
            raise unsupported(kind)

    def _set(self, card: Card) -> None:
        self.take(card, "elset", "generate", "instance")
        instance = card.options.get("instance", "").casefold()
        members: Members = []
        if "generate" in card.options:
            for first, last, step in card.table(3).tolist():
                members.append((instance, range(int(first), int(last) + 1, int(step) or 1)))
        elif not re.search(r"[^\d\s,]", card.text):
            members.append((instance, card.integers()))
        else:
            words = card.words()
            members.append(
                (instance, np.array([w for w in words if w.isdecimal()], dtype=np.int64))
            )
            for word in words:
                members += [] if word.isdecimal() else self.members(self._scope, word, instance)
        self._scope.sets.setdefault(self._key(card.option("elset")), []).extend(members)

    def members(self, scope: Scope, name: str, instance: str = "") -> Members:
        """A set by its name, or a set or an element as INSTANCE.NAME."""
        name = name.casefold()
        if not instance and name not in scope.sets:
            instance, _, name = name.removeprefix("assembly.").rpartition(".")
        if instance and name.isdecimal():
            return [(instance, np.array([int(name)]))]
        owner = self.instances.get(instance) if instance else scope
        if owner is None or name not in owner.sets:
            raise InputError(f"The deck uses the element set {name!r}, which it does not define.")
        self.spend(_LEAST_MEMBERS * len(owner.sets[name]))
        return [(inner or instance, numbers) for inner, numbers in owner.sets[name]]

    def _section(self, card: Card) -> None:
        self.take(card, "elset", "material", "orientation")
        self._scope.sections.append(card)

    def _node_set(self, card: Card) -> None:
        if name := card.options.get("nset"):
            self._scope.node_sets.setdefault(name.casefold(), []).append(card)

    def _surface(self, card: Card) -> None:
        self._scope.surfaces[card.options.get("name", "").casefold()] = card

    def _constraint(self, card: Card) -> None:
        self._scope.constraints.append(card)

    def _distribution(self, card: Card) -> None:
        self._scope.distributions[card.options.get("name", "").casefold()] = card

    def _orientation(self, card: Card) -> None:
        self._scope.orientations[card.option("name").casefold()] = card

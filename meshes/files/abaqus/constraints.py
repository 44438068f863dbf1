"""A deck's ties, contacts and constraints, with the nodes and the surfaces that they name."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from meshes.files.abaqus.assembly import Assembly
from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.keywords import KEYWORD
from meshes.files.abaqus.ties import Tie, tied
from meshes.files.elements import Elements
from meshes.files.mesh_formats.joints import Joint, account_for_joints
from meshes.fitted.volume.importing import CORNERS
from moduli.errors import Array, InputError

# The corners of the faces S1, S2 and so on of a solid.
_FACES = {
    4: "012 031 132 230",
    5: "0123 041 142 243 340",
    6: "012 345 0143 1254 2035",
    8: "0123 4567 0154 1265 2376 3047",
}
# The last five say how the nodes are tied, and leave it a bond.
_OF_A_TIE = (
    *("name", "positiontolerance"),
    *("adjust", "type", "norotation", "nothickness", "constraintratio"),
)
_DEEPEST = 32  # sets within sets


def with_constraints(mesh: Elements, assembly: Assembly) -> Elements:
    """The mesh with its ties bonded and its other constraints noted, or else a refusal."""
    names, joints, ties = _Names(assembly), list[Joint](), list[Tie]()
    bound: dict[str, list[Array]] = {}  # by keyword, since a periodic deck has thousands of cards
    for key, scope in assembly.scopes.items():
        for card in scope.constraints:
            title = " ".join([card.spelling, *filter(None, [card.options.get("name")])])
            if card.keyword == "tie":
                assembly.model.take(card, *_OF_A_TIE)
            if card.keyword == "tie" or "tied" in card.options:
                _check_perfect(card, assembly)
                joints.append(Joint(card.spelling, title, "tie"))
                if not mesh.is_volume:
                    ties += names.ties(key, card, title)
            elif card.keyword in ("contact", "contactpair"):
                joints.append(Joint(card.spelling, title, "contact"))
            else:
                bound.setdefault(card.spelling, []).extend(names.bound_by(key, card))
    joints += [Joint(part, part, "constraint", _joined(nodes)) for part, nodes in bound.items()]
    mesh, notes = tied(mesh, ties)
    account_for_joints(mesh, KEYWORD, joints, bonded=[tie.part for tie in ties if notes])
    return replace(mesh, legend=mesh.legend.noting(*notes))


def _check_perfect(tie: Card, assembly: Assembly) -> None:
    """Refuse a tied contact whose interface has a resistance or a compliance of its own."""
    name = tie.options.get("interaction", "")
    if name and (law := assembly.model.interface_laws.get(name.casefold())):
        raise InputError(
            f"{law.spelling} of the interaction {name!r} makes the interface of {tie.spelling} "
            "imperfect, and is not applied: phases are perfectly bonded. Mesh the interface as a "
            "thin phase, or remove that keyword."
        )


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, dtype=int), *arrays])


class _Names:
    """From a deck's names to the mesh's points. Reference points are none of those."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self._starts = np.cumsum([0, *map(len, assembly.blocks)])

    def bound_by(self, key: str, card: Card) -> Iterator[Array]:
        lines = card.lines()
        words = [card.options.get(name, "") for name in ("pinnset", "tienset")]
        if card.keyword == "equation":  # terms of a node, a direction and a factor
            words += [word for line in lines if len(line) > 1 for word in line[::3]]
        elif card.keyword == "mpc":
            words += [word for line in lines for word in line[1:]]
        else:
            words += [line[0] for line in lines]
        yield from (self.nodes(key, word) for word in words if word)
        if surface := card.options.get("surface"):
            yield from (facets.ravel() for facets in self.surface(key, surface))
        is_rigid = card.keyword == "rigidbody" and "elset" in card.options
        if is_rigid and len(self._elements(key, card.option("elset"))):
            raise InputError(
                f"*RIGID BODY makes the elements of {card.option('elset')!r} rigid, and is not "
                "applied. Remove it, and give that phase a very high modulus."
            )

    def ties(self, key: str, card: Card, title: str) -> list[Tie]:
        """Those between the edges of plane elements."""
        tolerance = card.options.get("positiontolerance")
        found = []
        for line in card.lines():
            sides = [[f for f in self.surface(key, name) if f.shape[1] == 2] for name in line[:2]]
            if len(sides) == 2 and all(sides):
                secondary, main = map(np.concatenate, sides)
                reach = float(tolerance.lower().replace("d", "e")) if tolerance else None
                found.append(Tie(card.spelling, title, secondary, main, reach))
        return found

    def _scoped(self, key: str, name: str) -> tuple[str, str]:
        """The instance and the name within it."""
        name = name.casefold().removeprefix("assembly.")
        instance, _, rest = name.rpartition(".")
        return (instance, rest) if instance and instance in self.assembly.scopes else (key, name)

    def nodes(self, key: str, name: str, depth: int = 0) -> Array:
        """The points of a node's number or of a node set."""
        key, name = self._scoped(key, name)
        if name.isdecimal():
            return self.assembly.points_of(key, np.array([int(name)]))
        scope, found = self.assembly.scopes.get(key), []
        for card in scope.node_sets.get(name, []) if scope and depth < _DEEPEST else []:
            self.assembly.model.spend(len(card.text), least=1)
            own = card.options.get("instance", key).casefold()
            if card.keyword == "node":
                found.append(self.assembly.points_of(own, card.table(1)[:, 0]))
                continue
            self.assembly.model.take(card, "nset", "instance", "generate", "elset")
            if "elset" in card.options:
                found += [rows.ravel() for rows in self._rows(own, card.option("elset"))]
            elif "generate" in card.options:
                for first, last, step in card.table(3).tolist():
                    span = range(int(first), int(last) + 1, int(step) or 1)
                    found.append(self.assembly.points_of(own, span))
            else:
                words = card.words()
                numbers = np.array([word for word in words if word.isdecimal()], dtype=np.int64)
                found.append(self.assembly.points_of(own, numbers))
                inner = {word.casefold() for word in words if not word.isdecimal()} - {name}
                found += [self.nodes(own, word, depth + 1) for word in inner]
        return np.unique(_joined(found))

    def _elements(self, key: str, name: str) -> Array:
        if name.isdecimal():
            return self.assembly.places(key, [("", np.array([int(name)]))])
        members = self.assembly.model.members(self.assembly.scopes[key], name)
        return self.assembly.places(key, members)

    def _rows(self, key: str, name: str) -> Iterator[Array]:
        """The points [element, node] of an element set, for each block that has some of it."""
        places = self._elements(key, name)
        for start, block in zip(self._starts, self.assembly.blocks, strict=False):
            if len(own := places[(start <= places) & (places < start + len(block))]):
                yield block[own - start]

    def surface(self, key: str, name: str) -> list[Array]:
        """Blocks [facet, corner] of points. A surface of nodes has one corner to a facet."""
        key, name = self._scoped(key, name)
        if (card := self.assembly.scopes[key].surfaces.get(name)) is None:
            return []
        self.assembly.model.take(card, "name", "type", "trim")
        kind = card.options.get("type", "element").lower()
        if kind == "node":
            return [self.nodes(key, line[0])[:, None] for line in card.lines()]
        if kind != "element" or "combine" in card.options or "crop" in card.options:
            return []
        found = []
        for members, face, *_ in (line + [""] for line in card.lines()):
            for rows in self._rows(key, members):
                if corners := self._face(rows.shape[1], face.upper()):
                    found.append(rows[:, corners])
        return found

    def _face(self, nodes: int, name: str) -> list[int]:
        """The corners of a face such as S2, or of a shell's edge such as E2."""
        if self.assembly.is_volume:
            faces = _FACES[CORNERS[nodes]].split()
        else:
            faces = ["01", "12", "20"] if nodes in (3, 6) else ["01", "12", "23", "30"]
        by_name = {f"{letter}{n}": face for n, face in enumerate(faces, 1) for letter in "SE"}
        return [int(corner) for corner in by_name.get(name, "")]

"""A deck's instances as one list of elements and one of points."""

import re
from dataclasses import replace

import numpy as np

from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.materials import distribution_of, orientation
from meshes.files.abaqus.model import Members, Model, Scope
from meshes.files.elements import positions
from moduli.errors import Array, InputError
from moduli.rotations import IDENTITY, from_matrices


class Assembly:
    """The elements of all instances in one list, and the way from their numbers to that."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scopes = {"": model.top, **(model.instances or model.parts)}
        self.points, self.blocks, self.count = [np.zeros((0, 3))], [], 0
        self._numbers: dict[str, tuple[Array, Array]] = {}  # sorted, and their places
        self._nodes: dict[str, tuple[Array, Array]] = {}  # the same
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
                rising = np.argsort(nodes[:, 0])
                self._nodes[key] = nodes[rising, 0].astype(np.int64), before + rising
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
            self.model.spend(
                min(len(wanted), len(numbers)) if isinstance(wanted, range) else len(wanted)
            )
            found.append(_among(numbers, places, wanted))
        return np.concatenate(found)

    def points_of(self, key: str, wanted: Array | range) -> Array:
        """Where an instance's nodes stand among the points, less those that it does not have."""
        if key not in self._nodes:
            return np.zeros(0, dtype=int)
        return _among(*self._nodes[key], wanted)

    def distribute(self, key: str, places: Array, owner: Scope, card: Card) -> None:
        """Give the elements at `places` the axes of an *ORIENTATION with a distribution."""
        name = distribution_of(card)
        source = owner.distributions.get(name) or self.model.top.distributions.get(name)
        if source is None or source.options.get("location", "element").lower() != "element":
            raise InputError(f"The deck has no *DISTRIBUTION {name!r} on elements. Add it.")
        self.model.take(source, "name", "location", "table")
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


def _among(numbers: Array, places: Array, wanted: Array | range) -> Array:
    """The places of the `wanted` that are among the rising `numbers`."""
    if isinstance(wanted, range):
        span = slice(*np.searchsorted(numbers, [wanted.start, wanted.stop]))
        return places[span][(numbers[span] - wanted.start) % wanted.step == 0]
    if not len(numbers):
        return places
    at = np.searchsorted(numbers, wanted) % len(numbers)
    return places[at[numbers[at] == wanted]]

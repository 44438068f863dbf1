"""What a mesh reader returns, and the rules that turn sets and arrays into labels."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from meshes.files.account import Account
from meshes.fitted.volume.node_orders import NodeOrder
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend

MAX_ELEMENTS = 20_000_000
_LABEL_NAME = re.compile(
    r"gmshphysical|(cell)?(phase|label|material|tag|region|subdomain|marker|entity)s?(ids?)?|yarnindex"
)


@dataclass(frozen=True)
class Elements:
    """Points, blocks of elements, a label for each element, and names for labels.

    Elements are all surfaces, or all volumes. They may have `vectors[name][element, number]`, and
    `rotations[element, 4]` that the file applies to their materials. `conventions` says what some
    vectors mean as orientations, and `node_order` is that of the solids' middle nodes. The
    `account` is settled once, after labels and orientations have taken their arrays.
    """

    points: Array
    blocks: list[Array]
    labels: Array
    names: Mapping[Hashable, str] = field(default_factory=dict)
    legend: Legend = Legend()
    is_volume: bool = False
    vectors: Mapping[str, Array] = field(default_factory=dict)
    rotations: Array | None = None
    conventions: Mapping[str, str] = field(default_factory=dict)
    node_order: NodeOrder | None = None
    account: Account = field(default_factory=Account)

    def labels_of(self, tags: list[Hashable]) -> tuple[list[Hashable], dict[Hashable, Hashable]]:
        """Each tag's label, and the aliases. Two groups of one name stay apart, by their tags."""
        aliases: dict[Hashable, Hashable] = {x: self.names[x] for x in tags if x in self.names}
        labels = [aliases.get(tag, tag) for tag in tags]
        return (labels, aliases) if len(set(labels)) == len(labels) else (tags, {})


def unsupported(kind: object) -> InputError:
    return InputError(
        f"Elements of type {kind} are not supported. Use linear or quadratic elements of "
        "the usual shapes."
    )


def lines_left_out(count: int, kinds: Iterable[str]) -> list[str]:
    note = f"{count:,} line or point elements ({listing(kinds)}) were left out, and carry nothing."
    return [note] if count else []


def as_sheet(legend: Legend, kinds: str) -> Legend:
    """The legend of a flat mesh of shells, membranes or other elements in plane stress."""
    return replace(legend, suggested={**legend.suggested, "solve": {"plane_stress": True}}).noting(
        f"{kinds} elements make it a thin sheet, in plane stress. The 6x6 is that of a long prism; "
        "for the sheet, set plane_stress and read that tensor."
    )


def positions(numbers: Array, wanted: Array, what: str) -> Array:
    """Where each of `wanted` stands in `numbers`, which may have gaps and any order."""
    order = np.argsort(numbers)
    ordered = numbers[order]
    if len(repeated := ordered[1:][np.diff(ordered) == 0]):
        raise InputError(f"The file defines {what} {repeated[0]} twice. Number each one once.")
    at = np.minimum(np.searchsorted(ordered, wanted), len(numbers) - 1)
    if (lacking := wanted[ordered[at] != wanted] if len(numbers) else wanted.ravel()).size:
        raise InputError(f"The file refers to {what} {lacking[0]}, which it does not define.")
    return order[at]


def distinct_elements(blocks: Sequence[Array]) -> tuple[list[Array], Array]:
    """Each element once, in a block for each size, and where each given element went."""
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    distinct: list[Array] = []
    number = np.zeros(len(sizes), dtype=int)
    for size in np.unique(sizes):
        rows = np.concatenate([block for block in blocks if block.shape[1] == size])
        keys = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64).view(f"V{8 * size}")
        _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        in_file_order = np.argsort(first)
        number[sizes == size] = sum(map(len, distinct)) + np.argsort(in_file_order)[inverse]
        distinct.append(rows[first[in_file_order]])
    return distinct, number


def labels_from_sets(
    count: int, sets: Mapping[Hashable, Array]
) -> tuple[Array, list[Hashable], Legend]:
    """An index into a list of labels for each element, from sets that may overlap.

    A set is a phase if it is one of several that part the elements among them. Where there are
    several such partings, labels are their common pieces and each set becomes a group of labels.
    """
    sets = {name: members for name, members in sets.items() if len(members)}
    whole = [name for name, members in sets.items() if len(np.unique(members)) == count]
    names = [name for name in sets if name not in whole]
    notes = []
    while True:
        piece, holds = _pieces(count, [sets[name] for name in names])
        fits = _complemented(holds)
        if fits.all():
            break
        if not fits.any():
            raise InputError(
                f"Some elements are in several of the groups {listing(map(repr, names))}. Put "
                "each in the one group of its phase."
            )
        notes += [repr(name) for name, fit in zip(names, fits, strict=True) if not fit]
        names = [name for name, fit in zip(names, fits, strict=True) if fit]
    legend = Legend()
    if notes:
        legend = legend.noting(f"The sets {listing(notes)} overlap others, and are no phases.")

    pieces_in = np.asarray(holds.sum(axis=1)).ravel()
    labels: list[Hashable] = []
    for owners in holds.T.tolil().rows:
        exact = [names[owner] for owner in owners if pieces_in[owner] == 1]
        shared = "&".join(str(names[owner]) for owner in owners)
        labels.append(exact[0] if exact else shared or (whole[0] if whole else 0))
        if not owners and names and not whole:
            legend = legend.noting("Some elements are in no group. They have the label 0.")
    groups = {
        name: tuple(labels[i] for i in row)
        for name, row in zip(names, holds.tolil().rows, strict=True)
        if [labels[i] for i in row] != [name]
    }
    return piece, labels, Legend(legend.notes, groups)


def _pieces(count: int, sets: Sequence[Array]) -> tuple[Array, sparse.csr_matrix]:
    """Number the elements by the sets that they are in. Also gives [set, piece] membership."""
    piece, fresh = np.zeros(count, dtype=np.int64), 1
    for members in sets:
        old, local = np.unique(piece[members], return_inverse=True)
        piece[members], fresh = fresh + local, fresh + len(old)
    piece = np.unique(piece, return_inverse=True)[1]
    rows = [np.unique(piece[members]) for members in sets]
    columns = np.concatenate([np.zeros(0, int), *rows])
    starts = np.cumsum([0, *map(len, rows)])
    shape = len(sets), piece.max() + 1
    return piece, sparse.csr_matrix((np.ones(len(columns), int), columns, starts), shape)


def _complemented(holds: sparse.csr_matrix) -> Array:
    """Whether the sets that do not overlap each set cover all that lies outside it."""
    overlaps = (holds @ holds.T).astype(bool).astype(int)
    reached = (overlaps @ holds).tocoo()  # [set, piece]: how many of its neighbours hold the piece
    only_those = reached.data == np.asarray(holds.sum(axis=0)).ravel()[reached.col]
    trapped = np.bincount(reached.row[only_those], minlength=holds.shape[0])
    return trapped == np.asarray(holds.sum(axis=1)).ravel()


def names_labels(name: str) -> bool:
    """Whether an array of that name usually holds labels."""
    return bool(_LABEL_NAME.fullmatch(re.sub(r"[\W_]", "", name.lower())))

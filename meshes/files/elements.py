"""What a mesh reader returns, and the rule that turns sets of elements into labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from moduli.errors import Array, InputError


@dataclass(frozen=True)
class Elements:
    """Points, blocks of surface elements, a label for each element, and names for labels."""

    points: Array
    blocks: list[Array]
    labels: Array
    names: Mapping[Hashable, str] = field(default_factory=dict)


def labels_from_sets(count: int, sets: Mapping[int, Array], names: Mapping[Hashable, str]) -> Array:
    """The tag of each element's set, or 0. A set that only unites others is passed over."""
    labels = np.full(count, -1)
    for tag, members in sorted(sets.items(), key=lambda item: len(item[1])):
        taken = labels[members] >= 0
        if taken.any() and not taken.all():
            if len(members) == count:  # "all elements": what no other set claims is its own
                labels[labels < 0] = tag
                continue
            other = int(labels[members][taken][0])
            raise InputError(
                f"Some elements are in both group {names.get(tag, tag)!r} and group "
                f"{names.get(other, other)!r}. Put each in the one group of its phase."
            )
        labels[members[~taken]] = tag
    return np.maximum(labels, 0)


def positions(numbers: Array, wanted: Array, what: str) -> Array:
    """Where each of `wanted` stands in `numbers`, which may have gaps and any order."""
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers, wanted, sorter=order) % len(numbers)]
    if (lacking := wanted[numbers[found] != wanted]).size:
        raise InputError(f"The file refers to {what} {lacking[0]}, which it does not define.")
    return found

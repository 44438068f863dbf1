"""The order in which each format lists the middle nodes of its quadratic solids.

All formats put the corners first, and count them alike. A middle node is named here by the corners
around it: two for an edge, four for a face, and eight for the centre of a brick.
"""

from collections.abc import Mapping

NodeOrder = Mapping[int, str]  # by the number of corners

_TETRAHEDRON = "01 12 02 03 13 23"
_PYRAMID = "01 12 23 03 04 14 24 34 0123"
_WEDGE_FACES = "0134 1245 0235"
_TOP_BEFORE_SIDES = "01 12 23 03 45 56 67 47 04 15 26 37"
_SIDES_BEFORE_TOP = "01 12 23 03 04 15 26 37 45 56 67 47"

GMSH: NodeOrder = {
    4: "01 12 02 03 23 13",
    5: "01 03 04 12 14 23 24 34 0123",
    6: "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    8: "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}
VTK: NodeOrder = {  # and XDMF
    4: _TETRAHEDRON,
    5: _PYRAMID,
    6: f"01 12 02 34 45 35 03 14 25 {_WEDGE_FACES}",
    8: f"{_TOP_BEFORE_SIDES} 0347 1256 0145 2367 0123 4567 01234567",
}
ABAQUS: NodeOrder = {**VTK, 8: f"{_TOP_BEFORE_SIDES} 01234567 0123 4567 0145 1256 2367 0347"}
MEDIT: NodeOrder = {**VTK, 8: f"{_TOP_BEFORE_SIDES} 0123 4567 0145 1256 2367 0347 01234567"}
PATRAN: NodeOrder = {  # Nastran and Exodus
    **VTK,
    6: f"01 12 02 03 14 25 34 45 35 {_WEDGE_FACES}",
    8: f"{_SIDES_BEFORE_TOP} 01234567 0123 4567 0347 1256 0145 2367",
}


def middle_nodes(order: NodeOrder, corners: int, nodes: int) -> list[tuple[int, ...]]:
    """The corners around each middle node of an element with so many corners and nodes."""
    names = order[corners].split()[: nodes - corners]
    return [tuple(map(int, name)) for name in names]

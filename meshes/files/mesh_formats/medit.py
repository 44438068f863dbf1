"""Medit's meshes, as text or binary. meshio has none of their quadratic elements."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import Elements
from meshes.files.request import Request
from meshes.files.text import read_text
from meshes.fitted.volume.node_orders import MEDIT
from moduli.errors import Array, InputError, one_of

KEYWORD = PartKind(
    "keyword",
    # Marks on the boundary, and guides for a mesher.
    harmless=r"MeshVersionFormatted|Identifier|Geometry|Edges(P\d)?|Corners|Ridges|Required\w+"
    r"|Normal\w*|Tangent\w*|AngleOfCornerBound|SubDomainFrom\w+|\w+OnGeometric\w+|BoundingBox",
    decisive=((r"\w*(Sol|Fault)\w*", ""), (".*", "the elements")),
    remedy="Save the mesh with linear or quadratic elements alone, or as .msh or .vtu.",
)
_SURFACES = {"Triangles": 3, "TrianglesP2": 6, "Quadrilaterals": 4, "QuadrilateralsQ2": 9}
_VOLUMES = {"Tetrahedra": 4, "TetrahedraP2": 10, "Prisms": 6, "PrismsP2": 18, "Pyramids": 5}
_VOLUMES |= {"PyramidsP2": 14, "Hexahedra": 8, "Hexaedra": 8, "HexahedraQ2": 27}
_NODES = _SURFACES | _VOLUMES
# The numbers of keywords in a binary file, as in libMeshb.
_CODES = {
    **{3: "Dimension", 4: "Vertices", 5: "Edges", 6: "Triangles", 7: "Quadrilaterals"},
    **{8: "Tetrahedra", 9: "Prisms", 10: "Hexahedra", 13: "Corners", 14: "Ridges"},
    **{15: "RequiredVertices", 16: "RequiredEdges", 17: "RequiredTriangles"},
    **{18: "RequiredQuadrilaterals", 19: "TangentAtEdgeVertices", 20: "NormalAtVertices"},
    **{21: "NormalAtTriangleVertices", 22: "NormalAtQuadrilateralVertices", 24: "TrianglesP2"},
    **{25: "EdgesP2", 27: "QuadrilateralsQ2", 30: "TetrahedraP2", 33: "HexahedraQ2"},
    **{49: "Pyramids", 50: "BoundingBox", 54: "End", 59: "Tangents", 60: "Normals"},
    **{61: "TangentAtVertices", 62: "SolAtVertices", 86: "PrismsP2", 87: "PyramidsP2"},
}
# Each keyword, with its rows if it is one that we read. A row ends in a reference.
Tables = Iterator[tuple[str, Array | None]]


def read_medit(path: Path, request: Request) -> Elements:
    """Labels are the elements' references. Those of vertices and facets mark boundaries."""
    one_of("field", request.field or "medit:ref", ["medit:ref"])
    is_binary = path.suffix.lower() == ".meshb"
    found = list(_binary(path.read_bytes()) if is_binary else _text(read_text(path)))
    account = Account()
    account.holds(KEYWORD, (name for name, _ in found))
    account.applied(KEYWORD, "Dimension", "Vertices", "End", *_NODES)
    account.check()
    tables = [(name, rows) for name, rows in found if rows is not None and len(rows)]
    points = [rows[:, :-1] for name, rows in tables if name == "Vertices"]
    if len(points) != 1:
        raise InputError("It must hold one list of Vertices. Export the mesh again.")
    volumes = [rows for name, rows in tables if name in _VOLUMES]
    elements = volumes or [rows for name, rows in tables if name in _SURFACES]
    blocks = [rows[:, :-1] - 1 for rows in elements]
    labels = np.concatenate([np.zeros(0, int), *(rows[:, -1] for rows in elements)])
    return Elements(
        points[0], blocks, labels, is_volume=bool(volumes), node_order=MEDIT, account=account
    )


def _text(text: str) -> Tables:
    text = re.sub(r"#.*", "", text)
    text = re.sub(r"(?m)^\s*(Identifier|Geometry)\b\s*.*", r"\1", text)  # a line of words follows
    _, *pieces = re.split(r"(?<!\S)([A-Za-z]\w{2,})(?!\S)", text)
    if pieces[:1] != ["MeshVersionFormatted"]:
        raise InputError(
            "Of files named .mesh, only Medit's are supported, which start with "
            "MeshVersionFormatted. Save it as .vtu or .msh."
        )
    dimension = 3
    for name, body in zip(pieces[::2], pieces[1::2], strict=True):
        if name == "Dimension":
            dimension = int(body)
        if name != "Vertices" and name not in _NODES:
            yield name, None
            continue
        count, *words = body.split()
        columns = 1 + _NODES.get(name, dimension)
        if name == "Hexahedra" and len(words) in (21 * int(count), 28 * int(count)) and words:
            raise InputError(
                "Its Hexahedra have middle nodes, as Gmsh writes them and Medit's format does not "
                "allow. Save it as .msh."
            )
        if len(words) != int(count) * columns:
            raise EOFError(f"{name} does not have {count} rows of {columns} numbers")
        yield name, np.array(words, float if name == "Vertices" else np.int64).reshape(-1, columns)


def _binary(data: bytes) -> Tables:
    order = "<" if data[0] == 1 else ">"
    mark, version = np.frombuffer(data, f"{order}i4", 2).tolist()
    if mark != 1 or version not in (1, 2, 3, 4):
        raise InputError("It is no binary Medit file of versions 1 to 4. Save it as text.")
    real = f"{order}f{4 if version == 1 else 8}"
    whole = f"{order}i{8 if version == 4 else 4}"
    head = np.dtype(f"{order}i4,{order}i{8 if version > 2 else 4}")  # a code, and the next's place
    at, dimension = 8, 3
    while True:
        if at + 4 > len(data):
            raise EOFError("it stops before its End")
        code = int(np.frombuffer(data, f"{order}i4", 1, at)[0])
        if (name := _CODES.get(code, f"number {code}")) == "End":
            return
        following, body = int(np.frombuffer(data, head, 1, at)[0][1]), at + head.itemsize
        rows = None
        if name == "Dimension":
            dimension, following = int(np.frombuffer(data, f"{order}i4", 1, body)[0]), body + 4
        elif name == "Vertices" or name in _NODES:
            entries = (whole, _NODES[name]) if name in _NODES else (real, dimension)
            row = np.dtype([("entries", *entries), ("reference", whole)])
            count, start = int(np.frombuffer(data, whole, 1, body)[0]), body + int(whole[-1])
            following = start + count * row.itemsize
            if not start <= following <= len(data):
                raise EOFError(f"{name} is cut short")
            table = np.frombuffer(data, row, count, start)
            rows = np.column_stack([table["entries"], table["reference"]])
        if following <= at:
            raise EOFError(f"{name} does not say where it ends")
        yield name, rows
        at = following

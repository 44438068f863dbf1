"""Any cell in any encoding comes back; additions never change it unsaid; damage never crashes."""

import faulthandler
import itertools
import os
import re
import sys
import tracemalloc

import meshio
import numpy as np
import pytest
from volume_writers import VOLUME_WRITERS, deck, ebsd, tesr
from writers import PATTERN, WRITERS, as_grid

from meshes import read
from moduli import InputError

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))
# Text that our own parsers read: where to add something, and what.
ADDITIONS = {
    "cae.abq": (
        r"^(?=\*[A-Z])",
        [
            "*Mystery\n1, 2\n",
            "*Ncopy, shift\n",
            "*Element, type=U7\n99, 1, 2, 3\n",
            "*Element, type=T2D2\n99, 1, 2\n",
            "*Nmap, nset=A\n",
            "*Element, type=COH2D4\n99, 1, 2, 8, 7\n",
        ],
    ),
    "False.msh": (
        r"^(?=\$(Nodes|Elements))",
        [
            "$Mystery\n1\n$EndMystery\n",
            "$Elements\n1\n99 20 2 1 1 1 2 3 4 5 6 7 8 9\n$EndElements\n",
            "stray\n",
        ],
    ),
    "pieces.vtu": (r"(?=<(Cells|Points)>)|(?<= )9(?=[ \n]9)", ["<Polys/>", "6", "1"]),
    "XML.xdmf": (
        r"(?=<(Topology|Geometry|Attribute) )",
        ["<Mystery/>", '<Grid GridType="Subset"/>', '<Set Name="a"/>'],
    ),
    "gmsh-0.bdf": (
        r"^(?=CQUAD4|GRID)",
        ["CSHEAR,99,1,1,2,8,7\n", "CROD,99,1,1,2\n", "GRDSET,,7\n", "INCLUDE 'more.bdf'\n"],
    ),
    "False.vtk": (r"(?<=^9\n)9(?=\n9)|^(?=CELL_DATA)", ["6", "1", "MYSTERY 1\n"]),
}
FUZZED = [
    *(name for name in ADDITIONS if name != "False.vtk"),
    "flat.inp",
    "gmsh-2.2-1-data.msh",
    "gmsh-2.2-0-data.msh",
    "lz4.vtu",
    "ascii-tags.xdmf",
    "a.bdf",
    "a.mesh",
    "grid.csv",
    "points.csv",
    "packed.txt",
]
FUZZED_VOLUMES = {
    name: VOLUME_WRITERS[name]
    for name in (
        *("ascii.am", "rle.am", "zip.am", "a.tesr", "binary.tesr", "rectilinear.vtr", "turned.vti"),
        *("bricks.inp", "bricks.bdf", "a.vtk", "a.nrrd", "a.mha"),
    )
} | {
    "oriented.ang": lambda path, labels: ebsd(path, labels[0], labels.T / 3),
    "oriented.ctf": lambda path, labels: ebsd(path, labels[0], labels.T / 3),
    "oriented.tesr": lambda path, labels: tesr(path, labels, "2.2", "rodrigues", np.eye(2, 3)),
    "oriented.inp": lambda path, labels: deck(path, labels, np.tile([1, 1, 0, 0, 1, 2], (48, 1))),
    "a.stl": lambda path, _: meshio.write_points_cells(
        path, np.eye(4, 3), [("triangle", list(itertools.combinations(range(4), 3)))]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_random_cell_comes_back_from_every_encoding(name, tmp_path):
    for seed in range(2):
        random = np.random.default_rng([seed, len(name)])
        grid = random.integers(1, 3, random.integers(4, 9, 2), dtype=np.uint8)
        WRITERS[name](tmp_path / name, grid)
        assert as_grid(read(tmp_path / name), grid.shape).tolist() == grid.tolist()


@pytest.mark.parametrize("name", ADDITIONS)
def test_unknown_content_is_refused_or_noted(name, tmp_path):
    path, random = tmp_path / name, np.random.default_rng(0)
    WRITERS[name](path, PATTERN)
    text, notes = path.read_text(), read(path).notes
    pattern, additions = ADDITIONS[name]
    places = list(re.finditer(pattern, text, re.M))
    for _ in range(20):
        place, addition = places[random.integers(len(places))], random.choice(additions)
        path.write_text(text[: place.start()] + addition + text[place.end() :])
        try:
            cell = read(path)
        except InputError:
            continue
        assert set(cell.notes) - set(notes) or (as_grid(cell, PATTERN.shape) == PATTERN).all()


@pytest.mark.parametrize("count", [1, 999999999999])
def test_a_metaimage_of_absurd_dimension_is_refused_before_itk_sees_it(tmp_path, count):
    (path := tmp_path / "a.mha").write_text(f"NDims = {count}\nElementDataFile = LOCAL\n")
    with pytest.raises(InputError, match="NDims"):
        read(path)


def damaged(data, random):
    lines = data.splitlines(keepends=True)
    for _ in range(random.integers(1, 4)):
        i, j = random.integers(len(lines), size=2)
        how = random.integers(5)
        if how == 0:
            lines[i] = lines[i][: random.integers(len(lines[i]) + 1)]
        elif how == 1:
            lines[i] *= random.integers(2, 5)
        elif how == 2:
            lines[i], lines[j] = lines[j], lines[i]
        elif how == 3 and (words := list(re.finditer(rb"[\w.]+", lines[i]))):
            word = words[random.integers(len(words))]
            other = random.choice(
                [b"-1", b"0", b"999999999999", b"1e400", b"nan", b"", b"x", b"2.5"]
            )
            lines[i] = lines[i][: word.start()] + other + lines[i][word.end() :]
        elif random.random() < 0.3:
            lines = lines[: i + 1]
    return b"".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FUZZED, *FUZZED_VOLUMES])
def test_a_damaged_file_ends_in_a_cell_or_a_refusal(name, tmp_path):
    path, random, refused = tmp_path / name, np.random.default_rng(1), 0
    if name in FUZZED_VOLUMES:
        FUZZED_VOLUMES[name](path, random.integers(1, 3, (3, 4, 4), dtype=np.uint8))
    else:
        WRITERS[name](path, PATTERN)
    keys = {"voxels": 8} if ".stl" in name else {"orientations": True} if "oriented" in name else {}
    data = path.read_bytes()
    tracemalloc.start()
    try:
        for _ in range(ROUNDS // 10 if name == "a.vtk" else ROUNDS):  # a process for each
            path.write_bytes(damaged(data, random))
            faulthandler.dump_traceback_later(30, exit=True, file=sys.__stderr__)
            try:
                assert 0 < sum(read(path, **keys).fractions.values()) < 1 + 1e-5
            except InputError:
                refused += 1
        assert refused and tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        faulthandler.cancel_dump_traceback_later()
        tracemalloc.stop()

"""Plates: lamination theory, published sections, and brackets on every back end."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import CRYSTAL, distance, expects, is_below, iso, python

from exactcell import (
    Box,
    Disk,
    Geometry,
    InputError,
    Material,
    PixelGrid,
    Plate,
    Polygon,
    disk_array,
    from_arrays,
    laminate,
    layup,
    plate,
)
from moduli import voigt

PLIES = [
    CRYSTAL.rotated(30, 1).rotated(20).with_density(2),
    CRYSTAL.rotated(-50, 2).rotated(70).with_eigenstrain([1e-3, 0, 2e-3]).with_density(1),
    iso(1, 0.45, alpha=9e-5, density=3),
]
SIZES = [0.25, 0.5, 0.25]
STACK = layup([(own, 0, 2e-3 * size) for own, size in zip(PLIES, SIZES, strict=True)])
LAYERS = np.repeat([0, 1, 1, 2], 3)
METAL = {0: Material.void(), 1: iso(70, 0.3)}
RIB = np.array([[0, 0, 0, 1, 1, 0, 0, 0]] * 3 + [[1] * 8])


def finer(cell, times):
    return np.kron(cell, np.ones((times,) * cell.ndim, int))


def holds(result, exact):
    scale = np.outer(*[np.diag(exact.abd) ** -0.5] * 2)
    lower, value, upper = (scale * own.abd for own in (result.lower, exact, result.upper))
    return is_below(lower, value) and is_below(value, upper)


def in_a_section(material):
    """A section's normal is y."""
    return material.rotated(-90, 1)


CELLS = {
    "voxels": (np.broadcast_to(LAYERS[:, None, None], (12, 2, 3)), {}, 0.03),
    "bricks": (np.broadcast_to(LAYERS[::3, None, None], (4, 1, 1)), {"degree": 2}, 1e-8),
    "pixels": (LAYERS[::-1, None], {}, 1e-8),
    "pixels with no matrix": (np.tile(LAYERS[::-1, None], 4), {"solver": "fft"}, 0.03),
    "shapes": (laminate(SIZES), {}, 1e-8),
}


@expects("diagonals")
@pytest.mark.parametrize("name", CELLS)
def test_layers_bracket_lamination_theory_about_any_plane(name):
    cell, options, width = CELLS[name]
    is_section = name not in ("voxels", "bricks")
    phases = dict(enumerate(map(in_a_section, PLIES) if is_section else PLIES))
    result = plate(cell, phases, 2e-3, offset=7e-4, **options)
    exact = layup([(p.material, 0, p.thickness) for p in STACK.plies], offset=7e-4)
    assert holds(result, exact) and result.width < width
    assert np.allclose(exact.B, STACK.B - 7e-4 * STACK.A, atol=1e-18)
    for entry, (low, high) in result.brackets.items():
        slack = 1e-9 * abs(exact.values[entry])
        assert low - slack <= exact.values[entry] <= high + slack, entry
    assert result.mass == pytest.approx(2e-3 * 1.75) == exact.mass
    section = plate(laminate(SIZES), dict(enumerate(map(in_a_section, PLIES))), 2e-3)
    assert distance(result.transverse_shear, section.transverse_shear) < 0.02
    assert Plate.from_dict(result.to_dict()).brackets == result.brackets


@pytest.mark.parametrize("cell", [np.ones((8, 2, 2), int), np.ones((4, 1), int)])
def test_a_uniform_sheet_has_five_sixths_of_its_shear_stiffness(cell):
    shear = plate(cell, {1: METAL[1]}, 3).transverse_shear
    assert distance(shear, 5 / 6 * 70 / 2.6 * 3 * np.eye(2)) < 0.015


def test_transverse_shear_of_a_cross_ply_is_rohwers():
    ply = Material.lamina(E1=140, E2=10, G12=5, nu12=0.3, G23=3.4)
    phases = {0: in_a_section(ply), 1: in_a_section(ply.rotated(90))}
    found = plate(np.array([[0], [1], [0]]), phases, 3, degree=4).transverse_shear
    assert distance(found, layup("[0/90/0]", ply, 1).transverse_shear) < 1e-6


RIBBED = {
    "shapes": Geometry(
        [Polygon([(0, 0), (8, 0), (8, 1), (5, 1), (5, 4), (3, 4), (3, 1), (0, 1)])], lattice=(8, 4)
    ),
    "pixels": finer(RIB, 6),
    "voxels": finer(RIB, 16)[::-1, None],
    "solids": Geometry([Box((0, 0, 0), (8, 2, 1)), Box((3, 0, 1), (5, 2, 4))], lattice=(8, 2, 4)),
}


@pytest.mark.parametrize("name", RIBBED)
def test_a_ribbed_plate_meets_its_computed_values(name):
    expected = {"A11": 78.992, "A22": 129.609, "A66": 28.9445, "B11": -117.421, "B22": -89.318}
    expected |= {"B66": -41.201, "D11": 181.786, "D22": 232.194, "D66": 67.122}
    result = plate(RIBBED[name], METAL, 4)
    assert result.width < 0.02
    assert np.diag(result.transverse_shear) == pytest.approx([23.85, 17.87], rel=0.02)
    for entry, value in expected.items():
        low, high = result.bracket(entry)
        assert low - 1e-4 * abs(value) < value < high + 1e-4 * abs(value)
        assert result.values[entry] == pytest.approx(value, rel=5e-3)


@expects("moved onto it")
def test_a_corrugated_sheet_meets_its_computed_values():
    along = np.linspace(0, 0.64, 401)
    middle = np.column_stack([along, 0.11 * np.cos(2 * np.pi * along / 0.64)])
    slope = -0.11 * 2 * np.pi / 0.64 * np.sin(2 * np.pi * along / 0.64)
    normal = np.column_stack([-slope, 1 + 0 * slope]) / np.hypot(1, slope)[:, None]
    points = np.vstack([middle - 0.0025 * normal, middle + 0.0025 * normal])
    quadrilaterals = np.arange(400)[:, None] + [0, 1, 402, 401]
    sheet = from_arrays(points, quadrilaterals, np.ones(400, int))
    result = plate(sheet, {1: iso(30e9, 0.2)}, tolerance=0.01)
    expected = {"A11": 47608, "A12": 9521.6, "A22": 1.8708e8, "A66": 5.01156e7, "D11": 260.997}
    expected |= {"D12": 52.199, "D22": 1.025806e6, "D66": 162.396}
    assert {name: result.values[name] for name in expected} == pytest.approx(expected, rel=5e-3)
    assert result.width < 0.01


@expects("too wide", "loose", "corner", "opposite sides", "touch", "diagonals", "faces")
@pytest.mark.parametrize("seed", range(6))
def test_no_bracket_of_a_random_plate_excludes_a_finer_solution(seed):
    rng = np.random.default_rng(seed)
    cell = rng.integers(0, 3, (3, 4) if seed % 2 else (3, 3, 3))
    cell[1] = 1
    turned = [own.oriented(*rng.uniform(0, 360, 3)) for own in (CRYSTAL, PLIES[2])]
    phases = {0: Material.void(), 1: turned[0], 2: turned[1]}
    grid = PixelGrid.of(cell, aspect=0.7, depth=1.3)
    if seed > 3:
        grid = grid.oriented(rng.normal(size=(*cell.shape, 3)))
    fine = plate(subdivided(grid, 5), phases, 1, transverse_shear=False)
    ways = [{"solver": "fft"}, {"solver": "fft", "petsc_options": {"ksp_max_it": 4}}]
    for options in ways + ([] if seed == 5 else [{"degree": 2}]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            coarse = plate(grid, phases, 1, transverse_shear=False, **options)
        assert is_below(coarse.lower.abd, fine.abd) and is_below(fine.lower.abd, coarse.upper.abd)
        for name in ("N11_thermal", "M12_thermal"):
            (a, b), (c, d) = coarse.bracket(name), fine.bracket(name)
            assert a <= d and c <= b


def subdivided(grid, times):
    places = np.ix_(*(np.arange(times * count) // times for count in grid.shape))
    turns = None if grid.orientations is None else grid.orientations[places]
    return replace(grid, index=grid.index[places], orientations=turns)


def test_true_circles_overlap_their_fine_pixels():
    phases = {0: iso(3, 0.35), 1: iso(30, 0.2)}
    shape, pixels = (plate(c, phases, 1) for c in (disk_array(0.4), disk_array(0.4).pixels(100)))
    assert shape.width < 1e-3 and distance(pixels.abd, shape.abd) < 5e-3


@pytest.mark.parametrize("name", ["voxels", "shapes"])
def test_the_fields_are_those_of_the_plies(name):
    is_section = name == "shapes"
    phases = dict(enumerate(map(in_a_section, PLIES) if is_section else PLIES))
    result = plate(CELLS[name][0], phases, 2e-3, offset=5e-4, fields=True)
    loads = {"forces": [1e-5, 0, 2e-6], "moments": [0, 3e-9, 1e-9], "temperature": 20}
    means = result.fields.under(**loads).phase_averages
    for ply, stress in enumerate(STACK.about(5e-4).under(**loads).stress):
        own = means[ply]["stress"]
        own = own[[0, 2, 4]] * [1, 1, -1] if is_section else own[list(voigt.IN_PLANE)]
        assert distance(own, stress.mean(axis=0)) < (1e-7 if is_section else 0.01)


@pytest.mark.parametrize(
    ("cell", "options", "words"),
    [
        ([[1], [0], [1]], {}, "separate parts"),
        ([[1, 0], [1, 0]], {}, "does not span"),
        (disk_array(0.3), {"degree": 1}, "cannot bend"),
        (Geometry([Disk((0.5, 0.5), 0.2)], [(1, 0.2), (0, 1)]), {}, "Turn the cell"),
        (RIB, {"thickness": 0}, "thickness"),
        (Geometry([Disk((0.5, 0.2), 0.2)]).mesh(), {}, "another window"),
    ],
)
def test_what_is_no_plate_is_refused(cell, options, words):
    with pytest.raises(InputError, match=words):
        plate(cell, METAL, **{"thickness": 1} | options)


ON_RANKS = """
import warnings, numpy as np
from exactcell import *
from support import TILTED
warnings.simplefilter("ignore")
phases = {2: Material.void()} | TILTED
cell = np.random.default_rng(0).integers(0, 3, (9, 4, 5))
cell[4] = 0
each = [plate(own, phases, 1e-3) for own in (cell, cell[:, 0] % 2)]
each.append(plate(disk_array(0.3), phases, 1e-3, degree=2, tolerance=0.5))
found = [[own.abd[3, 3], own.lower.abd[3, 3], own.transverse_shear[1, 1]] for own in each]
print(" ".join(map(str, ["", *np.ravel(found), ""])), end="")
"""


def test_four_ranks_agree_with_one():
    alone, four = (python("-c", ON_RANKS, ranks=n).stdout.split()[-9:] for n in (0, 4))
    assert len(four) == 9
    assert np.array(four, float) == pytest.approx(np.array(alone, float), rel=1e-3)

"""The same curve by other roads: grids and meshes, shapes and pixels, own laws, CalculiX, ranks."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from support import CRYSTAL, distance, expects, iso, python
from volume_meshes import bricks, tetrahedra_arrays

from exactcell import AccuracyWarning, Material, PixelGrid, disk_array, from_arrays, stress_strain
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.volume.mesh import voxel_mesh

METAL = iso(7, 0.3, alpha=2e-5).with_plasticity(0.02, [(0.002, 0.025), (1, 0.1)], kinematic=0.1)
POLYMER = iso(3, 0.4, alpha=6e-5).with_plasticity(0.02, 0.05, yield_in_compression=0.03)
PHASES = {0: METAL, 1: CRYSTAL.rotated(30, axis=1), 2: POLYMER, 3: Material.void()}
PATH = [
    {"temperature": -100, "steps": 1},
    {"e11": 0.01, "g23": 0.004, "s22": 0.003, "steps": 2},
    {"e11": -0.004, "steps": 2},
]
pytestmark = expects("touch", "faces", "periodic", "island", "loose")


def speckled(shape):
    labels = np.random.default_rng(3).choice(4, shape, p=[0.45, 0.2, 0.2, 0.15])
    labels.flat[:4] = range(4)
    return labels


def same_curves(first, second):
    return max(distance(first.stress, second.stress), distance(first.strain, second.strain))


@pytest.mark.parametrize("oriented", [False, True])
@pytest.mark.parametrize(("shape", "as_mesh"), [((4, 3, 5), voxel_mesh), ((6, 7), pixel_mesh)])
def test_a_mesh_of_voxels_gives_the_grids_curve_and_fields(shape, as_mesh, oriented):
    grid = PixelGrid.of(speckled(shape))
    if oriented:
        grid = grid.oriented(360 * np.random.default_rng(0).random((*shape, 3)), "bunge degrees")
    first, second = (stress_strain(own, PHASES, PATH, fields=True) for own in (grid, as_mesh(grid)))
    assert same_curves(first, second) < 1e-6
    for name in ("plastic_strain", "stress_12", "plastic_strain_13"):
        ours, theirs = (np.sort(own.fields.columns[name]) for own in (first, second))
        assert distance(ours, theirs[:: len(theirs) // len(ours)]) < 1e-5


@pytest.mark.parametrize("as_mesh", [PixelGrid.of, voxel_mesh])
def test_a_users_law_runs_in_its_own_axes(as_mesh):
    def elastic(strain, state):
        tangent = np.tile(CRYSTAL.stiffness, (len(strain), 1, 1))
        return strain @ CRYSTAL.stiffness, state + 1, tangent

    own = {
        0: iso(7, 0.3, alpha=2e-5).with_law(METAL.law.update, states=7),
        1: CRYSTAL.with_law(elastic, states=1).rotated(30, axis=1),
    }
    angles = 360 * np.random.default_rng(0).random((3, 3, 4, 3))
    cell = as_mesh(PixelGrid.of(speckled((3, 3, 4))).oriented(angles, "bunge degrees"))
    curves = (stress_strain(cell, phases, PATH) for phases in (PHASES, PHASES | own))
    assert same_curves(*curves) < 1e-6


def test_units_change_nothing():
    def curve(unit, cell):
        phases = {0: iso(7 * unit, 0.3).with_plasticity(0.02 * unit, unit), 1: iso(40 * unit, 0.2)}
        return stress_strain(cell, phases, {"e11": 0.01, "steps": 2}).stress / unit

    points, elements, labels = bricks(speckled((3, 3, 3)) % 2)
    expected = curve(1, speckled((3, 3, 3)) % 2)
    assert distance(curve(1e10, speckled((3, 3, 3)) % 2), expected) < 1e-6
    assert distance(curve(1e10, from_arrays(1e-6 * points, elements, labels)), expected) < 1e-6


@pytest.mark.long
def test_pixels_converge_to_their_shapes_curve_and_estimate_their_error():
    cell, phases = disk_array(0.25), {0: iso(7, 0.3).with_plasticity(0.02, 0.1), 1: iso(40, 0.2)}
    path = {"e11": 0.01, "steps": 3}
    shape = stress_strain(cell, phases, path)
    coarse = stress_strain(cell.pixels(20), phases, path, errors="mesh")
    errors = [
        same_curves(own, shape) for own in (coarse, stress_strain(cell.pixels(120), phases, path))
    ]
    assert errors[1] < min(errors[0] / 3, 0.01)
    assert 0.2 < coarse.mesh_error / errors[0] < 5


def test_the_steps_error_is_about_what_many_steps_show():
    phases = {"*": iso(7, 0.3).with_plasticity(0.02, 0.1)}

    def bent(steps, **options):
        path = [
            {"e11": 0.006, "g12": 0, "steps": steps},
            {"e11": 0.006, "g12": 0.01, "steps": steps},
        ]
        return stress_strain(np.zeros((2, 2), dtype=int), phases, path, **options)

    few = bent(3, errors="steps")
    assert 0.7 < few.step_error / distance(few.stress, bent(90).stress[::30]) < 1.4


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_confirms_a_mesh(tmp_path):
    """On linear tetrahedra, the one element that both have. All have the same volume."""
    points, elements, labels = tetrahedra_arrays(np.pad(np.ones((2, 1, 2), dtype=int), 1))
    is_turned = np.linalg.det(np.diff(points[elements], axis=1)) < 0
    elements[is_turned] = elements[is_turned][:, [1, 0, 2, 3]]
    strain = np.diag([0.005, -0.002, -0.002])
    lines = ["*NODE", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(points, 1))]
    for n, (own, label) in enumerate(zip((elements + 1).astype(str), labels, strict=True), 1):
        lines += [f"*ELEMENT, TYPE=C3D4, ELSET=E{label}", f"{n}, {', '.join(own)}"]
    lines += ["*MATERIAL, NAME=M0", "*ELASTIC", "70000, 0.3", "*PLASTIC", "200, 0", "5200, 1"]
    lines += ["*MATERIAL, NAME=M1", "*ELASTIC", "150000, 0.2", "*ELSET, ELSET=ALL", "E0, E1"]
    lines += [f"*SOLID SECTION, ELSET=E{label}, MATERIAL=M{label}" for label in (0, 1)]
    lines += ["*STEP", "*STATIC, DIRECT", "0.5, 1", "*BOUNDARY"]
    for n in np.flatnonzero((points % points.max(axis=0) == 0).any(axis=1)):
        lines += [f"{n + 1}, {i}, {i}, {u:.8f}" for i, u in enumerate(strain @ points[n], 1)]
    lines += ["*EL PRINT, ELSET=ALL", "S", "*END STEP"]
    (tmp_path / "cell.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(["ccx", "cell"], cwd=tmp_path, check=True, capture_output=True)
    rows = [line.split() for line in (tmp_path / "cell.dat").read_text().splitlines()]
    theirs = np.array([row[2:5] for row in rows if len(row) == 8 and row[0].isdigit()], dtype=float)

    phases = {0: iso(70e3, 0.3).with_plasticity(200, 5000), 1: iso(150e3, 0.2)}
    path = {"e11": 0.005, "e22": -0.002, "e33": -0.002, "steps": 2}
    cell = from_arrays(points, elements, labels)
    with pytest.warns(AccuracyWarning, match="lock"):
        ours = stress_strain(cell, phases, path, boundary="displacement", degree=1)
    assert distance(ours.stress[1:, :3], theirs.reshape(2, -1, 3).mean(axis=1)) < 1e-4


def curves_for_ranks():
    grid, flat = (PixelGrid.of(speckled(shape)) for shape in ((5, 3, 4), (3, 6)))
    fibre = {0: METAL, 1: PHASES[1]}
    curves = [
        stress_strain(cell, PHASES, PATH, fields=True) for cell in (grid, flat, voxel_mesh(grid))
    ]
    curves.append(stress_strain(disk_array(0.3), fibre, PATH[:2], degree=2, fields=True))
    return [
        [own.stress.tolist(), own.strain.tolist(), own.fields.columns["plastic_strain"].tolist()]
        for own in curves
    ]


def test_four_ranks_agree_with_one(tmp_path):
    script = (
        "import json, sys; sys.path.insert(0, sys.argv[1]); import test_agreement as own\n"
        "from mpi4py import MPI\n"
        "json.dump(own.curves_for_ranks(), open(f'{MPI.COMM_WORLD.rank}.json', 'w'))"
    )
    done = python("-c", script, __file__.rpartition("/")[0], ranks=4, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "3.json").read_text())
    for four, one in zip(found, curves_for_ranks(), strict=True):
        assert max(map(distance, four, one)) < 1e-5

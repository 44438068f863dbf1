"""Curves whose values are known: uniform cells, laminates, FANS's cycle and limit loads."""

import numpy as np
import pytest
from support import CRYSTAL, distance, expects, iso
from volume_meshes import bricks, tetrahedra

from exactcell import (
    AccuracyWarning,
    Material,
    disk_array,
    from_arrays,
    homogenize,
    laminate,
    stress_strain,
)

E, NU = 70e3, 0.3
METAL = iso(E, NU, alpha=2e-5)
LAYERS = np.array([[[0, 0]] * 2, [[1, 1]] * 2, [[1, 1]] * 2])  # across z, a third and two thirds
VOLUMES = {
    "voxels": lambda: LAYERS,
    "bricks": lambda: from_arrays(*bricks(LAYERS)),
    "tetrahedra": lambda: tetrahedra(LAYERS),
}
CYCLE = [{"e11": 0.01, "steps": 4}, {"e11": -0.01, "steps": 5}, {"e11": 0.005, "steps": 3}]


def bar(strains, yield_stress, hardening=0, kinematic=0, young=E):
    """The stresses of a bar along a history of strains."""
    plastic, total, stresses = 0, 0, []
    for strain in strains:
        relative = young * (strain - plastic) - kinematic * plastic
        flow = max(abs(relative) - yield_stress - hardening * total, 0)
        flow /= young + hardening + kinematic
        plastic, total = plastic + np.sign(relative) * flow, total + flow
        stresses.append(young * (strain - plastic))
    return np.array(stresses)


@pytest.mark.parametrize("cell", VOLUMES)
@pytest.mark.parametrize("law", [(200, 2000, 0), (200, 0, 5000), (200, 1000, 3000)])
def test_a_uniform_cell_cycles_as_a_bar(cell, law):
    curve = stress_strain(VOLUMES[cell](), {"*": METAL.with_plasticity(*law)}, CYCLE)
    stress = bar(curve.strain[:, 0], *law)
    assert distance(curve.stress, np.outer(stress, np.eye(6)[0])) < 1e-6
    lateral = -curve.strain[:, 0] / 2 + (0.5 - NU) * stress / E
    assert distance(curve.strain[:, 1], lateral) < 1e-6
    assert curve.offset_stress(0.005) == pytest.approx(200 + 0.005 * (law[1] + law[2]), rel=1e-6)


def test_long_steps_give_no_offset_stress_in_silence():
    curve = stress_strain(LAYERS, {"*": METAL.with_plasticity(200, 2000)}, {"e11": 0.09})
    with pytest.warns(AccuracyWarning, match="too long .* and 204"):
        curve.offset_stress()
    assert "too long" in curve._repr_html_()


@pytest.mark.parametrize("cell", VOLUMES)
def test_layers_that_are_sheared_across_add_their_strains(cell):
    phases = {0: METAL.with_plasticity(200, 3000), 1: iso(2e5, 0.2).with_plasticity(250, 0, 9000)}
    curve = stress_strain(VOLUMES[cell](), phases, [{"s13": 180, "steps": 3}, {"s13": -180}])
    forward = 180 / 3 / (E / 2.6) + 2 / 3 * 180 / (2e5 / 2.4)
    flows = 3**0.5 * (3**0.5 * 180 - np.array([200, 250])) / [3000, 9000] * [1 / 3, 2 / 3]
    assert curve.strain[3, 4] == pytest.approx(forward + flows.sum(), rel=1e-6)
    # The first layer has hardened in both senses, and the second has only moved its range.
    assert curve.strain[-1, 4] == pytest.approx(-forward + flows[0] - flows[1], rel=1e-5)


@pytest.mark.parametrize("cell", [laminate((0.25, 0.75)), laminate((0.25, 0.75)).pixels(4)])
def test_layers_that_are_sheared_along_add_their_stresses(cell):
    laws = (200, 1000, 3000), (350, 0, 500)
    phases = {label: METAL.with_plasticity(*law) for label, law in enumerate(laws)}
    path = [{"g13": 3 * own["e11"], "steps": own["steps"]} for own in CYCLE]
    curve = stress_strain(cell, phases, path)
    own = [bar(curve.strain[:, 4] / 3**0.5, *law, young=3 * E / 2.6) / 3**0.5 for law in laws]
    assert distance(curve.phase_stress[0][:, 4], own[0]) < 1e-6
    assert distance(curve.stress[:, 4], 0.25 * own[0] + 0.75 * own[1]) < 1e-6


@pytest.mark.parametrize("cell", VOLUMES)
def test_cooling_leaves_a_soft_layer_at_its_yield_stress(cell):
    phases = {0: METAL.with_plasticity(100), 1: iso(4e5, 0.2, alpha=4e-6)}
    curve = stress_strain(VOLUMES[cell](), phases, [{"temperature": -300, "steps": 3}])
    assert curve.phase_stress[0][-1] == pytest.approx([100, 100, 0, 0, 0, 0], abs=1e-4)
    assert curve.strain[-1, 0] == pytest.approx(-300 * 4e-6 - 50 * 0.8 / 4e5, rel=1e-6)


@pytest.mark.parametrize("cell", ["voxels", "bricks"])
def test_a_polymer_yields_at_its_two_stresses(cell):
    phases = {"*": iso(3500, 0.35).with_plasticity(60, 200, yield_in_compression=90)}
    pulled, pressed = (stress_strain(VOLUMES[cell](), phases, {"e22": e}) for e in (0.05, -0.05))
    assert pulled.stress[-1, 1] == pytest.approx(bar([0.05], 60, 200, young=3500)[0], rel=1e-6)
    assert pressed.stress[-1, 1] == pytest.approx(-bar([0.05], 90, 450, young=3500)[0], rel=1e-5)


@expects("No phase can yield")
@pytest.mark.parametrize("cell", [laminate(angle=30), laminate().pixels(4)])
def test_elastic_phases_give_the_stiffness_and_the_expansion(cell):
    phases = {0: iso(5, 0.3, alpha=6e-5), 1: CRYSTAL.rotated(30, axis=1).rotated(20)}
    linear = homogenize(cell, phases, bounds=False)
    path = {"e11": 0.01, "s33": 0.02, "g12": -0.005, "temperature": 80, "steps": 1}
    curve = stress_strain(cell, phases, path)
    alpha = linear.thermal_expansion
    free = 80 * np.array([*np.diag(alpha), 2 * alpha[1, 2], 2 * alpha[0, 2], 2 * alpha[0, 1]])
    assert distance(linear.stiffness @ (curve.strain[1] - free), curve.stress[1]) < 1e-6


def test_the_cycle_of_fans_is_met():
    """From FANS 0.6.2, with its B-bar elements. Those that lock end at 344."""
    x = (np.arange(16) + 0.5) / 16 - 0.5
    sphere = (x[:, None, None] ** 2 + x[:, None] ** 2 + x**2 < 0.35**2).astype(int)
    phases = {0: METAL.with_plasticity(200, 1000), 1: iso(4e5, 0.2)}
    path = [{"e11": 0.01}, {"e11": 0, "steps": 5}, {"e11": 0.02}]
    turns = stress_strain(sphere, phases, path).stress[[10, 15, 25], 0]
    assert turns == pytest.approx([245.8778, -249.6685, 289.0756], rel=1e-6)
    path = [own | dict.fromkeys(("e22", "e33"), -0.4 * own["e11"]) for own in path]
    turns = stress_strain(sphere, phases, path).stress[[10, 15, 25], 0]
    assert turns == pytest.approx([297.2590, -165.6722, 460.2576], rel=1e-6)


HOLES = disk_array(np.pi / 16)
PERFECT = {0: iso(1000, 0.3).with_plasticity(1), 1: Material.void()}


@pytest.mark.parametrize(
    "cell", [HOLES, pytest.param(HOLES.pixels(64), marks=pytest.mark.long)], ids=["shape", "pixels"]
)
@pytest.mark.parametrize(
    ("strain", "row", "limit"),
    [
        ({"e11": 0.01, "e22": -0.01, "e33": 0}, 0, 0.36636),
        pytest.param({"g12": 0.02, "e33": 0}, 5, 0.27931, marks=pytest.mark.long),
        ({"g13": 0.02}, 4, 0.5 / 3**0.5),
    ],
)
def test_holes_level_off_at_their_limit_loads(cell, strain, row, limit):
    """The first two are the middles of brackets from a conic solver, which are 0.6 % wide."""
    curve = stress_strain(cell, PERFECT, strain | {"steps": 5})
    assert curve.stress[-2:, row] == pytest.approx(limit, rel=0.02)


def test_kinematic_is_the_slope_of_a_tensile_test_on_a_paraboloid_too():
    resin = iso(3000, 0.35).with_plasticity(30, kinematic=50, yield_in_compression=45)
    curve = stress_strain(laminate().pixels(2), {"*": resin}, {"e11": 0.0105, "steps": 21})
    strain, stress = curve.strain[-1, 0], curve.stress[-1, 0]
    assert (stress - 30) / (strain - stress / 3000) == pytest.approx(50, rel=1e-3)

"""Many macroscopic loads at once, concentration tensors, and the fields of transport."""

import pickle
import re

import numpy as np
import pytest
from support import BLOBS, CASE, MILD, POROUS, TILTED, distance, expects, flat

from exactcell import (
    Box,
    Geometry,
    InputError,
    Material,
    PixelGrid,
    disk_array,
    homogenize,
    laminate,
    sphere_array,
)
from moduli.results.local import local_fields

RNG = np.random.default_rng(0)
SWOLLEN = {0: TILTED[0].with_eigenstrain(0.3), 1: TILTED[1]}
GRAINS = PixelGrid.of(sphere_array(0.3).voxels(4)).oriented(
    RNG.uniform(0, 180, (4, 4, 4, 3)), "bunge degrees"
)
CONDUCTORS = {0: Material.conductor(1), 1: Material.conductor(TILTED[1].conductivity)}


@pytest.mark.parametrize("cell", [BLOBS.pixels(50), GRAINS])
def test_many_loads_give_what_each_does_alone(cell):
    fields = homogenize(cell, SWOLLEN, fields=True).fields
    stresses, rises = RNG.normal(size=(20, 6)), RNG.normal(0, 1e4, 20)
    many = fields.under(stress=stresses, temperature=rises, eigenstrain=2)
    assert len(many) == 20 and len(many[5:8]) == 3
    for at in (0, 19):
        one = fields.under(stress=stresses[at], temperature=rises[at], eigenstrain=2)
        assert distance(many.stress[at], one.stress) < 1e-12
        assert distance(many.strain[at], many[at].strain) < 1e-12
        assert distance(many.von_mises[at], one.von_mises) < 1e-12
        for phase, label in enumerate(fields.labels):
            inside = fields.phase == phase
            sampled = {
                "stress": one.stress,
                "principal": one.principal_stresses,
                "von_mises": one.von_mises,
            }
            for name, values in sampled.items():
                for end, pick in (("min", np.min), ("max", np.max)):
                    peak = many.peaks[label][f"{name}_{end}"][at]
                    assert distance(peak, pick(values[inside], axis=0)) < 1e-9
            mean = many.phase_averages[label]["stress"][at]
            assert distance(mean, one.stress[inside].mean(axis=0)) < 1e-9


def test_ten_thousand_loads_are_localized_in_one_call(monkeypatch):
    fields = homogenize(
        disk_array(0.4).pixels(24), {0: flat(2, 1), 1: flat(9, 5)}, fields=True
    ).fields
    sizes = np.linspace(1, 2, 10_000)
    many = fields.under(sizes[:, None] * [1, -2, 3])
    one = fields.under([1, -2, 3]).principal_stresses[fields.phase == 0].max(axis=0)
    assert distance(many.peaks[0]["principal_max"], sizes[:, None] * one) < 1e-12
    monkeypatch.setattr(local_fields, "memory_of_rank", lambda: 10**8)
    with pytest.raises(InputError, match="Take `peaks`"):
        _ = many.stress


@pytest.mark.parametrize("cell, options", [(BLOBS, {"bounds": False}), (BLOBS.pixels(12), {})])
def test_concentration_tensors_give_back_the_effective_ones(cell, options):
    result = homogenize(cell, TILTED, fields=True, **options)
    tensors = result.fields.concentration

    def mean(function):
        return sum(f * function(TILTED[x], tensors[x]) for x, f in result.fractions.items())

    assert distance(mean(lambda m, own: m.stiffness @ own["strain"]), result.stiffness) < 1e-5
    assert distance(mean(lambda m, own: m.compliance @ own["stress"]), result.compliance) < 1e-5
    assert (
        distance(mean(lambda m, own: m.conductivity @ own["gradient"]), result.conductivity) < 1e-5
    )
    assert distance(mean(lambda m, own: own["flux"]), np.eye(3)) < 1e-5


def test_a_dilute_fibre_has_maxwells_gradient_and_potential():
    phases = {0: Material.conductor(2), 1: Material.conductor(10)}
    local = homogenize(disk_array(0.002), phases, fields=True).fields.under(gradient=[0, 3])
    inside = local.source.phase == 1
    assert distance(local.gradient[inside], np.array([0, 3 * 4 / 12, 0])) < 3e-3
    assert local.peaks[1]["flux_size"] == pytest.approx(10, rel=3e-3)
    assert np.polyfit(local.positions[inside, 1], local.potential[inside], 1)[0] == pytest.approx(
        1, rel=3e-3
    )
    assert local.plot("potential").get_title() == "potential"


@pytest.mark.parametrize(
    "cell, options",
    [
        (laminate(), {}),
        (laminate().pixels(8), {}),
        (laminate().pixels(8), {"solver": "fft"}),
        (laminate().pixels(8), {"degree": 2}),
        (np.tile(laminate().pixels(8), (3, 1, 1)), {}),
    ],
)
def test_layers_carry_one_flux_and_their_potential_is_a_zigzag(cell, options):
    result = homogenize(cell, MILD, fields=True, **options)
    local = result.fields.under(flux=[0, -7])
    assert distance(local.flux, np.array([0, -7, 0])) < 1e-6
    y, middle = local.positions[:, 1], 0.5 if hasattr(cell, "mesh") else 4
    zigzag = np.where(y < middle, 7 * y, 7 * middle + y - middle)
    assert np.ptp(local.potential - zigzag) < 1e-6
    potential = local.function("potential")
    y = potential.function_space.tabulate_dof_coordinates()[:, 1]
    assert np.ptp(potential.x.array - np.where(y < middle, 7 * y, 6 * middle + y)) < 1e-6
    assert distance(local.function("flux").x.array.reshape(-1, 3), np.array([0, -7, 0])) < 1e-6


@expects("touch at")
@pytest.mark.parametrize(
    "cell, phases, options",
    [
        (GRAINS, CONDUCTORS, {}),
        (GRAINS, TILTED, {"degree": 2}),
        (BLOBS.pixels(16), POROUS, {}),
        (BLOBS.pixels(16), {0: MILD[0], 1: Material.void(conductivity=3)}, {}),
    ],
)
def test_the_mean_flux_is_that_of_the_effective_conductivity(cell, phases, options):
    result = homogenize(cell, phases, fields=True, **options)
    gradients = RNG.normal(size=(4, 3))
    many = pickle.loads(pickle.dumps(result.fields)).under(gradient=gradients)
    count = np.prod(cell.shape)
    assert distance(many.flux.sum(axis=1) / count, -gradients @ result.conductivity) < 1e-4
    means = sum(result.fractions[x] * own["flux"] for x, own in many.phase_averages.items())
    assert distance(means, -gradients @ result.conductivity) < 1e-4


@pytest.mark.parametrize(
    "cell", [laminate(angle=45), Geometry([Box((0, 0, 0), (1, 0.5, 1))]).voxels(4)]
)
def test_a_gradient_across_insulating_layers_drives_no_flux(cell):
    result = homogenize(cell, CONDUCTORS | {0: Material.conductor(0)}, fields=True)
    gradient = np.array([1.0, 2, 3])
    local = result.fields.under(gradient=gradient)
    assert distance(local.flux * result.fractions[1], -result.conductivity @ gradient) < 1e-8
    function = local.function("gradient")
    largest = function.function_space.mesh.comm.allreduce(function.x.array.max(initial=0), op=max)
    assert largest == pytest.approx(local.gradient.max())
    with pytest.raises(InputError, match="conducts no flux that way"):
        result.fields.under(flux=[0, 1, 0])


def test_loads_that_do_not_fit_are_refused():
    both = homogenize([[0, 1]], MILD, fields=True).fields
    elastic = homogenize([[0, 1]], {0: flat(2, 1), 1: flat(3, 1)}, fields=True).fields
    insulated = {0: Material.conductor(0), 1: Material.conductor(1)}
    calls = {
        "unlike lengths": lambda: both.under(np.ones((2, 6)), temperature=[1, 2, 3]),
        "a call of their own": lambda: both.under([1, 0, 0], gradient=[1, 0]),
        "or a mean flux, not both": lambda: both.under(gradient=[1, 0], flux=[1, 0]),
        "No phase has an eigenstrain": lambda: both.under([1, 0, 0], eigenstrain=1),
        "a conductivity in every phase": lambda: elastic.under(gradient=[1, 0]),
        "Give gradient=": lambda: both.transport.under([1, 0, 0]),
        "do not percolate": lambda: homogenize(sphere_array(0.2).voxels(6), insulated, fields=True),
    }
    for words, call in calls.items():
        with pytest.raises(InputError, match=words):
            call()


def test_a_case_of_conductors_is_refused_a_load_before_its_solve(command, tmp_path):
    case = re.sub(r"E = (.*)\nnu = .*", r"conductivity = \1", CASE) + "[load]\nstrain = [1, 0, 0]\n"
    (tmp_path / "case.toml").write_text(case)
    status, printed = command("solve", "case.toml")
    assert status == 2 and "[load] needs moduli" in printed and "Solving" not in printed


def test_a_result_loads_from_a_pickle_with_the_modules_of_an_earlier_release():
    result = homogenize(laminate().pixels(8), MILD, fields=True, derivatives=True)
    stored = pickle.dumps((result, MILD), protocol=2)
    earlier = re.sub(rb"moduli\.(results\.local|results|materials)\.", b"moduli.", stored)
    loaded, phases = pickle.loads(earlier.replace(b"moduli.moments", b"moduli.derivatives"))
    assert b"moduli.effective" in earlier and loaded.to_dict() == result.to_dict()
    assert phases[0].bulk == MILD[0].bulk


@expects("loose island")
def test_phase_averages_of_voxels_count_their_loose_islands():
    voxels = np.zeros((6, 6, 6), dtype=int)
    voxels[0] = voxels[:, 0] = voxels[:, :, 0] = voxels[2:4, 2:4, 2:4] = 1
    result = homogenize(voxels, {0: Material.void(), 1: MILD[0]}, fields=True)
    fields, share = result.fields, result.fractions[1]
    for name, size in (("stress", 6), ("flux", 3)):
        assert distance(share * fields.concentration[1][name], np.eye(size)) < 1e-4
    heated = fields.under(temperature=1).phase_averages[1]["strain"]
    assert distance(heated, np.array([5e-5] * 3 + [0] * 3)) < 1e-4

"""Swelling and cure shrinkage, beside the thermal strain or without it."""

from dataclasses import replace

import numpy as np
import pytest
from support import BLOBS, CASE, CRYSTAL, MILD, TILTED, distance, expects, flat, iso

from exactcell import (
    Effective,
    InputError,
    Material,
    PixelGrid,
    disk_array,
    gmc,
    hfgmc,
    homogenize,
    laminate,
    rcm,
    reduced_model,
    sphere_array,
)
from moduli import voigt

SWELLING = np.array([[3, 1, -2], [1, -4, 0.5], [-2, 0.5, 2]]) * 1e-3
SWOLLEN = {0: TILTED[0], 1: TILTED[1].with_eigenstrain(SWELLING)}
TURNS = np.random.default_rng(0).uniform(0, 180, (4, 4, 4, 3))
GRAINS = PixelGrid.of(sphere_array(0.3).voxels(4)).oriented(TURNS, "bunge degrees")
SPONGE = {0: MILD[0].with_eigenstrain(SWELLING), 1: Material.void(), 2: TILTED[1]}


def heated_by_it(phases):
    """The phases with their eigenstrains for expansions."""
    return {
        label: replace(
            phase,
            tensors={name: x for name, x in phase.tensors.items() if name != "eigenstrain"}
            | {"thermal_expansion": phase.tensors.get("eigenstrain", np.zeros((3, 3)))},
        )
        for label, phase in phases.items()
    }


def levin(result, phases):
    """Levin's formula, which is exact for two phases: the strain follows from the stiffness."""
    S0, S1 = (phases[label].compliance for label in (0, 1))
    share = (result.compliance - S0) @ np.linalg.inv(S1 - S0)
    return voigt.strain_tensor(share @ voigt.strain_vector(SWELLING))


@pytest.mark.parametrize(
    "solve",
    [
        lambda phases: homogenize(BLOBS.mesh(), phases, degree=2),
        lambda phases: homogenize(BLOBS.pixels(12), phases),
        lambda phases: homogenize(sphere_array(0.3).voxels(6), phases, solver_tolerance=1e-14),
        lambda phases: gmc(BLOBS.pixels(12), phases),
        lambda phases: gmc(sphere_array(0.3).voxels(6), phases),
    ],
)
@pytest.mark.parametrize("expands", [True, False])
def test_two_phases_swell_as_levin_has_it(solve, expands):
    phases = SWOLLEN if expands else SWOLLEN | {0: iso(1, 0.3)}
    result = solve(phases)
    assert distance(result.eigenstrain, levin(result, phases)) < 1e-6
    assert result.has("thermal_expansion") == expands
    if expands:
        assert distance(result.thermal_expansion, solve(TILTED).thermal_expansion) < 1e-8


@pytest.mark.slow
@expects("wide", "touch at")
@pytest.mark.parametrize(
    "cell, phases, options",
    [
        (BLOBS.mesh(), SWOLLEN, {"degree": 2, "plane_stress": True}),
        (sphere_array(0.3).voxels(6), SWOLLEN, {}),
        (np.random.default_rng(1).choice(3, (6, 6, 6), p=[0.6, 0.02, 0.38]), SPONGE, {}),
        (GRAINS, SWOLLEN, {}),
        (GRAINS, SWOLLEN, {"degree": 2}),
        (
            sphere_array(0.3).voxels(6),
            {0: MILD[0].with_eigenstrain(0.01), 1: MILD[1]},
            {"boundary": "mirror"},
        ),
    ],
)
def test_an_eigenstrain_has_the_bracket_and_the_fields_of_a_like_expansion(cell, phases, options):
    options = options | {"bounds": True, "fields": "boundary" not in options}
    result, like = (homogenize(cell, own, **options) for own in (phases, heated_by_it(phases)))
    assert distance(result.eigenstrain, like.thermal_expansion) < 1e-6
    # With one more field to draw on, the bracket may be narrower.
    (low, high), (least, most) = result.eigenstrain_range, like.expansion_range
    assert (low <= result.eigenstrain).all() and (result.eigenstrain <= high).all()
    assert (high - low <= 1.05 * (most - least)).all() and (
        high - low >= 0.5 * (most - least)
    ).all()
    if options.get("plane_stress"):
        assert distance(result.plane_stress_eigenstrain, like.plane_stress_expansion) < 1e-9
        assert result.bracket("eigenstrain_sheet12") == pytest.approx(like.bracket("alpha_sheet12"))
    if options["fields"]:
        swollen, heated = result.fields.under(), like.fields.under(temperature=1)
        assert distance(swollen.stress, heated.stress) < 1e-4
        functions = (local.function("stress").x.array for local in (swollen, heated))
        assert distance(*functions) < 1e-4


@pytest.mark.slow
@expects("touch at", "opposite sides differ")
@pytest.mark.parametrize("seed", range(4))
def test_the_bracket_of_coarse_voxels_holds_that_of_fine_ones(seed):
    rng = np.random.default_rng(seed)
    voxels = rng.integers(0, 2, (3, 3, 3))
    phases = {x: m.with_eigenstrain(rng.normal(size=3)) for x, m in MILD.items()}
    coarse, fine = (
        homogenize(np.kron(voxels, np.ones((n, n, n), int)), phases, bounds=True) for n in (2, 8)
    )
    for name in ("eigenstrain_range", "expansion_range"):
        (low, high), middle = getattr(coarse, name), getattr(fine, name).mean(axis=0)
        assert (low <= middle).all() and (middle <= high).all()


@pytest.mark.slow
@expects("touch at", "at an angle")
@pytest.mark.parametrize("cell", [GRAINS.index[:, 1:], GRAINS])
def test_a_shear_is_odd_in_the_mirrors_for_the_lower_bound_too(cell):
    shear = np.array([[0, 0.1, 0], [0.1, 0, 0], [0, 0, 0]])
    phases = {0: MILD[0], 1: CRYSTAL.with_eigenstrain(shear)}
    # With fields, the reflections themselves are solved.
    sample, whole = (
        homogenize(cell, phases, boundary="mirror", bounds=True, fields=fields)
        for fields in (False, True)
    )
    assert cell is GRAINS or sample.unknowns < whole.unknowns / 3
    assert distance(sample.eigenstrain, whole.eigenstrain) < 1e-4
    assert sample.bracket("eigenstrain12") == pytest.approx(
        whole.bracket("eigenstrain12"), rel=1e-2
    )


def test_a_shrinking_layer_is_held_by_its_neighbour():
    phases = {0: iso(3e9, 0.35).with_eigenstrain(-0.01), 1: iso(70e9, 0.2)}
    biaxial = np.array([3e9 / 0.65, 70e9 / 0.8])
    along = -0.01 * biaxial[0] / biaxial.sum()
    for result in (homogenize(laminate(), phases, fields=True), hfgmc([[0], [1]], phases)):
        assert result.eigenstrain[0, 0] == pytest.approx(along, rel=1e-9)
        stress = result.fields.under().phase_averages[0]["stress"]
        assert stress[[0, 2]] == pytest.approx(biaxial[0] * (along + 0.01), rel=1e-9)
        assert not result.fields.under([0, 0, 0], eigenstrain=0).stress.any()
    stored = homogenize(laminate(), phases)
    assert Effective.from_dict(stored.to_dict()).brackets == stored.brackets


def test_it_turns_with_its_material():
    fibre = iso(1, 0.3).with_eigenstrain([0.01, 0, 0]).rotated(90)
    assert fibre.eigenstrain == pytest.approx(np.diag([0, 0.01, 0]))


@pytest.mark.slow
def test_what_cannot_give_it_says_so():
    with pytest.raises(InputError, match="needs a solid with a 6x6"):
        flat(2, 1).with_eigenstrain(0.01)
    with pytest.raises(InputError, match="no phase has one"):
        _ = homogenize(laminate(), MILD).eigenstrain
    with pytest.raises(InputError, match="in_plane_only"):
        _ = homogenize(laminate(), SWOLLEN, in_plane_only=True).eigenstrain
    with pytest.raises(InputError, match="fields would lack the eigenstrain"):
        homogenize(laminate(), SWOLLEN, in_plane_only=True, fields=True)
    swollen = {0: MILD[0].with_eigenstrain(0.01), 1: MILD[1]}
    assert "leaves out eigenstrain" in " ".join(
        homogenize(laminate(), swollen | {1: flat(2, 1)}).notes
    )
    model = reduced_model(disk_array(0.3), swollen, vary={0: {"E": (1, 2)}})
    assert distance(model(swollen).stiffness, homogenize(disk_array(0.3), MILD).stiffness) < 1e-3
    for result in (model(swollen), rcm([[0, 1], [1, 1]], swollen)):
        assert "eigenstrains are not used" in result.notes[-1]
    with pytest.raises(InputError, match="a reduced model does not give it"):
        _ = model(swollen).eigenstrain


def test_a_case_file_has_it_in_its_tables_and_beside_its_card(command, tmp_path):
    case = CASE.replace("nu = 0.35", "nu = 0.35\neigenstrain = -0.01") + "[load]\neigenstrain = 1\n"
    (tmp_path / "case.toml").write_text(case)
    status, printed = command("solve", "case.toml", "--card", "card.inp")
    phases = {0: iso(3.5, 0.35).with_eigenstrain(-0.01), 1: iso(70, 0.2)}
    expected = homogenize(disk_array(0.5).pixels(16), phases).eigenstrain[0, 0]
    assert status == 0 and f"{expected:.8g}" in printed and "Stress in each phase" in printed
    assert "leaves out the eigenstrain" in (tmp_path / "card.inp").read_text()

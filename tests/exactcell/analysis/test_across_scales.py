"""A result is linear, and each question says what it lacks of the phases within it."""

from dataclasses import replace
from pathlib import Path

import pytest
from support import iso

from exactcell import (
    AccuracyWarning,
    Effective,
    InputError,
    Material,
    first_failure,
    gmc,
    homogenize,
    laminate,
    layup,
    reduced_model,
    stress_strain,
    viscoelastic,
    write_card,
)
from relations import mori_tanaka, reuss, voigt

LAYERS = laminate().pixels(2)
METAL, RUBBER = iso(70e3, 0.3).with_plasticity(200), Material.viscoelastic(3, 0.3, shear=[(0.9, 1)])
PULL = {"e11": 0.01, "steps": 1}


def composite(matrix):
    return gmc(LAYERS, {0: matrix, 1: iso(400e3, 0.2)})


def test_a_curve_warns_that_a_result_of_plastic_phases_stays_elastic():
    stored = Effective.from_dict(composite(METAL).to_dict())
    two_scales_down = composite(stored.as_material()).as_material()
    with pytest.warns(AccuracyWarning) as caught:
        stress_strain(LAYERS, {0: METAL, 1: two_scales_down}, PULL, errors=False)
    assert any("Phase 1 stays elastic" in str(own.message) for own in caught)


def test_a_result_of_elastic_phases_or_with_its_own_law_needs_no_warning():
    uniform = gmc(LAYERS, {"*": METAL}).as_material()
    for phase in (composite(iso(70e3, 0.3)).as_material(), uniform.with_plasticity(200)):
        assert stress_strain(LAYERS, {0: METAL, 1: phase}, PULL, errors=False).notes == ()


def as_stored_before_0_4(result):
    return Effective.from_dict({k: x for k, x in result.to_dict().items() if k != "left_out"})


@pytest.mark.parametrize(
    "solve",
    [
        lambda phases: gmc(LAYERS, phases),
        lambda phases: viscoelastic(LAYERS, phases).instantaneous,
        lambda phases: viscoelastic(LAYERS, phases).long_term,
        lambda phases: as_stored_before_0_4(homogenize(LAYERS, phases)),
        lambda phases: replace(homogenize(LAYERS, phases), left_out=()),
        lambda phases: voigt(LAYERS, phases),
        lambda phases: reuss(LAYERS, phases),
        lambda phases: mori_tanaka(LAYERS, phases),
    ],
    ids=["gmc", "instantaneous", "long term", "stored", "pickled", "voigt", "reuss", "mori_tanaka"],
)
def test_a_result_of_relaxing_phases_gets_no_long_term_bracket(solve):
    inner = solve({0: RUBBER, 1: iso(30, 0.2)}).as_material()
    with pytest.raises(InputError, match="relaxation does not cross scales"):
        viscoelastic(LAYERS, {0: RUBBER, 1: inner})


@pytest.mark.parametrize(
    "ask", [lambda *given: stress_strain(*given, PULL, errors=False), first_failure]
)
def test_the_notes_of_a_smaller_scale_reach_curves_and_strengths(ask):
    doubtful = replace(composite(iso(1e3, 0.3)), notes=("A doubt.",)).as_material()
    with pytest.warns(AccuracyWarning):
        notes = ask(LAYERS, {0: METAL, 1: doubtful}).notes
    assert "In the cell of phase 1: A doubt." in notes
    assert any("Strengths do not cross" in note for note in notes) == (ask is first_failure)


def test_an_inner_cell_refuses_tables_against_temperature_by_their_name(command):
    Path("case.toml").write_text(
        """cell = {shape = "laminate", pixels = 2}
        [phases."*"]
        cell = {shape = "laminate", pixels = 2}
        phases."*" = {E = {temperature = [20, 80], values = [3, 2]}, nu = 0.3}"""
    )
    status, said = command("solve", "case.toml")
    assert status and "temperature do not cross scales" in said


def test_a_turned_result_says_why_it_has_no_thin_sheet():
    with pytest.raises(InputError, match="with_axis leaves"):
        _ = composite(METAL).with_axis(1).plane_stress
    block = gmc([[[0, 1]]], {0: METAL, 1: iso(400e3, 0.2)})
    assert "with_axis" not in block.with_axis(1).missing.get("plane_stress", "")


@pytest.mark.parametrize("estimate", [voigt, reuss, mori_tanaka])
def test_an_estimate_gives_the_account_that_a_solve_does(estimate):
    doubtful = replace(composite(METAL), notes=("A doubt.",)).as_material()
    phases = {0: RUBBER.with_density(1), 1: doubtful.with_density(4), 7: METAL}
    estimated, solved = (method([[[0, 0, 1]]], phases) for method in (estimate, gmc))
    assert (estimated.dimensions, estimated.density) == (3, pytest.approx(2))
    assert estimated.rests_on_estimate and estimated.left_out == ("plasticity", "relaxation")
    assert set(estimated.notes) >= {*solved.notes, "In the cell of phase 1: A doubt."}


def test_a_thin_sheet_is_said_to_stay_behind(tmp_path):
    sheet = homogenize(LAYERS, {0: METAL, 1: iso(400e3, 0.2)}, plane_stress=True)
    with pytest.warns(AccuracyWarning, match="long prism"):
        phase = sheet.as_material()
    assert any("long prism" in note for note in gmc(LAYERS, {"*": phase}).notes)
    with pytest.warns(AccuracyWarning, match="long prism|Thin sheet's"):
        write_card(sheet, tmp_path / "a.inp", form="lamina")
    assert "long prism" in (tmp_path / "a.inp").read_text()


@pytest.mark.parametrize("boundary", ["displacement", "traction", "periodic"])
def test_apparent_tensors_name_their_boundary_wherever_they_go(tmp_path, boundary):
    result = homogenize(LAYERS, {0: METAL, 1: iso(400e3, 0.2)}, boundary=boundary)
    write_card(result, tmp_path / "a.inp")
    outer = gmc(LAYERS, {"*": result.as_material()})
    for text in (str(result.remarks()), (tmp_path / "a.inp").read_text(), " ".join(outer.notes)):
        assert (f'boundary="{boundary}"' in text) == (boundary != "periodic")


def in_units(result, stress="MPa"):
    return replace(result, units={"stress": stress, "length": "mm", "density": "kg/m^3"})


def test_a_result_keeps_its_units_axes_and_notes_on_every_card(tmp_path):
    phases = {0: iso(3e3, 0.3).with_density(1000), 1: iso(70e3, 0.2).with_density(2000)}
    result = in_units(replace(homogenize(LAYERS, phases, bounds=True), notes=("A doubt.",)))

    def density_and_card(source, form="lamina"):
        write_card(source, path := tmp_path / "a.inp", form=form)
        return float((card := path.read_text()).split("*DENSITY\n")[1].split()[0]), card

    for source in (result, result.lower, result.as_material()):
        density, card = density_and_card(source)
        assert (
            density == pytest.approx(1.5e-9) and "A doubt." in card and "the fibres, then" in card
        )
    assert density_and_card(result.as_material().with_density(2))[0] == 2
    # A ply's thickness has no unit, so the card can only say which unit the density has.
    density, card = density_and_card(layup("[0]", result.with_axis(1), 1), None)
    assert density == pytest.approx(1500) and "kg/m^3" in card and "A doubt." in card


def test_results_in_different_units_are_not_mixed_without_a_word():
    result = homogenize(LAYERS, {"*": iso(3, 0.3)}, bounds=True)
    small, large = (in_units(result, unit).as_material() for unit in ("MPa", "GPa"))
    assert "Phase 0 is in MPa, and phase 1 in GPa" in " ".join(
        gmc(LAYERS, {0: small, 1: large}).notes
    )
    with pytest.warns(AccuracyWarning, match="in GPa, and ply 1 in MPa"):
        assert not layup([(small, 0, 1), (large, 0, 1)]).units
    kelvin, celsius = (replace(result, units={"temperature": own}) for own in ("K", "°C"))
    assert layup([(kelvin, 0, 1), (celsius, 0, 1)]).units
    assert "Ply 2 states no units" in " ".join(layup([(small, 0, 1), (METAL, 0, 1)]).notes)


def test_a_reduced_model_tells_of_relaxation_by_the_phases_that_it_is_called_with():
    phases = {0: RUBBER, 1: iso(30, 0.2)}
    model = reduced_model(LAYERS, phases, vary={1: {"E": (20, 40)}})
    assert any("instantaneous" in note for note in model(phases).notes)
    assert not model(phases | {0: iso(3, 0.3)}).as_material().smaller_scale.left_out

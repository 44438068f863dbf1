import os
from pathlib import Path

import numpy as np
import pytest
from support import CASE, iso, stored

from exactcell import Material, disk_array, fit, homogenize
from exactcell.cases.case import read_case

PLY, EPOXY = disk_array(0.6, "hexagonal"), iso(3.5, 0.35)
CARBON = {"E_axial": 230, "E_transverse": 15, "G_axial": 20, "nu_axial": 0.2, "nu_transverse": 0.3}
GUESS = {"E_axial": 150, "E_transverse": 25, "G_axial": 10, "nu_axial": 0.3, "nu_transverse": 0.2}
PHASES = {0: EPOXY, 1: GUESS}


@pytest.fixture(scope="module")
def ply():
    phases = {0: EPOXY, 1: Material.transversely_isotropic(**CARBON)}
    return homogenize(PLY, phases, tolerance=1e-7).engineering_constants


def test_five_ply_constants_give_back_the_fibres_five(ply):
    measured = {name: ply[name] for name in ("E3", "E1", "G13", "nu31", "nu12")}
    found = fit(PLY, PHASES, free={f"1.{name}": None for name in CARBON}, measured=measured)
    assert list(found.values.values()) == pytest.approx(list(CARBON.values()), rel=1e-3)
    assert found.solves < 15 and found.reached and not found.undecided


def test_the_axial_modulus_alone_cannot_tell_the_transverse_one(ply):
    found = fit(
        PLY, {0: EPOXY, 1: CARBON}, free={"phases.1.E_transverse": 25}, measured={"E3": ply["E3"]}
    )
    assert not found.values and "cannot tell phases.1.E_transverse" in found.notes[-1]


@pytest.mark.slow
def test_constants_that_trade_are_named_and_the_others_still_fitted(ply):
    free = {"1.E_axial": 150, "1.E_transverse": 25, "1.nu_transverse": 0.2}
    found = fit(
        PLY,
        {0: EPOXY, 1: CARBON},
        free=free,
        measured={n: ply[n] for n in ("E3", "G12")},
        bounds=False,
    )
    assert found.undecided == [["1.E_transverse", "1.nu_transverse"]]
    assert found.values == pytest.approx({"1.E_axial": 230}, rel=1e-3)


def test_data_that_no_material_reaches_are_called_so():
    found = fit(
        PLY.pixels((14, 8)),
        {0: EPOXY, 1: {"E": 50, "nu": 0.2}},
        free={"1.E": 50},
        measured={"G12": 500},
    )
    assert not found.reached and not found.values and "No admissible material" in found.notes[-1]


@pytest.mark.slow
def test_intervals_from_noisy_data_cover_as_they_claim():
    cell, random, held = disk_array(0.5).pixels(6), np.random.default_rng(0), []
    exact = homogenize(cell, {0: EPOXY, 1: iso(20, 0.2)}).engineering_constants
    for _ in range(int(os.environ.get("FIT_CASES", 30))):
        measured = {
            n: (exact[n] * (1 + 0.01 * random.normal()), 0.01 * exact[n])
            for n in ("E1", "E3", "G12", "nu31")
        }
        found = fit(
            cell, {0: EPOXY, 1: {"E": 22, "nu": 0.22}}, free=["1.E", "1.nu"], measured=measured
        )
        held += [
            (found.values[n] - x) / found.standard_errors[n]
            for n, x in (("1.E", 20), ("1.nu", 0.2))
            if found.reached
        ]
    print(np.mean(np.abs(held) < 1.96), np.std(held))
    assert np.mean(np.abs(held) < 1.96) >= 0.88 and 0.75 < np.std(held) < 1.25


def test_the_command_fits_a_fraction_and_an_expansion_and_writes_a_case(command):
    truth = homogenize(
        disk_array(0.42), {0: iso(3.5, 0.35, alpha=5e-5), 1: iso(70, 0.2, alpha=-1e-6)}
    )
    case = (
        CASE.replace("pixels = 16", "").replace("0.35", "0.35\nalpha = 5e-5")
        + "alpha = 5e-6\n[solve]\nbounds = false\n"
    )
    case += (
        '[fit.free]\ncell.fraction = {start = 0.5, max = 0.7}\n"phases.1.alpha" = '
        "5e-6\n[fit.measured]\n"
    )
    case += (
        f'e3 = "{truth.engineering_constants["E3"]} +- 1%"\nalpha33 = '
        f"{truth.thermal_expansion[2, 2]}\n"
    )
    Path("case.toml").write_text(case)
    assert command("fit", "case.toml")[0] == 0
    assert list(stored("fit/fit.json")["values"].values()) == pytest.approx([0.42, -1e-6], rel=1e-3)
    assert command("solve", "fit/fitted.toml", "--json", "a.json")[0] == 0
    assert stored("a.json")["values"]["mu2"] == pytest.approx(truth.mu2, rel=1e-4)


def test_the_fitted_case_keeps_the_tables_of_other_questions(command):
    Path("case.toml").write_text(
        """cell = {shape = "disk_array", fraction = 0.3, pixels = 4}
        phases = {"*" = {E = 3, nu = 0.2}}
        fit = {free = {"phases.*.E" = 3}, measured = {E3 = "4 +- 0.01"}}
        temperature = {values = [20, 80]}
        load = {stress = [1, 0, 0, 0, 0, 0]}"""
    )
    assert command("fit", "case.toml")[0] == 0
    given, fitted = (read_case(Path(name)) for name in ("case.toml", "fit/fitted.toml"))
    assert (fitted.temperature, fitted.load, fitted.fit) == (given.temperature, given.load, {})


def test_the_fitted_case_finds_the_files_of_smaller_scales(command):
    np.save("layers.npy", [[0, 0], [1, 1]])
    cell, glass = '{file = "layers.npy"}', "{E = 70, nu = 0.2}"
    inner = f"cell = {cell}\nphases = {{0 = {glass}, 1 = {glass}}}\n"
    Path("inner.toml").write_text(inner)
    assert command("solve", "inner.toml", "--json", "glass.json")[0] == 0
    for phase in ('result = "glass.json"', inner):
        Path("case.toml").write_text(
            f"""cell = {cell}
            fit = {{free = {{"phases.0.E" = 3}}, measured = {{E3 = "37 +- 0.01"}}}}
            [phases.0]
            E = 3
            nu = 0.2
            [phases.1]
            {phase}"""
        )
        assert command("fit", "case.toml")[0] == 0
        assert command("solve", "fit/fitted.toml", "--json", "a.json")[0] == 0
        assert stored("a.json")["values"]["E3"] == pytest.approx(37, rel=1e-4)

"""Phases that change with temperature."""

import numpy as np
import pytest
from support import distance, iso, table
from writers import PATTERN, cae_deck

from exactcell import Tabulated, disk_array, homogenize, laminate, over_temperature, read
from exactcell.cases.phase_tables import phase_from
from exactcell.output.card import card_against_temperature
from moduli import InputError

RESIN = Tabulated(
    E={0: 4, 100: 3, 200: 0.03}, nu=0.35, alpha={0: 4e-5, 200: 12e-5}, expansion="tangent"
)
GLASS = iso(70, 0.2, alpha=5e-6)


def test_secant_and_tangent_tables_of_one_strain_are_one_material():
    """The strain 4e-5 T + 2e-7 T^2 has the secant 4e-5 + 2e-7 (T + 50) from 50."""
    secant = Tabulated(E=1, nu=0.3, alpha={0: 5e-5, 200: 9e-5}, reference=50)
    for temperature, start in ((130, 20), (10, 170), (80, 80), (50, 50)):
        exact = 4e-5 + 2e-7 * (temperature + start)
        for phase in (RESIN, secant):
            assert phase.at(temperature, start).thermal_expansion[0, 0] == pytest.approx(exact)


def test_tables_are_not_extrapolated_and_must_say_what_alpha_means():
    with pytest.raises(InputError, match="Phase 0: .* runs from 0 to 200, and is not extrapolated"):
        over_temperature(laminate(), {0: RESIN, 1: GLASS}, temperatures=[20, 201])
    with pytest.raises(InputError, match="Say what the table of alpha holds"):
        Tabulated(E=1, nu=0.3, alpha={0: 1, 1: 2})
    with pytest.raises(InputError, match="changes with temperature"):
        homogenize(laminate(), {0: RESIN, 1: GLASS})


def test_many_temperatures_come_from_a_model_with_true_brackets():
    series = over_temperature(
        disk_array(0.4), {0: RESIN, 1: GLASS}, temperatures=np.linspace(0, 200, 41), reference=20
    )
    assert (
        series.results[33].method == "reduced model"
        and max(r.width for r in series.results) <= 1e-4
    )
    full = homogenize(disk_array(0.4), {0: RESIN.at(165, 20), 1: GLASS}, tolerance=1e-8)
    low, high = series.results[33].bracket("alpha11")
    assert low <= full.thermal_expansion[0, 0] <= high
    assert distance(series.thermal_strain[33], 145 * full.thermal_expansion) < 1e-4


def test_a_labs_csv_gives_a_table_a_plot_and_a_card(command, tmp_path):
    rows = [
        "Epoxy, batch 4",
        "Temp;Young's modulus;CTE;note",
        "°C;GPa;ppm/K;",
        "20;3,5;50;ok",
        "70;;60;",
        "120;2,5;70;",
    ]
    (tmp_path / "epoxy.csv").write_bytes("\r\n".join(rows).encode("cp1252"))
    case = (
        '[cell]\nshape = "laminate"\n[phases."*"]\nfile = "epoxy.csv"\nnu = 0.35\nreference = 20\n'
    )
    # The factor stands in place of the title's unit, and is not applied on top of it.
    (tmp_path / "case.toml").write_text(case + "scale = {alpha = 1e-6}\n")
    status, text = command(
        "solve", "case.toml", "--csv", "a.csv", "--picture", "a.png", "--card", "a.inp"
    )
    assert status == 0 and "free of stress at 20" in text
    row = table("a.csv")[1]
    assert float(row["E1 low"]) <= 3 <= float(row["E1 high"])
    assert float(row["alpha11 secant from 20"]) == pytest.approx(6e-5)
    assert float(row["alpha11 tangent (estimate)"]) == pytest.approx(7e-5)


def test_a_card_against_temperature_comes_back_through_the_deck_reader(tmp_path):
    series = over_temperature(laminate(angle=25), {0: RESIN, 1: GLASS}, reference=20, degree=1)
    card = card_against_temperature(series.results, series.temperatures.tolist(), 20, "Glass")
    (tmp_path / "own.inp").write_text(cae_deck(PATTERN, materials=card))
    stated = read(tmp_path / "own.inp").legend.suggested["phases"]["Glass"]
    back = phase_from("Glass", stated, tmp_path, {}).at(100, 20)
    assert distance(back.stiffness, series.results[1].stiffness) < 1e-11
    assert distance(back.thermal_expansion, series.results[1].thermal_expansion) < 1e-11

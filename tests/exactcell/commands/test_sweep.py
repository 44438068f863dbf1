"""What a sweep shows, and when a reduced model may serve it."""

from pathlib import Path

import numpy as np
import pytest
from support import CASE, iso, python, same_tensors, stored, table

from exactcell import Material, Tabulated, disk_array, homogenize, over_temperature
from exactcell.output.sweeps import Sweep

FIBRE = {"E_axial": 230, "E_transverse": 15, "nu_axial": 0.2, "nu_transverse": 0.35}
SHEARS = np.geomspace(0.5, 60, 24).round(3).tolist()
PLY = (
    CASE[: CASE.index("E = 70")]
    + "".join(f"{key} = {value}\n" for key, value in FIBRE.items())
    + f'G_axial = 15\n[sweep]\n"phases.1.G_axial" = {SHEARS}\n'
)


def ply(shear):
    return {0: iso(3.5, 0.35), 1: Material.transversely_isotropic(**FIBRE, G_axial=shear)}


@pytest.mark.slow
def test_a_long_sweep_with_no_tolerance_gives_each_cases_own_solve(command):
    Path("case.toml").write_text(PLY)
    assert command("sweep", "case.toml")[0] == 0
    for shear, row in zip(SHEARS, table("sweep/cases.csv"), strict=True):
        solved = homogenize(disk_array(0.5).pixels(16), ply(shear))
        assert float(row["G13"]) == pytest.approx(solved.engineering_constants["G13"], rel=1e-12)


@pytest.mark.slow
def test_a_long_series_of_temperatures_gives_each_ones_own_solve():
    fibre = Tabulated(Material.transversely_isotropic, **FIBRE, G_axial={20: 60, 250: 0.5})
    cell, phases = disk_array(0.5).pixels(8), {0: iso(3.5, 0.35), 1: fibre}
    series = over_temperature(cell, phases, temperatures=np.linspace(20, 250, 24))
    for result, shear in zip(series.results, np.linspace(60, 0.5, 24), strict=True):
        assert same_tensors(result, homogenize(cell, ply(shear))) < 1e-12


@pytest.mark.slow
def test_a_model_serves_a_shape_on_four_ranks_and_leaves_checkpoints(command, tmp_path):
    Path("case.toml").write_text(PLY.replace("pixels = 16\n", "").replace("60.0]", "60.0, -1]"))
    done = python("-m", "exactcell", "sweep", "case.toml", ranks=4, cwd=tmp_path)
    assert done.returncode == 1 and "error (phases.1.g_axial = -1)" in done.stderr
    rows = table("sweep/cases.csv")[:-1]
    assert all(float(row["width"]) <= 1e-4 for row in rows)
    assert {case["result"]["method"] for case in stored("sweep/sweep.json")["cases"]} == {
        "reduced model"
    }
    for at in (0, 13):
        low, high = homogenize(disk_array(0.5), ply(SHEARS[at])).bracket("G13")
        assert float(rows[at]["G13 low"]) <= high and low <= float(rows[at]["G13 high"])
    lost = min(tmp_path.glob("sweep/checkpoints/*.json"))
    lost.unlink()
    assert "Reusing 23 saved cases" in command("sweep", "case.toml")[1] and lost.exists()


def test_one_bad_case_is_named_and_costs_no_other(command):
    Path("case.toml").write_text(CASE + '[sweep]\n"cell.fraction" = [0.2, 1.5, 0.4]\n')
    status, printed = command("sweep", "case.toml")
    assert status == 1 and "error (cell.fraction = 1.5)" in printed and "failed" in printed
    rows, record = table("sweep/cases.csv"), stored("sweep/sweep.json")
    assert [bool(row["E1"]) for row in rows] == [not row["error"] for row in rows] == [1, 0, 1]
    assert len(record["cases"]) == 2 and record["failures"][0]["inputs"]["cell"]["fraction"] == 1.5
    Path("case.toml").write_text(CASE + '[sweep]\n"cell.fraction" = [1.2, 1.5]\n')
    status, printed = command("sweep", "case.toml")
    assert status == 2 and "With cell.fraction = 1.2" in printed


def test_a_wide_bracket_shows_in_the_table_and_the_files_with_its_case(command):
    np.save("cell.npy", np.eye(2, dtype=int))
    phases = CASE[CASE.index("[phases") :]
    Path("case.toml").write_text(
        f'[cell]\nfile = "cell.npy"\n{phases}[solve]\nbounds = true\n'
        '[sweep]\n"phases.1.E" = [4, 40000]\n'
    )
    printed = command("sweep", "case.toml", "--constants", "E1")[1]
    row = table("sweep/cases.csv")[1]
    mean = [own for own in table("sweep/means.csv") if own["quantity"] == "E1"][1]
    with pytest.warns(match="too wide"):
        solved = homogenize(
            np.eye(2, dtype=int), {0: iso(3.5, 0.35), 1: iso(4e4, 0.2)}, bounds=True
        )
    ends = solved.bracket("E1")
    assert (float(row["E1 low"]), float(row["E1 high"])) == pytest.approx(ends)
    assert (float(mean["low"]), float(mean["high"])) == pytest.approx(ends)
    assert str(ends) in printed and f"{float(row['E1']):.6g}" not in printed
    assert "warning (phases.1.e = 40000): The bracket is" in printed and "too wide" in row["notes"]


def test_the_plot_draws_each_bracket(monkeypatch):
    phases = [{0: iso(1, 0.3), 1: iso(E, 0.3)} for E in (2, 5)]
    results = [homogenize([[0, 1], [0, 0]], own, bounds=True) for own in phases]
    monkeypatch.setattr("moduli.display.png", lambda figure: figure)
    figure = Sweep([{"E": 2}, {"E": 5}], results).picture(["E1"])
    band = next(own for own in figure.axes[0].collections if own.get_label() == "bracket")
    ends = {end for result in results for end in result.bracket("E1")}
    assert set(band.get_paths()[0].vertices[:, 1]) == ends


def test_a_volume_gives_its_bulk_modulus_and_titles_the_planes_as_such(command):
    np.save("cell.npy", np.zeros((2, 2, 2), int))
    Path("case.toml").write_text(
        '[cell]\nfile = "cell.npy"\n[phases.0]\nE = 3\nnu = 0.3\n[solve]\nbounds = true\n'
        '[sweep]\n"phases.0.E" = [3, 6]\n'
    )
    printed = command("sweep", "case.toml", "--constants", "bulk", "K_hill")[1]
    row = table("sweep/cases.csv")[0]
    assert "plane_bulk" in printed and "bulk" not in row and "plane_bulk" in row
    assert float(row["K_hill low"]) <= 2.5 <= float(row["K_hill high"]) < 2.5 + 1e-9
    printed = command("solve", "case.toml", "--csv", "a.csv")[1]
    assert "K_hill" in printed and "\nbulk" not in printed + Path("a.csv").read_text()

"""`exactcell curve`: its case files, its files and its card."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from support import python, stored, table

from exactcell import Curve

UNIFORM = """format = 1

[cell]
shape = "disk_array"
fraction = 0.3
pixels = 6

[phases."*"]
E = "70 GPa"
nu = 0.3
alpha = 2e-5
yield_stress = "200 MPa"
hardening = [[0, "200 MPa"], [0.1, "0.4 GPa"]]

[units]
stress = "MPa"

[curve]
path = [{temperature = -50, steps = 1}, {s11 = "0.26 GPa", steps = 13}]
"""


def test_a_case_gives_its_curve_in_every_file(command):
    Path("case.toml").write_text(UNIFORM)
    status, said = command("curve", "case.toml", "--fields", "--errors", "--report", "page.html")
    assert status == 0 and "offset stress is 204" in said and "estimate" in said
    last = [float(own) for own in table("curve/curve.csv")[-1].values() if own[-1].isdigit()]
    assert last[1] == pytest.approx(-50 * 2e-5 + 260 / 70e3 + 0.03, rel=1e-5)
    curve = Curve.from_dict(stored("curve/curve.json")["curve"])
    assert curve.stress[-1, 0] == pytest.approx(260) and curve.step_error < 1e-5
    fields = meshio.read("curve/fields.vtu")
    assert fields.cell_data["plastic_strain"][0] == pytest.approx(0.03, rel=1e-5)
    assert Path("page.html").read_text().count("<img") >= 3


def test_an_overload_keeps_its_curve_and_fails_on_four_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(UNIFORM.replace("0.26 GPa", "0.52 GPa"))
    done = python("-m", "exactcell", "curve", "case.toml", ranks=4, cwd=tmp_path)
    assert done.returncode == 1 and "cannot carry" in done.stdout + done.stderr
    assert 359 < stored(tmp_path / "curve/curve.json")["curve"]["stress"][-1][0] < 401


def test_a_labs_curve_is_the_table(command):
    plastic = np.append(np.zeros(20), np.linspace(0, 0.1, 30)[1:])
    stress = np.append(np.linspace(0, 200, 20), 200 + 2000 * plastic[20:])
    rows = (f"{100 * (p + s / 70e3)};{s / 1e3}" for p, s in zip(plastic, stress, strict=True))
    Path("test.csv").write_text("\n".join(["True strain (%);True stress (GPa)", *rows]))
    start, end = UNIFORM.index("yield_stress"), UNIFORM.index("[units]")
    Path("case.toml").write_text(f'{UNIFORM[:start]}tensile_curve = "test.csv"\n{UNIFORM[end:]}')
    status, said = command("curve", "case.toml")
    assert status == 0 and "offset stress is 204" in said
    Path("test.csv").write_text("strain;stress\n0;0\n0.1;70;5\n0.2;140")
    assert "line 3, has 3 entries" in command("curve", "case.toml")[1]
    Path("test.csv").write_text("way;force\n0;0\n0.1;70\n0.2;140")
    assert "needs a column of strain" in command("curve", "case.toml")[1]


def test_a_card_has_the_hardening_or_is_refused(command):
    Path("case.toml").write_text(UNIFORM)
    assert command("curve", "case.toml", "--card", "metal.inp")[0] == 0
    rows = Path("metal.inp").read_text().split("*PLASTIC\n")[1].splitlines()
    stress, plastic = np.array([row.split(",") for row in rows], dtype=float).T
    assert stress == pytest.approx(200 + 2000 * plastic, rel=1e-5)
    Path("case.toml").write_text(UNIFORM + "[phases.1]\nvoid = true\n")
    status, said = command("curve", "case.toml", "--card", "porous.inp")
    assert status and "not fair" in said and not Path("porous.inp").exists()


DECK = """*NODE
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=METAL
1, 1, 2, 3, 4, 5, 6, 7, 8
*SOLID SECTION, ELSET=METAL, MATERIAL=METAL
*MATERIAL, NAME=METAL
*ELASTIC
70000, 0.3
*PLASTIC{}
200, 0
400, 0.1
"""


@pytest.mark.parametrize(("option", "back"), [("", 0.01), (", HARDENING=KINEMATIC", 0.03)])
def test_a_decks_plasticity_reaches_the_starter_case(command, option, back):
    Path("cell.inp").write_text(DECK.format(option))
    assert command("inspect", "cell.inp", "--case", "case.toml")[0] == 0
    with open("case.toml", "a") as case:
        case.write("\n[curve]\npath = [{s11 = 220, steps = 2}, {s11 = -220, steps = 2}]\n")
    assert command("curve", "case.toml")[0] == 0
    strain = np.array(stored("curve/curve.json")["curve"]["strain"])[:, 0]
    assert strain[2] - strain[4] == pytest.approx(440 / 70e3 + back - 0.01, rel=1e-5)


def test_plasticity_that_follows_the_rate_is_not_taken_over(command):
    Path("cell.inp").write_text(DECK.format("") + "*RATE DEPENDENT\n40, 5\n")
    status, said = command("inspect", "cell.inp", "--case", "case.toml")
    assert status == 0 and "*PLASTIC" in said
    assert "yield_stress" not in Path("case.toml").read_text()


def test_a_card_is_refused_for_fibres_that_only_flow_unlike_the_matrix(command):
    case = UNIFORM.replace('s11 = "0.26 GPa"', "e11 = 0.02")
    Path("case.toml").write_text(case + '[phases.1]\nE = "70 GPa"\nnu = 0.3\nalpha = 2e-5\n')
    status, said = command("curve", "case.toml", "--card", "metal.inp")
    assert status == 2 and "flow stress" in said
    assert Path("curve/curve.csv").exists() and not Path("metal.inp").exists()


def test_a_plastic_card_has_the_density_and_no_placeholders(command):
    case = (
        '[cell]\nshape = "laminate"\npixels = 2\n[curve]\npath = [{e11 = 0.01, steps = 5}]\n'
        '[phases."*"]\nE = 1\nnu = 0.3\nyield_stress = 0.002\ndensity = 7.5\n'
    )
    Path("case.toml").write_text(case)
    assert command("curve", "case.toml", "--card", "a.inp")[0] == 0
    lines = Path("a.inp").read_text().splitlines()
    assert float(lines[lines.index("*DENSITY") + 1]) == 7.5
    Path("case.toml").write_text(case + "placeholder = true\n")
    assert "placeholder" in command("curve", "case.toml", "--card", "b.inp")[1]
    assert not Path("b.inp").exists()

"""Plies from data sheets, results as phases, lamination theory and the cards of shells."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import MILD, TILTED, distance, is_below, iso, stored

from exactcell import (
    AccuracyWarning,
    Effective,
    InputError,
    Material,
    Plate,
    assess,
    disk_array,
    gmc,
    homogenize,
    laminate,
    layup,
    write_card,
)
from exactcell.analysis.laminates.codes import angles_in
from relations import check

GRAPHITE = Material.lamina(
    E1=181e9, E2=10.3e9, G12=7.17e9, nu12=0.28, nu23=0.4, alpha=[0.02e-6, 22.5e-6], density=1600
)


def test_a_laminate_is_that_of_kaws_worked_examples():
    """Mechanics of Composite Materials, second edition: examples 4.2, 4.3, 4.5 and 5.3."""
    stack = layup("[0/30/-45]", GRAPHITE, 0.005)
    upper = np.triu_indices(3)
    assert stack.A[upper] == pytest.approx(
        [1.739e9, 3.884e8, 5.663e7, 4.533e8, -1.141e8, 4.525e8], 1e-3
    )
    assert stack.B[upper] == pytest.approx(
        [-3.129e6, 9.855e5, -1.072e6, 1.158e6, -1.072e6, 9.855e5], 1e-3
    )
    assert stack.D[upper] == pytest.approx(
        [3.343e4, 6.461e3, -5.240e3, 9.320e3, -5.596e3, 7.663e3], 1e-3
    )
    assert stack.under([1000, 1000, 0]).stress[1, 0] == pytest.approx(
        [9.973e4, 4.348e4, 1.890e4], 1e-3
    )
    cooled = -75 * layup("[0/90]", GRAPHITE, 0.005).expansion
    assert cooled == pytest.approx([-3.907e-4, -3.907e-4, 0, -0.1276, 0.1276, 0], 1e-3)
    strong = GRAPHITE.with_strength([1.5e9, 4e7, 4e7], [1.5e9, 2.46e8, 2.46e8], 6.8e7, "tsai_wu")
    first = layup("[0/90']s", strong, 0.005).under([1, 0, 0])
    assert first.factor == pytest.approx(7.277e6, 1e-3) and first.ply == 1 and "22" in first.mode


def test_heat_is_held_as_the_load_grows():
    stack = layup("[0/90]s", GRAPHITE.with_strength([1.5e9, 4e7, 4e7], shear=6.8e7), 1e-4)
    factor = stack.under([1, 0, 0], temperature=-100).factor
    assert stack.under([factor, 0, 0], temperature=-100).stress[1, 0, 1] == pytest.approx(4e7)
    assert factor < 0.6 * stack.under([1, 0, 0]).factor
    with pytest.warns(AccuracyWarning, match="residual stress alone"):
        assert stack.under([-1, 0, 0], temperature=-300).factor == 0


@pytest.mark.parametrize(
    ("code", "angles"),
    [
        ("[0/±45/90]s", [0, 45, -45, 90, 90, -45, 45, 0]),
        ("[0₂/∓30]T", [0, 0, -30, 30]),
        ("[0, +-22.5]_{2s}", [0, 22.5, -22.5] * 2 + [-22.5, 22.5, 0] * 2),
        ("[(0/90)_2/4̄5̄]ₛ", [0, 90, 0, 90, 45, 90, 0, 90, 0]),
        ("+45/-45", [45, -45]),
    ],
)
def test_a_code_is_read(code, angles):
    assert angles_in(code) == angles


@pytest.mark.parametrize(
    "code",
    ["", "[]", "[02/90]", "[452]", "[0/90", "[0/90']", "[0/x]", "[0]0", "[0]99999", "[0'/9]s"],
)
def test_a_code_in_doubt_is_refused(code):
    with pytest.raises(InputError, match="code|count"):
        angles_in(code)


def test_a_fibre_goes_in_as_a_data_sheet_has_it_and_comes_out_so():
    fibre = Material.transversely_isotropic(
        E_axial=181e9,
        E_transverse=10.3e9,
        G_axial=7.17e9,
        nu_axial=0.28,
        G_transverse=10.3e9 / 2.8,
        alpha=(0.02e-6, 22.5e-6),
    )
    assert distance(GRAPHITE.with_axis(3, of=1).stiffness, fibre.stiffness) < 1e-12
    assert distance(fibre.with_axis(1).thermal_expansion, GRAPHITE.thermal_expansion) < 1e-12
    result = homogenize(disk_array(0.5).pixels(8), TILTED, bounds=True)
    ply = Effective.from_dict(result.with_axis(1).to_dict())
    pairs = {
        "E1": "E3",
        "E2": "E1",
        "G12": "G13",
        "nu12": "nu31",
        "alpha12": "alpha13",
        "k11": "k33",
    }
    for new, old in pairs.items():
        assert ply.bracket(new) == pytest.approx(result.bracket(old))
    assert distance(ply.with_axis(3).stiffness, result.stiffness) == 0
    with pytest.warns(AccuracyWarning, match=r"with_axis\(1\)"):
        layup("[0/90]", fibre, 1)


def test_a_bracket_carries_through_two_scales():
    cell = disk_array(0.5).pixels(4)
    rough, exact = (
        homogenize(cell, MILD, bounds=True, degree=1),
        homogenize(cell, MILD, tolerance=1e-4),
    )
    first, truth = (
        homogenize(laminate(), {0: own.as_material().rotated(40, 1), 1: MILD[1]})
        for own in (rough, exact)
    )
    assert rough.width > 0.02 > 10 * truth.width and first.width > rough.width / 2
    for name in ("stiffness", "conductivity"):
        assert is_below(first.lower.tensors[name], truth.tensors[name])
        assert is_below(truth.lower.tensors[name], first.upper.tensors[name])
    assert "alpha11" not in first.brackets and "then have no bracket" in " ".join(first.notes)
    low, high = layup("[0/45]", rough.with_axis(1), 1).bracket("D22")
    assert low < layup("[0/45]", exact.with_axis(1), 1).D[1, 1] < high
    with pytest.warns(AccuracyWarning, match="no bracket"):
        homogenize(laminate(), {0: homogenize(cell, MILD).as_material(), 1: MILD[1]})


def test_a_density_is_the_mean_or_is_said_to_lack():
    phases = {0: iso(1, 0.3, density=2), 1: Material.void()}
    assert homogenize(disk_array(0.25), phases).density == pytest.approx(1.5)
    lacking = homogenize(laminate(), phases | {1: iso(2, 0.3)})
    assert lacking.density is None and "density" in lacking.notes[0]


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_returns_the_compliance_of_a_composite_shell(tmp_path):
    stack, count, side = layup("[0/30/-45]", GRAPHITE, 1e-3), 9, 0.4
    write_card(stack, tmp_path / "card.inp", "calculix")
    number = np.arange(1, count**2 + 1).reshape(count, count)  # [along x, along y]
    x, y = (np.indices(number.shape) / (count - 1) - 0.5) * side
    lines = ["*NODE, NSET=ALL"]
    is_used = (np.indices(number.shape) % 2).min(axis=0) == 0
    lines += [
        f"{n}, {a}, {b}, 0" for n, a, b in zip(*(v[is_used] for v in (number, x, y)), strict=True)
    ]
    lines.append("*ELEMENT, TYPE=S8R, ELSET=PLATE")
    for at, (i, j) in enumerate(2 * np.array(list(np.ndindex(4, 4))), 1):
        own = number[i + np.array([0, 2, 2, 0, 1, 2, 1, 0]), j + np.array([0, 0, 2, 2, 0, 1, 2, 1])]
        lines.append(", ".join(map(str, [at, *own])))
    lines += ["*INCLUDE, INPUT=card.inp", "*BOUNDARY", f"{number[4, 4]}, 1, 3"]
    lines += [f"{number[6, 4]}, 2, 3", f"{number[4, 6]}, 3, 3"]
    shares = side / 24 * np.array([1, 4, 2, 4, 2, 4, 2, 4, 1])
    for direction in (1, 5):  # a force along x, and a moment about y
        lines += ["*STEP", "*STATIC", "*CLOAD, OP=NEW"]
        for edge, sign in ((number[0], -1), (number[-1], 1)):
            lines += [
                f"{n}, {direction}, {sign * w:.12g}" for n, w in zip(edge, shares, strict=True)
            ]
        lines += ["*NODE PRINT, NSET=ALL", "U", "*END STEP"]
    (tmp_path / "shell.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(["ccx", "shell"], cwd=tmp_path, check=True, capture_output=True)
    rows = [line.split() for line in (tmp_path / "shell.dat").read_text().splitlines()]
    moved = np.array([row[1:] for row in rows if row and row[0].isdigit()], float).reshape(2, -1, 3)
    x, y = x[is_used], y[is_used]
    powers = np.column_stack([1 + 0 * x, x, y, x**2, y**2, x * y])
    compliance = np.linalg.inv(stack.abd)
    for column, own in zip((0, 3), moved, strict=True):
        u, v, w = np.linalg.lstsq(powers, own, rcond=None)[0].T
        assert distance([u[1], v[2], u[2] + v[1]], compliance[:3, column]) < 0.02
        assert distance(-2 * w[3:], compliance[3:, column]) < 0.02


def test_a_general_section_has_each_programs_order(tmp_path):
    stack = layup("[0/30/-45]", GRAPHITE, 0.005, offset=0.001)

    def card(program):
        write_card(stack, tmp_path / "card", program, form="general")
        return (tmp_path / "card").read_text()

    numbers = card("abaqus").split("DENSITY=")[1].split("*TRANS")[0].replace("\n", ",").split(",")
    by_columns = [stack.abd[i, j] for j in range(6) for i in range(j + 1)]
    expected = [24, *by_columns, *stack.thermal_resultants, 1, 1]
    assert np.array(numbers[:-1], float) == pytest.approx(expected)
    apdl = {line[:4]: line.split(",")[1:] for line in card("ansys").splitlines()}
    rows, columns = [0, 1, 2, 1, 2, 2], [0, 0, 0, 1, 1, 2]
    assert np.array(apdl["SSPD"], float) == pytest.approx(stack.D[rows, columns])
    with pytest.warns(AccuracyWarning, match="expansion is left out"):
        coupling = card("nastran").split("MAT2*")[-1]
    assert float(coupling[19:35]) == pytest.approx(-stack.B[0, 0] / 0.015**2)
    with pytest.raises(InputError, match="alone"):
        card("calculix")


def test_a_lamina_is_refused_where_the_symmetry_lacks(tmp_path):
    with pytest.raises(InputError, match="couplings"):
        write_card(GRAPHITE.rotated(20), tmp_path / "card.inp", form="lamina")


SHEETS = """[units]
stress = "MPa"
length = "mm"
[cell]
shape = "disk_array"
weight_fraction = 0.6
[phases.0]
E = "3 GPa"
nu = 0.3
density = "1200 kg/m^3"
tensile_strength = 60
[phases.1]
fibre_axis = 1
E1 = "200 GPa"
E2 = "15 GPa"
G12 = "15 GPa"
nu23 = 0.1
nu12 = 0.3
density = "1.8 g/cm3"
tensile_strength = [3000, 1000, 1000]
shear_strength = 1000
[layup]
code = "[0/90]s"
thickness = "250 um"
forces = [1, 0, 0]
"""


def test_one_case_goes_from_two_data_sheets_to_a_laminates_card(command):
    Path("case.toml").write_text(SHEETS)
    status, said = command("layup", "case.toml", "--card", "a.inp", "--report", "page.html")
    assert status == 0 and "at 90 degrees, fails first" in said and "tension 22" in said
    lines = Path("a.inp").read_text().splitlines()
    assert float(lines[lines.index("*DENSITY") + 1]) == pytest.approx(1.5e-9)
    first = float(lines[lines.index("*ELASTIC, TYPE=LAMINA") + 1].split(",")[0])
    assert first == pytest.approx((3e3 + 200e3) / 2)

    assert command("solve", "case.toml", "--axis", "1", "--json", "ply.json")[0] == 0
    Path("next.toml").write_text(
        '[units]\nstress = "GPa"\n[phases.ply]\nresult = "ply.json"\n'
        '[layup]\nplies = [["ply", 0, 0.25], ["ply", 90, 0.5], ["ply", 0, 0.25]]\n'
    )
    assert command("layup", "next.toml", "--out", "next", "--report", "next.html")[0] == 0
    direct, staged = (
        Plate.from_dict(stored(f"{n}/layup.json")["layup"]) for n in ("layup", "next")
    )
    assert 1000 * np.array(staged.bracket("D11")) == pytest.approx(direct.bracket("D11"), rel=1e-9)


def test_the_plate_command_writes_its_section_and_fields(command):
    Path("case.toml").write_text(
        '[cell]\nshape = "laminate"\n[phases."*"]\nE = 12\nnu = 0\n'
        "[plate]\nthickness = 2\nmoments = [1, 0, 0]\n"
    )
    status, said = command("plate", "case.toml", "--card", "a.inp", "--report", "page.html")
    assert status == 0 and "Certified" in said and Path("plate/fields.vtu").exists()
    assert stored("plate/plate.json")["plate"]["abd"][3][3] == pytest.approx(8)


def test_a_fibre_that_lies_along_an_axis_already_is_not_turned_again(tmp_path):
    ply = homogenize(disk_array(0.4), MILD)
    axial = ply.engineering_constants["E3"]
    for own in (ply.with_axis(1).as_material().with_axis(1), ply.as_material().with_axis(1)):
        assert own.engineering_constants["E1"] == pytest.approx(axial)
    assert distance(GRAPHITE.with_axis(1).stiffness, GRAPHITE.stiffness) < 1e-14
    write_card(ply.as_material(), tmp_path / "a.inp", form="lamina")
    lines = (tmp_path / "a.inp").read_text().splitlines()
    first = float(lines[lines.index("*ELASTIC, TYPE=LAMINA") + 1].split(",")[0])
    assert first == pytest.approx(axial)
    assert all(x.holds(0.01) for x in check(ply.with_axis(1), disk_array(0.4), MILD))
    with pytest.warns(AccuracyWarning, match="stiffest along its axis 3"):
        layup("[0]", GRAPHITE.with_axis(3), 1)


def test_a_data_sheet_as_a_ply_lies_flat_whatever_its_fibre_axis(command):
    sheet = "[phases.p]\nfibre_axis = 1\nE1 = 140\nE2 = 10\nG12 = 5\nnu12 = 0.3\nnu23 = 0.4\n"
    stack = '[layup]\ncode = "[0]"\nthickness = 1\noffset = 3\nforces = [1, 0, 0]\n'
    Path("case.toml").write_text(sheet + stack)
    status, said = command("layup", "case.toml")
    assert status == 0 and "No ply has strengths" in said
    found = Plate.from_dict(stored("layup/layup.json")["layup"])
    assert found.engineering_constants["E1"] == pytest.approx(140)
    assert found.bracket("E1") == pytest.approx((140, 140))
    Path("case.toml").write_text(sheet + "rotate = 30\n" + stack)
    assert "Give its angle" in command("layup", "case.toml")[1]


def test_a_ply_whose_fibres_stand_is_not_excused_by_a_turn_in_the_plane(command):
    fibre = "E_axial = 140\nE_transverse = 10\nG_axial = 5\nnu_axial = 0.3\nnu_transverse = 0.4\n"
    case = f'[layup]\ncode = "[0]"\nthickness = 1\n[phases.p]\n{fibre}'
    Path("case.toml").write_text(case + "rotate = 90\n")
    assert "Give its angle" in command("layup", "case.toml")[1]
    for turn, E1 in (("rotate = 0", 10), ("rotate = 90\naxis = 2", 140)):
        Path("case.toml").write_text(case + turn)
        assert command("layup", "case.toml")[0] == 0
        found = Plate.from_dict(stored("layup/layup.json")["layup"])
        assert found.engineering_constants["E1"] == pytest.approx(E1) and not found.notes
    with pytest.warns(AccuracyWarning, match="stiffest along its axis 3"):
        layup("[0]", GRAPHITE.with_axis(3).rotated(90), 1)


def test_a_data_sheets_strengths_on_a_fibre_along_3_are_warned_of():
    strengths = [1500, 50, 50], None, 70
    with pytest.warns(AccuracyWarning, match="Ply 1 is strongest across its fibres"):
        layup("[0]", GRAPHITE.with_axis(3).with_strength(*strengths).with_axis(1), 1)
    assert not layup("[0]", GRAPHITE.with_strength(*strengths), 1).notes


def test_a_relaxing_ply_is_said_to_be_instantaneous():
    rubber = Material.viscoelastic(3, 0.3, shear=[(0.9, 1)])
    assert layup("[0/90]", rubber, 1).notes == ("Ply 1 has its instantaneous moduli here.",)


def test_a_cooled_plys_strength_counts_the_stress_between_fibre_and_resin(command):
    Path("case.toml").write_text(
        '[cell]\nshape = "laminate"\n[phases.0]\nE = 1\nnu = 0\nalpha = 1\ntensile_strength = 10\n'
        "[phases.1]\nE = 3\nnu = 0\nalpha = 0\ntensile_strength = 1000\n"
        '[layup]\ncode = "[0]"\nthickness = 1\nforces = [1, 0, 0]\ntemperature = -4\n'
    )
    assert command("layup", "case.toml")[0] == 0
    # Cooling puts 4 x 3/4 into the soft layer, which then takes half the mean stress.
    assert stored("layup/layup.json")["layup"]["loaded"]["factor"] == pytest.approx((10 - 3) * 2)


def test_an_estimate_and_its_notes_are_named_at_every_later_scale():
    estimate = gmc([[0, 1], [0, 0]], MILD | {7: iso(1, 0.3)}).as_material()
    with pytest.warns(AccuracyWarning, match="no bracket"):
        middle = homogenize(laminate(), {0: estimate, 1: estimate}, bounds=True)
    with pytest.warns(AccuracyWarning, match="rests on one"):
        last = layup("[0]", Effective.from_dict(middle.to_dict()).with_axis(1), 1)
    assert "Phase 7 is not used" in " ".join(last.notes)


def test_a_smaller_scales_width_is_told_from_the_grids():
    phases = {0: homogenize([[0, 1], [0, 0]], MILD, bounds=True).as_material(), 1: iso(2, 0.3)}
    assert "met at this scale" in " ".join(homogenize(laminate(), phases, tolerance=1e-6).notes)
    assert assess(laminate(), phases).largest == "smaller scale"


@pytest.mark.parametrize("code", ["[0_2 45]", "[0/90]2 3", "[22,5/0]"])
def test_digits_that_read_in_two_ways_are_refused(code):
    with pytest.raises(InputError, match="Cannot read"):
        angles_in(code)


def test_a_card_names_what_it_leaves_out(tmp_path):
    with pytest.warns(AccuracyWarning, match="leaves out the plasticity"):
        write_card(iso(1, 0.3).with_plasticity(1), tmp_path / "a.inp")
    skew = Material.isotropic(1, 0.3, alpha=[1, 2, 3]).rotated(30)
    for source, form in ((skew, "lamina"), (layup("[0]", skew, 1), None)):
        with pytest.warns(AccuracyWarning, match="diagonal of the expansion"):
            write_card(source, tmp_path / "a.bdf", "nastran", form=form)
    with pytest.raises(InputError, match="void"):
        write_card(Material.void(), tmp_path / "a.inp", form="engineering")


def test_a_phase_that_is_laid_flat_beside_the_cells_ply_is_noted(command):
    Path("case.toml").write_text(
        """cell = {shape = "laminate", pixels = 4}
        phases.0 = {E = 3, nu = 0.3}
        phases.1 = {E1 = 140, E2 = 10, G12 = 5, nu12 = 0.3, nu23 = 0.4, fibre_axis = 1}
        units.stress = "GPa"
        layup.plies = [["1", 0, 1], ["cell", 90, 1]]"""
    )
    status, said = command("layup", "case.toml")
    assert status == 0 and "laid along axis 1" in said and "states no units" not in said


def test_a_laminate_warns_of_plies_with_no_strength():
    strong = GRAPHITE.with_strength(
        [1500e6, 40e6, 40e6], [1500e6, 246e6, 246e6], 68e6, "max_stress"
    )
    with pytest.warns(AccuracyWarning, match="Ply 2 has no strength"):
        loaded = layup([(strong, 0, 1e-4), (GRAPHITE, 90, 1e-4), (strong, 0, 1e-4)]).under(
            [1, 0, 0]
        )
    assert "Ply 2 has no strength" in loaded.to_dict()["notes"][0]

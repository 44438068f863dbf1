import re
import shutil
import subprocess

import numpy as np
import pytest
from support import POROUS, TILTED, distance, iso, same_tensors
from writers import PATTERN, cae_deck

from exactcell import Tabulated, over_temperature
from exactcell.cases.phase_tables import material_from
from exactcell.output.card import PROGRAMS, card_against_temperature, card_and_remarks
from exactcell.output.cards.content import card_remarks
from fem import homogenize
from meshes import laminate, read
from moduli import Effective, Material
from moduli.voigt import ABAQUS_ORDER, strain_tensor, strain_vector
from relations import voigt

NODES = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


def material_card(*given):
    return card_and_remarks(*given)[0]


@pytest.fixture(scope="module")
def skewed():
    return homogenize(laminate(angle=25), TILTED, bounds=False, degree=1)


def calculix(folder, result, steps):
    """What one cube of the card's material prints at its first point, for each step."""
    card = result if isinstance(result, str) else material_card(result, "OURS", "calculix")
    section = [
        line[3:].replace("...", "ALL") for line in card.splitlines() if line[3:4] in ("*", "1")
    ]
    section = [line for line in section if line.startswith(("*ORI", "*SOL", "1., "))]
    lines = ["*NODE, NSET=NALL", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(NODES, 1))]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=ALL", "1, 1, 2, 3, 4, 5, 6, 7, 8", card.strip(), *section]
    lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL, 0."]
    lines += [line for step in steps for line in ("*STEP", *step, "*END STEP")]
    (folder / "one.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(["ccx", "one"], cwd=folder, check=True, capture_output=True)
    rows = [line.split() for line in (folder / "one.dat").read_text().splitlines()]
    return np.array(
        [[x for x in row[2:] if x[0] in "-0123456789"] for row in rows if row[:2] == ["1", "1"]],
        dtype=float,
    )


def strained(strain, heat=0):
    moves = np.ndenumerate(NODES @ strain_tensor(strain))
    held = [f"{n + 1}, {i + 1}, {i + 1}, {u}" for (n, i), u in moves]
    return [
        "*STATIC",
        "*BOUNDARY",
        *held,
        "*TEMPERATURE",
        f"NALL, {heat}",
        "*EL PRINT, ELSET=ALL",
        "S",
    ]


@needs_calculix
def test_calculix_returns_the_stiffness_expansion_and_conductivity(tmp_path, skewed):
    steps = [*map(strained, np.eye(6)), strained(np.zeros(6), heat=1)]
    stresses = calculix(tmp_path, skewed, steps)[:, ABAQUS_ORDER]
    assert distance(stresses[:6], skewed.stiffness) < 1e-6
    assert distance(-stresses[6], skewed.stiffness @ strain_vector(skewed.thermal_expansion)) < 1e-6
    steps = [
        [
            "*HEAT TRANSFER, STEADY STATE",
            "*BOUNDARY",
            *(f"{n}, 11, 11, {t}" for n, t in enumerate(along, 1)),
            "*EL PRINT, ELSET=ALL",
            "HFL",
        ]
        for along in NODES.T
    ]
    assert distance(-calculix(tmp_path, skewed, steps), skewed.conductivity) < 1e-6


@needs_calculix
def test_a_soft_mode_survives_the_card(tmp_path):
    result = homogenize(
        laminate(angle=30), {0: iso(15300e6, 0.32), 1: iso(0.6e6, 0.4999)}, bounds=False, degree=1
    )
    values, modes = np.linalg.eigh(result.stiffness)
    stress = calculix(tmp_path, result, [strained(modes[:, 0].round(12))])[0, ABAQUS_ORDER]
    assert stress @ modes[:, 0] == pytest.approx(values[0], rel=1e-6)


def test_a_card_for_abaqus_comes_back_through_the_deck_reader(tmp_path, skewed):
    card = material_card(skewed, "Glass")
    shear = float(card.split("*EXPANSION, TYPE=ANISO\n")[1].split(",")[3])
    assert shear == pytest.approx(2 * skewed.thermal_expansion[0, 1])
    (tmp_path / "a.inp").write_text(cae_deck(PATTERN, materials=card))
    table = read(tmp_path / "a.inp").legend.suggested["phases"]["Glass"]
    assert same_tensors(material_from("Glass", table), skewed) < 1e-12


def lamina_E1(result):
    card = material_card(result, "Ply", "abaqus", "lamina")
    return float(card.split("TYPE=LAMINA\n")[1].split(",")[0])


@pytest.mark.parametrize(
    "layers", [[[0], [1]], [[[0]], [[1]]]], ids=["a prism along z", "a volume in layers across z"]
)
def test_a_lamina_of_an_estimate_or_a_bound_has_the_axes_of_the_solve(layers):
    """Along layers of equal Poisson ratios, E is the mean."""
    fibre = Material.lamina(E1=99, E2=9, G12=4, nu12=0, nu23=0)
    phases = {0: iso(1, 0), 1: fibre if np.ndim(layers) == 3 else fibre.with_axis(3)}
    solved = homogenize(layers, phases, bounds=True)
    stored = Effective.from_dict(solved.to_dict())
    results = [solved, solved.lower, stored.upper, voigt(layers, phases)]
    if np.ndim(layers) == 2:
        results.append(solved.with_axis(1).lower)
    assert [lamina_E1(own) for own in results] == pytest.approx([50] * len(results))


def test_a_name_cannot_add_keywords_to_a_card():
    card = material_card(homogenize([[0]], POROUS), "1 a\n*STEP, b")
    assert "*MATERIAL, NAME=M1_a__STEP__b\n" in card and "\n*STEP" not in card


@needs_calculix
def test_calculix_returns_the_stiffness_and_thermal_strain_at_two_temperatures(tmp_path):
    resin = Tabulated(E={0: 4, 90: 1}, nu=0.35, alpha={0: 4e-5, 90: 9e-5}, expansion="tangent")
    series = over_temperature(
        laminate(angle=25), TILTED | {0: resin}, temperatures=[0, 40, 90], bounds=False, degree=1
    )
    card = card_against_temperature(series.results, [0, 40, 90], 0, "OURS", "calculix")
    for heat, result, free in zip(
        (40, 90), series.results[1:], series.thermal_strain[1:], strict=True
    ):
        steps = [strained(strain, heat) for strain in (np.zeros(6), *np.eye(6))]
        stresses = calculix(tmp_path, card, steps)[:, ABAQUS_ORDER]
        assert distance(stresses[1:] - stresses[0], result.stiffness) < 1e-5
        assert distance(-stresses[0], result.stiffness @ strain_vector(free)) < 1e-5


def named(result, pairs):
    """Entries of the stiffness by the axes of its two strains, such as "xy,yz"."""
    row = {"xx": 0, "yy": 1, "zz": 2, "yz": 3, "zx": 4, "xy": 5}
    return [result.stiffness[row[a], row[b]] for a, b in pairs]


def test_the_other_solvers_get_their_own_orders(skewed):
    """As their manuals list the constants: by rows for APDL and MAT9, by columns for LS-DYNA."""
    order = ["xx", "yy", "zz", "xy", "yz", "zx"]
    by_rows = named(skewed, [(a, b) for i, a in enumerate(order) for b in order[i:]])
    by_columns = named(skewed, [(a, b) for j, b in enumerate(order) for a in order[: j + 1]])

    def fields(program, start, width, first):
        lines = material_card(skewed, "a", program).split(start)[1].splitlines()
        return [
            line[at : at + width]
            for line in lines
            for at in range(first, first + width * (64 // width if first else 8), width)
        ]

    lines = material_card(skewed, "a", "ansys").splitlines()
    apdl = [float(x) for line in lines if line.startswith("TBDATA") for x in line.split(",")[2:]]
    assert distance(apdl, by_rows) < 1e-12 and "diagonal of the thermal" in " ".join(lines)
    mat9 = fields("nastran", "axes.\n", 16, 8)
    assert distance(np.array(mat9[1:22], float), by_rows) < 1e-9
    assert float(mat9[27]) == pytest.approx(2 * skewed.thermal_expansion[1, 2])
    assert (
        distance(np.array(fields("ls-dyna", "ELASTIC+\n", 20, 0)[2:23], float), by_columns) < 1e-12
    )


def heated_card(temperatures, conductivity, program):
    """Of a phase whose expansion is 0 at the temperature 10."""
    phases = [
        iso(3, 0.3, alpha=1e-7 * (t - 10), conductivity=conductivity(t)) for t in temperatures
    ]
    results = [Effective(phase.tensors) for phase in phases]
    return card_against_temperature(results, temperatures, 20.0, "a", program)


def apdl_table(card, command):
    """As APDL fills it: past the first field, a zero leaves an entry as it was."""
    entries = {}
    for line in card.splitlines():
        if line.startswith(command + ","):
            start, *values = map(float, line.removeprefix(command + ",").split(","))
            entries |= {start + at: x for at, x in enumerate(values) if x or at == 0}
    return np.array([entries.get(at + 1, np.nan) for at in range(int(max(entries)))])


def test_apdl_gets_its_zeros():
    card = heated_card([-10, 0, 10, 30], lambda t: 1, "ansys")
    assert apdl_table(card, "MPTEMP").tolist() == [-10, 0, 10, 30]
    assert apdl_table(card, "MPDATA,ALPX,CELL_MAT") == pytest.approx([-2e-6, -1e-6, 0, 2e-6])


def test_apdl_gets_the_hundred_temperatures_that_keep_a_peak():
    every = np.arange(250.0)
    card = heated_card(every.tolist(), lambda t: 2 if t == 131 else 1, "ansys")
    kept, k = apdl_table(card, "MPTEMP"), apdl_table(card, "MPDATA,KYY,CELL_MAT")
    assert len(kept) == 100 and "100 of the 250 temperatures" in card
    assert np.interp(every, kept, k) == pytest.approx(1 + (every == 131))


def test_nastran_gets_conductivity_against_temperature_and_the_command_that_it_needs():
    def conductivity(t):
        return np.array([[2 + t / 10, t / 100, 0], [t / 100, 3, 0], [0, 0, 4]])

    card = heated_card([0, 20, 50], conductivity, "nastran")
    assert "TEMPERATURE(MATERIAL)" in card
    entries = []
    for line in (line.ljust(72) for line in card.splitlines() if line[0] != "$"):
        if line[0] != "*":
            entries.append([line[:8].strip("* ")])
        entries[-1] += [line[at : at + 16].strip() for at in range(8, 72, 16)]
    fields = {(name, number): rest for name, number, *rest in entries}
    assert len(fields) == len(entries)
    found = [
        float(base) * np.array(fields["TABLEM2", table][8:13:2], float) if table else np.zeros(3)
        for base, table in zip(fields["MAT5", "1"][:6], fields["MATT5", "1"], strict=False)
    ]
    wanted = [conductivity(t)[np.triu_indices(3)] for t in (0, 20, 50)]
    assert distance(np.transpose(found), wanted) < 1e-9
    assert "TABLEM" not in heated_card([20], conductivity, "nastran")


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_card_says_that_it_holds_the_prism_and_gives_the_sheet(skewed, program):
    sheet = homogenize([[0], [1]], TILTED, plane_stress=True)
    card = material_card(sheet, "a", program)
    assert "holds the long prism" in card
    values = {name: float(x) for name, x in re.findall(r"(\w+)=(\S+e[-+]\d+)", card)}
    assert values["Q26"] == pytest.approx(sheet.plane_stress[1, 2], rel=1e-8)
    assert values["alpha_sheet11"] == pytest.approx(sheet.plane_stress_expansion[0, 0], rel=1e-8)
    assert "expansion at 90" in card_against_temperature([sheet] * 2, [0, 90], 0, "a", program)
    assert "long prism" in card_remarks([sheet])[0] and not card_remarks([skewed])

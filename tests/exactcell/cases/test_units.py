"""Units in titles and in case files, and the limits of a case file."""

import math
import re
from pathlib import Path

import pytest
from support import python, stored, table

from exactcell import InputError, laminate, over_temperature
from exactcell.cases.case import read_case
from exactcell.cases.lab_tables.titles import title_from
from exactcell.cases.phase_tables import with_margin
from moduli import Effective

LAYERS = '[cell]\nshape = "laminate"\npixels = 2\n'
PSI = 4.4482216152605 / 0.0254**2


def case_of(tmp_path, text, **files):
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(content)
    (tmp_path / "case.toml").write_text(LAYERS + text)
    return read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "text, quantity, in_si",
    [
        ("E (GPa)", "e", 1e9),
        ("Young's modulus [N/mm²]", "e", 1e6),
        ("E_MPA", "e", 1e6),
        ("E, Msi", "e", 1e6 * PSI),
        ("E (10^6 psi)", "e", 1e6 * PSI),
        ("E / 10³ MPa", "e", 1e9),
        ("Modulus of elasticity in kN/mm2", "e", 1e9),
        ("G' (dyn/cm^2)", "storage", 0.1),
        ("G” [kPa]", "loss", 1e3),
        ("K (GPa)", "k_3d", 1e9),
        ("K (W/mK)", "conductivity", 1),
        ("k / mW m-1 K-1", "conductivity", 1e-3),
        ("Thermal conductivity (W/(cm·°C))", "conductivity", 100),
        ("k (Btu/hr-ft-°F)", "conductivity", 1.730735),
        ("CTE (1E-06/K)", "alpha", 1e-6),
        ("CTE (10^-5/K)", "alpha", 1e-5),
        ("CTE (×10⁻⁶ K⁻¹)", "alpha", 1e-6),
        ("CTE x 10-6 (1/°C)", "alpha", 1e-6),
        ("α [µm/m°C]", "alpha", 1e-6),
        ("CTE (ppm/degF)", "alpha", 1.8e-6),
        ("alpha (µε/C)", "alpha", 1e-6),
        ("CTE (%/K)", "alpha", 1e-2),
        ("CTE (in/in/°F x 10^-6)", "alpha", 1.8e-6),
        ("CTE 1/K", "alpha", 1),
        ("CTE / 1/K", "alpha", 1),
        ("alpha/K", "alpha", 1),
        ("t (min)", "time", 60),
        ("t (K)", "temperature", 1),
        ("Temp./°F", "temperature", 5 / 9),
        ("Frequency (MHz)", "frequency", 2e6 * math.pi),
        ("Frequency (mHz)", "frequency", 2e-3 * math.pi),
        ("f (rpm)", "frequency", math.pi / 30),
        ("Frequency (rad/s)", "frequency", 1),
        ("nu (%)", "nu", 0.01),
        ("E(T) [MPa]", "e", 1e6),
        ("E(t) [MPa]", "relaxation", 1e6),
        ("E (lbs/in^2)", "e", PSI),
        ("E (kg/mm2)", "e", 9.80665e6),
        ("E (Nmm-2)", "e", 1e6),
        ("E (psi x 10^6)", "e", 1e6 * PSI),
        ("k (w/mk)", "conductivity", 1),
        ("k (W/mC)", "conductivity", 1),
        ("k (W/Km)", "conductivity", 1),
        ("k (W/cmK)", "conductivity", 100),
        ("k (Wm-1K-1)", "conductivity", 1),
        ("alpha (mm/mmK)", "alpha", 1),
        ("alpha (ppm/deg)", "alpha", 1e-6),
        ("CTE (1/K) x 10^-6", "alpha", 1e-6),
        ("T (degrees Celsius)", "temperature", 1),
        ("T (deg. Fahrenheit)", "temperature", 5 / 9),
        ("f (Hertz)", "frequency", 2 * math.pi),
        ("omega (rads/s)", "omega", 1),
    ],
)
def test_a_title_gives_its_quantity_and_the_size_of_its_unit(text, quantity, in_si):
    title = title_from(text)
    assert (title.quantity, title.unit.scale) == (quantity, pytest.approx(in_si, rel=1e-6))


@pytest.mark.parametrize(
    "text, quantity", [("alpha(T)", "alpha"), ("alpha (1/°)", "alpha"), ("T (deg)", "temperature")]
)
def test_an_argument_or_a_bare_degree_is_no_unit(text, quantity):
    title = title_from(text)
    assert (title.quantity, title.unit, title.unknown_unit) == (quantity, None, "")


@pytest.mark.parametrize(
    "text", ["F (N)", "e (%)", "alpha (°)", "Temperature gradient (K)", "log E' (Pa)", "E mean"]
)
def test_a_title_that_only_looks_like_a_constant_is_none(text):
    assert not title_from(text).quantity


@pytest.mark.parametrize(
    "title",
    [
        *("E x 10^3 (MPa)", "E (MPa) x 10^-3", "E (MPa)/1000", "E (MPa) [10]", "E (psi x 10^-6)"),
        *("E (106 psi)", "E (log Pa)", "CTE (10e-6/K)", "CTE (x10^6/K)", "CTE (tiny)"),
    ],
)
def test_a_unit_in_doubt_is_refused_until_a_factor_stands_in(tmp_path, title):
    key, other = ("e", "") if title[0] == "E" else ("alpha", "E = 1\nreference = 0\n")
    text = f'[phases."*"]\nfile = "a.csv"\nnu = 0.3\n{other}'
    rows = f"T,{title}\n0,2\n10,3\n"
    with pytest.raises(InputError, match=re.escape(title)):
        case_of(tmp_path, text, a=rows).build_phases()
    phase = case_of(tmp_path, text + f"scale = {{{key} = 1e-3}}\n").build_phases()["*"].at(0)
    found = phase.engineering_constants["E1"] if key == "e" else phase.thermal_expansion[0, 0]
    assert found == pytest.approx(2e-3)


def test_constants_are_converted_in_every_table(tmp_path):
    case = case_of(
        tmp_path,
        """size = "500 µm"
        [units]
        stress = "MPa"
        temperature = "degC"
        time = "min"
        length = "mm"
        [phases.0]
        E = "3 GPa +- 5%"
        nu = 0.3
        alpha = "10 ppm/°F"
        shear = [[0.5, "30 s"]]
        wlf = ["293.15 K", 17, "90 °F"]
        [phases.1]
        E = { temperature = ["32 °F", 100], values = ["(72 ± 2) GPa", 68000] }
        [load]
        stress = ["1 ksi", 0, 0]
        temperature = "-10 K"
        [sweep]
        phases.0.E = ["1 GPa", 2000]
        [fit]
        free = { "0.E" = { start = "2 GPa", max = "1e10 Pa" } }
        measured = { E1 = "9 GPa +- 100 MPa" }
        """,
    )
    first, second = case.phases.values()
    assert with_margin(first["e"]) == (3000, 150) and first["alpha"] == pytest.approx(18e-6)
    assert (first["shear"], first["wlf"]) == ([[0.5, 0.5]], [20, 17, 50])
    assert second["e"]["temperature"] == [0, 100]
    assert with_margin(second["e"]["values"][0]) == (72000, 2000)
    assert case.load == {"stress": [pytest.approx(PSI / 1e3), 0, 0], "temperature": -10}
    assert case.sweep == {"phases": {"0": {"E": [1000, 2000]}}} and case.cell["size"] == 0.5
    assert case.fit["free"] == {"0.E": {"start": 2000, "max": 10000}}
    assert with_margin(case.fit["measured"]["E1"]) == (9000, 100)


@pytest.mark.parametrize(
    "text, words",
    [
        ('[phases.0]\nE = "72 GPa"\n[phases.1]\nE = 3500\n', "72 GPa.*3500.*\\[units\\]"),
        ('[phases.0]\nE = "72 GPa"\n[phases.1]\ncompliance = [[1e-4]]\n', "GPa.*compliance"),
        ('[phases.0]\nalpha = "3 ppm/°F"\n[phases.1]\nalpha = 5e-5\n', "°F.*5e-05"),
        ('[phases.0]\nalpha = 5e-5\n[load]\ntemperature = "-9 degF"\n', "degF.*5e-05"),
        ('[phases.0]\nE = "72 GPa"\n[layup]\nforces = [1, 0, 0]\n', "GPa.*layup.forces"),
        ('[phases.0]\nE = 1\n[plate]\nmoments = ["1 N", 0, 0]\n', "plate.moments takes no unit"),
        ('[phases.0]\nE = "72 kg"\n', "needs a unit of stress"),
        ('[units]\nstress = "m"\n[phases.0]\nE = 1\n', "no unit of stress"),
        ('[units]\nstres = "Pa"\n[phases.0]\nE = 1\n', "Did you mean 'stress'"),
        ('[units]\nexpansion = "ppm/K"\n[phases.0]\nE = 1\n', "per degree of the temperature"),
        ('size = "2 mm"\n[phases.0]\nE = 1\n', 'length = "mm"'),
        ("[phases.0]\nE = 72 GPa\n", 'write `E = "72 GPa"`'),
        ('[phases.0]\nfile = "a.csv"\n[phases.1]\nfile = "b.csv"\n[phases.2]\nE = 1\n', "GPa.*MPa"),
    ],
)
def test_units_that_leave_a_doubt_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        case_of(tmp_path, text, a="T,E (GPa)\n0,1\n1,1\n", b="T,E (MPa)\n0,1\n1,1\n")


def test_titles_that_agree_keep_their_numbers_and_those_that_differ_are_converted(tmp_path):
    text = '[phases.0]\nfile = "a.csv"\n[phases.1]\nfile = "b.csv"\n'
    first = "T (°C),E (GPa),nu\n20,3,0.25\n100,2,0.25\n"
    case_of(tmp_path, text, a=first, b="T (K),E (MPa),nu\n293.15,7e4,0.25\n373.15,6e4,0.25\n")
    series = over_temperature(tmp_path / "case.toml")
    assert series.temperatures.tolist() == [20, 100]
    assert series.values("E3") == pytest.approx([36.5, 31])
    assert any("GPa" in note and "MPa" in note for note in series.results[0].notes)
    case = case_of(tmp_path, '[phases.0]\nfile = "a.csv"\n[phases.1]\nE = 70\nnu = 0.25\n')
    assert case.phases["1"]["e"] == 70 and "taken in GPa" in case.notes[0]


def test_tables_from_python_take_units_too():
    hot = {"E": {"temperature": [0, 50], "values": ["3 GPa", "2000 MPa"]}, "nu": 0.25}
    series = over_temperature(laminate().pixels(2), {0: hot, 1: {"E": "7e10 Pa", "nu": 0.25}})
    assert series.values("E3") == pytest.approx([36.5, 36])
    assert Effective.from_dict(series.results[0].to_dict()).units == {"stress": "GPa"}


@pytest.mark.slow
def test_tables_reports_and_cards_carry_the_units(command):
    phases = '[phases.0]\nE = "3 GPa"\nnu = 0.25\n[phases.1]\nE = 70000\nnu = 0.25\n'
    more = '[units]\nstress = "MPa"\n[sweep]\n"phases.0.E" = ["1 GPa", "2 GPa"]\n'
    Path("a.toml").write_text(LAYERS + phases + more)
    outputs = ["--json", "a.json", "--csv", "a.csv", "--card", "a.inp", "--report", "a.html"]
    status, printed = command("solve", "a.toml", *outputs)
    assert status == 0 and "E3 (MPa)" in printed and "36500" in printed.replace(",", "")
    assert stored("a.json")["result"]["units"] == {"stress": "MPa"}
    assert table("a.csv")[0]["units"] == "stress in MPa"
    assert all("stress in MPa" in Path(name).read_text() for name in ("a.inp", "a.html"))
    assert "phases.0.e (MPa)" in command("sweep", "a.toml")[1]
    assert [float(row["E3"]) for row in table("sweep/cases.csv")] == pytest.approx([35500, 36000])


@pytest.mark.slow
def test_a_case_with_no_unit_never_loads_pint(tmp_path):
    (tmp_path / "a.toml").write_text(LAYERS + '[phases."*"]\nE = "1 +- 5%"\nnu = 0.3\n')
    script = (
        "import pathlib, sys; from exactcell.cases.case import read_case;"
        "read_case(pathlib.Path('a.toml')).build_phases(); print('pint' in sys.modules)"
    )
    assert python("-c", script, cwd=tmp_path).stdout.strip() == "False"


@pytest.mark.parametrize(
    "line, words",
    [
        ("a" + ".a" * 30_000 + " = 1", "dotted parts"),
        ("[a" + ' . "a"' * 30_000 + "]", "dotted parts"),
        ("a = " + "[" * 30_000, "nested"),
        ("a = " + "{a = " * 17 + "1" + "}" * 17, "nested"),
        ("a = " + "9" * 10**6, "100 characters"),
        ("a = 0." + "9" * 10**6, "100 characters"),
    ],
    ids=range(6),
)
def test_a_case_file_has_limits(tmp_path, line, words):
    with pytest.raises(InputError, match=f"line 4.*{words}"):
        case_of(tmp_path, line)


def test_texts_and_comments_are_free_of_those_limits(tmp_path):
    wild = "[" * 40 + ".a" * 40 + "9" * 200
    case = case_of(tmp_path, f"# it's {wild}\n[phases.'{wild}']\nE = 1\nnu = 0.3\n")
    assert list(case.phases) == [wild]


@pytest.mark.parametrize("text", ["70-100 GPa", "8–10 GPa", "0.9-1 GPa", "3 100 MPa", "2 10 MPa"])
def test_a_range_or_a_spaced_number_is_no_number_times_a_power_of_ten(tmp_path, text):
    with pytest.raises(InputError, match="one number"):
        case_of(tmp_path, f'[units]\nstress = "MPa"\n[phases.0]\nE = "{text}"\n')


@pytest.mark.parametrize("text", ["5e-5 1/K", "5 10^-5/K", "5 10-5/K", "5 x 10⁻⁵/K", "5 1e-5/K"])
def test_a_constant_may_have_a_power_of_ten(tmp_path, text):
    case = case_of(tmp_path, f'[phases.0]\nalpha = "{text}"\n')
    assert case.phases["0"]["alpha"] == pytest.approx(5e-5)


@pytest.mark.parametrize(
    "titles, words",
    [
        ("T (°F),E (MPa),alpha", "'alpha'.*°F"),
        ("T (°F),E (MPa),CTE (ppm)", "ppm.*°F"),
        ("T (°C),E (GPa),G", "'G'.*GPa"),
    ],
)
def test_a_column_with_no_unit_is_refused_beside_one_that_is_converted(tmp_path, titles, words):
    text = '[units]\nstress = "MPa"\ntemperature = "degC"\n[phases.0]\nfile = "a.csv"\n'
    with pytest.raises(InputError, match=words):
        case_of(tmp_path, text, a=f"{titles}\n0,3,1e-5\n9,3,1e-5\n").build_phases()


def test_a_factor_stands_in_for_the_unit_of_such_a_column(tmp_path):
    text = '[units]\nstress = "MPa"\n[phases.0]\nfile = "a.csv"\nscale = {G = 1000}\n'
    phase = case_of(tmp_path, text, a="T,E (GPa),G\n0,3,1.2\n9,3,1.2\n").build_phases()["0"]
    assert phase.at(0).engineering_constants["nu12"] == pytest.approx(0.25)


@pytest.mark.parametrize("bare", ["alpha = 1e-5", "[load]\ntemperature = 100"])
def test_a_bare_number_per_degree_is_refused_between_two_sizes_of_degree(tmp_path, bare):
    text = f'[phases.0]\nfile = "a.csv"\n[phases.1]\nfile = "b.csv"\n{bare}\n'
    rows = "T ({}),E\n0,3\n9,3\n"
    case_of(tmp_path, text, a=rows.format("°C"), b=rows.format("K"))
    with pytest.raises(InputError, match="°C.*°F.*has none"):
        case_of(tmp_path, text, b=rows.format("°F"))


def test_a_title_does_not_excuse_a_bare_number_beside_a_constant_with_a_unit(tmp_path):
    text = '[phases.0]\nfile = "a.csv"\n[phases.1]\nE = "72 GPa"\n[phases.2]\nE = 3500\n'
    with pytest.raises(InputError, match="has a unit, and .* has none"):
        case_of(tmp_path, text, a="T,E (GPa),nu\n0,3,0.3\n1,3,0.3\n")


def test_a_bare_expansion_is_noted_beside_a_title_in_fahrenheit(tmp_path):
    text = '[phases.0]\nfile = "a.csv"\nnu = 0.3\n[phases.1]\nE = 1\nnu = 0.3\nalpha = 5e-5\n'
    case = case_of(tmp_path, text, a="T (°F),E\n0,1\n1,1\n")
    assert any("alpha = 5e-05 has no unit, and is taken in °F" in note for note in case.notes)


def test_new_titles_are_no_bare_constants(tmp_path):
    text = '[phases.0]\nfile = "a.csv"\ncolumns = {E = "E (GPa)"}\n[phases.1]\nfile = "b.csv"\n'
    rows = "T,E{},nu\n0,3,0.3\n1,3,0.3\n"
    case = case_of(tmp_path, text, a=rows.format(""), b=rows.format(" (MPa)"))
    assert case.build_phases()["1"].at(0).engineering_constants["E1"] == pytest.approx(3e-3)


def test_a_bare_frequency_is_noted_beside_a_time_with_a_unit(tmp_path):
    text = '[phases.0]\nfile = "a.csv"\n[phases.1]\nfile = "b.csv"\n'
    case = case_of(tmp_path, text, a="t (ms),E\n1,3\n2,2\n", b="omega,G',G''\n1,2,1\n2,3,1\n")
    assert "'omega' in b.csv has no unit, and is taken in ms" in case.notes[0]

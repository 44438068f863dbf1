"""Tables as labs and instruments save them, against the exact moduli that they were made from."""

import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
from support import stored

from exactcell import InputError, Material
from exactcell.cases.case import case_from
from exactcell.cases.conversion import temperature_in
from moduli.materials.relaxation.prony import left_at

TIMES = np.logspace(-7, 1, 9)
TERMS = np.logspace(2.6, 0.3, 9)  # MPa, above a long-term modulus of 1
OMEGA = np.logspace(-2, 8, 31)


def complex_modulus(omega):
    phase = 1j * np.multiply.outer(omega, TIMES)
    return 1 + phase / (1 + phase) @ TERMS


def relaxation_modulus(time):
    return 1 + np.exp(-np.divide.outer(time, TIMES)) @ TERMS


def wlf_shift(temperature):
    return 10 ** (-8.86 * (temperature - 20) / (140 + temperature))


def rows_of(*columns, mark=","):
    lines = (mark.join(f"{x:.8g}" for x in row) for row in np.broadcast(*columns))
    return "\n".join(lines) + "\n"


def curve(mark=",", omega=OMEGA):
    return rows_of(omega, complex_modulus(omega).real, complex_modulus(omega).imag, mark=mark)


@pytest.fixture
def read(tmp_path):
    """The phase of a file's text, and its case. Each text gets a file of its own."""

    def phase_of(text, units=None, encoding="utf-8", **keys):
        name = f"{len([*tmp_path.iterdir()])}.csv"
        (tmp_path / name).write_text(text, encoding)
        tables = {"cell": {}, "phases": {"a": {"file": name, **keys}}, "units": units or {}}
        case = case_from(tables, tmp_path)
        return case.build_phases()["a"], case

    return phase_of


def shear_at(material, omega, temperature=None):
    terms = material.relaxation.shear * [1, material.relaxation.shift(temperature)]
    return material.engineering_constants["G12"] * left_at(terms, np.atleast_1d(omega))


MODULUS = complex_modulus(OMEGA)
EXPORTS = {
    "a preamble, and a row of units": (
        "Sample: A, B; C\nDate\t1.2.2024\n\nAngular Frequency,G',G''\n[rad/s],[MPa],[MPa]\n"
        + curve()
    ),
    "a label before the titles": "Block 1:\tomega\tG'\tG''\n\t[rad/s]\t[MPa]\t[MPa]\n"
    + curve("\t"),
    "titles in a comment": "#KIND;DMA\n##f/Hz;G'/MPa;tan d\n"
    + rows_of(OMEGA / 2 / math.pi, MODULUS.real, MODULUS.imag / MODULUS.real, mark=";"),
    "units in a comment": "omega,G',G''\n# rad/s,MPa,MPa\n# dry\n" + curve(),
    "units in a later comment": "omega,G',G''\n# dry\n# rad/s,MPa,MPa\n" + curve(),
    "no temperatures": "omega,G' (MPa),G'' (MPa),T\n" + curve().replace("\n", ",\n"),
    "typographic primes, and decimal commas": "ω (rad/s);G’ (MPa);G” (MPa)\n"
    + curve(";").replace(".", ","),
    "spaces, and a plain quote": "omega (rad/s) G' (MPa) G\" (MPa)\n" + curve("   ") + "End\n",
    "two units of stress": "Frequency (kHz),G_stor (GPa),G_loss (MPa)\n"
    + rows_of(OMEGA / 2e3 / math.pi, MODULUS.real / 1e3, MODULUS.imag),
    "a temperature that drifts": "omega,G',G'',T\nrad/s,MPa,MPa,°C\n"
    + rows_of(OMEGA, MODULUS.real, MODULUS.imag, 25 + 0.2 * np.sin(OMEGA)),
    "a rheometer": "Angular frequency,Storage modulus (MPa),Loss modulus (MPa),Torque (mN m)\n"
    + rows_of(OMEGA, MODULUS.real, MODULUS.imag, 1),
    "several steps": "".join(
        f"[step]\nNumber of points\t5\nomega\tG'\tG''\nrad/s\tMPa\tMPa\n{rows}"
        for rows in ("1\t9\t9\n" * 5, curve("\t", OMEGA[:15]), curve("\t", OMEGA[15:]))
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_moduli_that_it_was_made_from(read, export):
    material, case = read(EXPORTS[export], encoding="utf-16", nu=0.35)
    assert case.units["stress"] == "MPa"
    assert shear_at(material, OMEGA) == pytest.approx(MODULUS, rel=0.02)


def test_the_key_columns_names_what_titles_do_not(read):
    with pytest.raises(InputError, match="columns = "):
        read(curve(" "), nu=0.35)
    german = "w;Speicher (GPa);Verlust (GPa)\n" + curve(";")
    for text, columns, factor in (
        ("T=160;Mw=300\n" + curve(" "), ["omega", "G'", "G''"], 1),
        (german, ["omega", "G'", "G''"], 1000),
        (german, {"speicher": "G'", "Verlust (GPa)": "G''"}, 1000),
    ):
        material, _ = read(text, {"stress": "MPa"}, columns=columns, nu=0.35)
        assert shear_at(material, OMEGA) == pytest.approx(factor * MODULUS, rel=0.02)


def test_a_modulus_that_may_be_either_is_asked_about(read):
    text = "omega,Storage Modulus,Loss Modulus\n" + curve()
    with pytest.raises(InputError, match='modulus = "G"'):
        read(text, nu=0.35)
    assert shear_at(read(text, nu=0.35, modulus="E")[0], 1) == pytest.approx(
        complex_modulus(1) / 2.7, rel=0.02
    )


@pytest.mark.parametrize(
    "text, words",
    [
        ("Frequency,G',G''\n" + curve(), "cycles or in radians"),
        ("Frequency (1/s),G',G''\n" + curve(), "cycles or in radians"),
        ("Run,omega,G',G''\n" + curve(), "3 entries under 4 titles"),
        ("T,E,nu,alpha\n20,3,6e-5\n90,2,7e-5\n", "3 entries under 4 titles"),
        ("T,E\n20,3,5\n90,2,5\n", "3 entries under 2 titles"),
        ("T,E\n20,3\nbroken\n90,2\n", "line 3"),
        ("T,E\n20,3\n90,#DIV/0!\n", "line 3"),
        ("T;E\n20;3.400\n90;640\n", "part thousands"),
        ("T;E\n20;3,400\n90;2,150\n", "part thousands"),
        ("T,E (GPa),Young's modulus (MPa)\n20,3,3\n90,2,2\n", "2 columns of one quantity"),
        ("omega,G',E''\n" + curve(), "mixes E and G"),
        ("omega,G',G''\n" + curve() + "omega,E',E''\n" + curve(), "mixes E and G"),
        ("T,f (Hz),G',G''\n" + rows_of(np.arange(40), 1, 5, 1), "three or more frequencies"),
        ("omega,G',G''\n" + curve() + rows_of(OMEGA, 3 * MODULUS.real, 1), "curves that disagree"),
    ],
    ids=range(14),
)
def test_a_table_that_reads_in_two_ways_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, nu=0.35)


def test_a_scale_of_the_storage_reaches_a_loss_from_tan_delta(read):
    rows = rows_of(OMEGA, 1e6 * MODULUS.real, MODULUS.imag / MODULUS.real)
    material, _ = read("omega,G' (Pa),tan delta\n" + rows, nu=0.35, scale={"storage": 1e-6})
    assert shear_at(material, OMEGA) == pytest.approx(MODULUS, rel=0.02)


def test_steps_are_joined_with_a_note_however_their_rates_are_written(read):
    steps = ("0.001,1,1\n0.002,2,1\n0.005,3,1\n", "1.00E+1,4,1\n1.00E+2,5,1\n1.00E+3,6,1\n")
    steps += ("2000,7,1\n3000,8,1\n4000,9,1\n",)
    material, case = read("".join("omega,G',G''\n" + rows for rows in steps), nu=0.35)
    assert len(material.relaxation.curve.abscissa) == 9
    assert "Its 3 tables were read as one" in case.notes[0]


def test_a_modulus_that_the_others_decide_is_named(read):
    _, case = read("T,E,G,K (GPa)\n0,3,1.2,9\n9,3,1.2,9\n")
    assert any("'K (GPa)' is not used" in note for note in case.notes)


def test_a_column_that_is_not_used_is_named(read):
    _, case = read("No.,T,E,Humidity (%),Density\n1,20,3,50,1.2\n2,90,2,50,1.2\n", nu=0.3)
    assert case.notes == ("0.csv: Its columns 'Humidity (%)', 'Density' are not used.",)


@pytest.mark.parametrize(
    "titles, row",
    [("E,nu,K (GPa)", "3,0.25,2"), ("E,G", "3,1.2"), ("K (GPa),G", "2,1.2"), ("G,nu", "1.2,0.25")],
)
def test_any_two_isotropic_moduli_serve(read, titles, row):
    material = read(f"T,{titles}\n0,{row}\n9,{row}\n")[0].at(5)
    assert material.stiffness == pytest.approx(Material.isotropic(3, 0.25).stiffness)
    assert not material.has("conductivity")


def test_expansion_may_be_constant_or_differ_along_the_axes(read):
    text = "T,E,CTE1 (ppm),CTE2 (ppm),CTE3 (ppm)\n0,3,1,2,3\n9,2,1,2,3\n"
    assert np.diag(read(text, nu=0.3)[0].at(5).thermal_expansion) == pytest.approx(
        [1e-6, 2e-6, 3e-6]
    )


def test_blanks_are_told_and_an_empty_column_is_none(read):
    phase, case = read("T,E（MPA）,CTE\n-,-,ppm\n0,3,\n5,n/a,\n10,2,\n", nu=0.3)
    assert phase.at(5).engineering_constants["E1"] == pytest.approx(2.5)
    assert not phase.at(5).has("thermal_expansion") and case.units == {"stress": "MPa"}
    assert "3 of 3 rows" in case.notes[0] and "1 of 3 rows" in case.notes[1]


def test_a_point_among_decimal_commas_parts_thousands(read):
    phase, case = read("T;E;nu\n20;3.400;0,35\n130;640;0,41\n")
    assert phase.at(20).engineering_constants["E1"] == pytest.approx(3400)
    assert "read as 3400" in case.notes[0]


@pytest.mark.parametrize("constant", [{"nu": 0.35}, {"bulk_modulus": 900}])
def test_a_relaxation_curve_gives_the_storage_and_loss_of_its_material(read, constant):
    time = np.logspace(-9, 3, 50)
    material, _ = read(
        "t (ms),E (MPa)\n" + rows_of(1e3 * time, relaxation_modulus(time)), **constant
    )
    assert material.engineering_constants["E1"] == pytest.approx(1 + TERMS.sum(), rel=0.01)
    shear = shear_at(material, OMEGA / 1e3)  # the case's time is in ms
    young = 2.7 * shear if "nu" in constant else 9 * 900 * shear / (2700 + shear)
    assert young == pytest.approx(MODULUS, rel=0.02)


def sweeps(temperatures, omega, noise=0.01):
    moduli = complex_modulus(omega * wlf_shift(temperatures))
    factors = 1 + noise * np.random.default_rng(0).normal(size=(2, len(omega)))
    return rows_of(temperatures, omega, moduli.real * factors[0], moduli.imag * factors[1])


STEPS = np.repeat(np.arange(-50.0, 51, 10), 7)
RATES = np.tile(np.logspace(0, 3, 7), 11)
MIXED = np.random.default_rng(1).permutation(77)
TITLES = "T (°C),omega (rad/s),G' (MPa),G'' (MPa)\n"


@pytest.mark.parametrize(
    "temperatures, omega",
    [
        (STEPS + 0.1 * np.sin(np.arange(77)), RATES),
        (STEPS[MIXED], RATES[MIXED]),
        (np.linspace(-50, 50, 700), np.tile(RATES[:7], 100)),
    ],
    ids=["steps", "mixed rows", "ramp"],
)
def test_sweeps_are_shifted_into_their_master_curve(read, temperatures, omega):
    material, _ = read(TITLES + sweeps(temperatures, omega), nu=0.35)
    assert material.relaxation.wlf == pytest.approx([20, 8.86, 160], rel=0.03)
    assert shear_at(material, OMEGA[5:]) == pytest.approx(MODULUS[5:], rel=0.04)
    assert shear_at(material, 10, -30) == pytest.approx(
        complex_modulus(10 * wlf_shift(-30)), rel=0.04
    )


@pytest.mark.parametrize(
    "text, keys, words",
    [
        ("T,E,nu\n0,3,0.3\n9,2,0.3\n", {}, "gives nu, and so does"),
        ("T,E\n0,3\n,2\n", {}, "has no temperature"),
        ("T,E,CTE1,CTE2\n0,3,1,2\n9,2,1,2\n", {}, "each of 3 axes"),
        ("0,3,1\n9,2,1\n", {"columns": ["T", "E"]}, "columns names 2"),
        ("T,E\n0,3\n9,2\n", {"columns": "T,E"}, "must be titles"),
        ("T,G'\n0,3\n9,2\n", {}, "needs columns of"),
        ("T,E (GPa)\n0,3\n5,3\nT,E\n9,2\n", {}, "Give both a unit"),
        ("omega,G',G''\n1,-3,1\n2,-2,1\n3,2,1\n", {}, "Most rows"),
        ("omega,G',tan delta (x 7)\n" + curve(), {}, "unit of 'tan delta"),
        ("omega,G',tan delta\n" + curve(), {"scale": {"loss": 2}}, "follows the storage"),
        ("omega,G',G''\n" + curve(omega=np.ones(5)), {}, "needs a sweep"),
        ("omega,G',G''\n" + curve(), {"reference": 20}, "rows that have temperatures"),
        (TITLES + sweeps(STEPS[:7], RATES[:7]), {"reference": 20}, "One sweep"),
        (TITLES + sweeps(STEPS, RATES), {"reference": 90}, "reference among those"),
        (TITLES + sweeps(STEPS, RATES), {"reference": 0, "wlf": [20, 9, 160]}, "is T0"),
        (TITLES + sweeps(STEPS, RATES), {"wlf": [20, 17, 50]}, "colder rows"),
    ],
    ids=range(16),
)
def test_a_table_that_lacks_something_or_contradicts_its_phase_is_refused(read, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(text, nu=0.35, **keys)


def test_an_instruments_error_in_the_loss_does_not_hold_the_shifts_back():
    moduli = complex_modulus(RATES * wlf_shift(STEPS))
    loss = moduli.imag + 0.3 * moduli.real * (RATES / 1e3) ** 0.3  # a lag that grows with omega
    material = Material.from_master_curve(
        RATES, moduli.real, loss, nu=0.3, temperatures=STEPS, reference=20
    )
    found = material.relaxation.curve.shifts
    assert found.logs == pytest.approx(np.log10(wlf_shift(found.temperatures)), abs=0.05)


def test_rows_are_shifted_once(read):
    one_frequency = sweeps(np.linspace(-60, 60, 60), np.full(60, 30.0), noise=0)
    moduli = complex_modulus(reduced := RATES * wlf_shift(STEPS))
    shifted = rows_of(STEPS, reduced, moduli.real, moduli.imag)
    for rows in (one_frequency, shifted):
        material, _ = read(TITLES + rows, nu=0.35, wlf=[20, 8.86, 160])
        assert shear_at(material, OMEGA[8:]) == pytest.approx(MODULUS[8:], rel=0.02)


def test_relaxation_curves_are_shifted_too(read):
    rows = rows_of(STEPS, 1 / RATES, relaxation_modulus(1 / RATES / wlf_shift(STEPS)))
    material, _ = read("T (°C),Time (s),G(t)\n" + rows, nu=0.35)
    assert material.relaxation.wlf == pytest.approx([20, 8.86, 160], rel=0.03)


def test_the_misfit_of_a_small_loss_is_given_apart():
    storage = 1000 + np.zeros(len(OMEGA))  # no such solid has a loss
    material = Material.from_master_curve(OMEGA, storage, 0 * storage + 10, nu=0.3)
    fitted = 2.6 * shear_at(material, OMEGA)
    misfits = {name: miss for name, (miss, _) in material.relaxation.curve.misfits.items()}
    assert misfits["storage"] == pytest.approx(np.abs(fitted.real / 1000 - 1).max())
    assert misfits["loss"] == pytest.approx(np.abs(fitted.imag / 10 - 1).max())
    assert misfits["loss"] > 10 * misfits["storage"]


@pytest.mark.slow
def test_relax_shows_the_shifts_and_their_plot(command):
    Path("dma.csv").write_text(TITLES + sweeps(STEPS, RATES))
    case = '[cell]\nshape = "laminate"\npixels = 2\n[phases."*"]\nfile = "dma.csv"\nnu = 0.35\n'
    Path("a.toml").write_text(case)
    status, printed = command("relax", "a.toml", "--temperature", 0)
    assert status == 0 and "WLF constants" in " ".join(printed.split())
    found = stored("relaxation/relaxation.json")["measured"]["*"]
    assert found["wlf"] == pytest.approx([20, 8.86, 160], rel=0.03)
    assert Path("relaxation/measured_1.png").read_bytes().startswith(b"\x89PNG")


STRESSES = {"Pa": 1e6, "kPa": 1e3, "MPa": 1, "GPa": 1e-3, "N/mm²": 1, "ksi": 0.14503773773}
SPELLINGS = {
    "T": (["T", "Temperature", "Temp.", "TEMP"], {"°C": 0, "K": 0, "degF": 0, "C": 0}),
    "E": (["E", "Young's modulus", "Elastic Modulus", "E-Modul"], STRESSES),
    "nu": (["nu", "ν", "Poisson's ratio"], {"-": 1, "%": 100}),
    "alpha": (
        ["CTE", "α", "Coefficient of thermal expansion"],
        {"1/K": 1, "ppm/°C": 1e6, "10^-5/K": 1e5, "1E-06/°F": 1e6 / 1.8, "µm/(m·K)": 1e6},
    ),
    "k": (["k", "K", "Thermal conductivity"], {"W/mK": 1, "mW/(m K)": 1e3, "W/cm/K": 0.01}),
    "omega": (["omega", "Frequency", "f"], {"rad/s": 1, "Hz": 0.5 / math.pi, "mHz": 500 / math.pi}),
    "storage": (["G'", "G’", "G_stor", "Shear storage modulus"], STRESSES),
    "loss": (["G''", 'G"', "G”", "Loss Modulus"], STRESSES),
    "other": (["Strain", "Force", "Run time"], {"%": 1, "N": 1}),
}
HOT = {
    "T": np.array([-40, 20, 125.0]),
    "E": np.array([4125, 3400, 640.0]),
    "nu": np.array([0.33, 0.35, 0.415]),
    "alpha": np.array([5e-5, 6.125e-5, 9e-5]),
    "k": np.array([0.2, 0.225, 0.25]),
    "other": np.array([1, 2, 3.0]),
}
DYNAMIC = {"omega": OMEGA[::2], "storage": MODULUS.real[::2], "loss": MODULUS.imag[::2]}


def randomly_saved(columns, chance):
    """One table's text in random units, titles, separators, marks and order of columns."""
    mark = chance.choice([",", ";", "\t", "|", "  "])
    has_commas = mark != "," and chance.random() < 0.5
    has_thousands = mark != "," and chance.random() < 0.3
    style = chance.choice(["{} ({})", "{} [{}]", "{} / {}", "{} in {}", "row", "[row]"])
    saved = []
    for name in chance.sample(sorted(columns), len(columns)):
        words, units = SPELLINGS[name]
        word, unit, values = chance.choice(words), chance.choice(sorted(units)), columns[name]
        if name == "T":
            values = {"K": values + 273.15, "degF": 1.8 * values + 32}.get(unit, values)
        cells = [
            format(x, ",.10g" if has_thousands else ".10g") for x in values * (units[unit] or 1)
        ]
        cells = [
            cell.translate(str.maketrans(".,", ",.")) if has_commas else cell for cell in cells
        ]
        head = [word, style.replace("row", unit)] if "row" in style else [style.format(word, unit)]
        saved.append([*head, *cells])
    preamble = chance.choice(["", "Sample 7, epoxy; dry\n\n", "# Temperature: 20, E: 3\n"])
    return preamble + "\n".join(mark.join(row) for row in zip(*saved, strict=True))


@pytest.mark.slow
def test_a_table_gives_one_answer_however_it_is_saved(read):
    units = {"stress": "MPa", "temperature": "°C", "time": "s", "conductivity": "W/m/K"}
    refused, count = 0, 300
    for seed in range(count):
        is_dynamic = seed % 4 == 0
        text = randomly_saved(DYNAMIC if is_dynamic else HOT, random.Random(seed))
        try:
            phase, _ = read(text, units, **({"nu": 0.3} if is_dynamic else {"reference": 20}))
        except InputError as error:
            assert re.search("part thousands", str(error)), text
            refused += 1
            continue
        if is_dynamic:
            measured = phase.relaxation.curve
            assert measured.modulus == "G", text
            found = dict(zip(DYNAMIC, (measured.abscissa, *measured.measured.T), strict=True))
        else:
            rows = [phase.at(temperature, 20) for temperature in phase.temperatures]
            found = {
                "T": phase.temperatures,
                "E": [row.engineering_constants["E1"] for row in rows],
                "nu": [row.engineering_constants["nu12"] for row in rows],
                "alpha": [row.thermal_expansion[0, 0] for row in rows],
                "k": [row.conductivity[0, 0] for row in rows],
            }
        for name, values in found.items():
            assert values == pytest.approx((HOT | DYNAMIC)[name], rel=1e-7), text
    assert refused < count / 20


IN_MPA = {"stress": "MPa", "temperature": "degC"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T,E,Thermal expansion (%)\n20,3,0.1\n100,2,0.5\n", "thermal strain"),
        ("T,E,Expansion (µm/m)\n20,3,0\n100,2,4800\n", "thermal strain"),
        ("T,E,Expansion\n20,3,0\n30,2,0.0005\n", "thermal strain"),
        ("All moduli in GPa\nT,E\n20,3\n100,2\n", "line 1 names GPa"),
        ("T,E\n20,3\n100,2\nModuli in 10^3 MPa.\n", "line 4 names 10"),
        ("# Units: temperature in deg F\nT,E (MPa)\n68,3\n212,2\n", "names °F"),
        ("Material,T,E\nSteel,20,210\nEpoxy,25,3\n", "'Steel', 'Epoxy'"),
        ("State,T,E\ndry,20,3\nwet,25,2\n", "'dry', 'wet'"),
        ("Specimen,T,E\n1,20,3\n1,90,2\n2,25,5\n", "'Specimen'"),
        ("Steel\nT,E\n20,210\n30,205\nEpoxy\nT,E\n40,3\n80,2\n", "'Steel', 'Epoxy'"),
        ("T,E\n20,210\n100,205\nT,E\n25,3\n80,2\n", "overlap"),
        ("T,CTE,Specific modulus (GPa)\n20,1e-5,3\n90,1e-5,2\n", "no modulus.*'Specific modulus"),
        ("Time (s),Creep modulus (MPa)\n1,3\n2,2\n", "line 1 has 'Creep modulus"),
        ("T,E\n,x 10^6\n°F,psi\n68,29\n212,28\n", "titles in line 1"),
    ],
)
def test_a_table_that_is_not_what_it_seems_is_refused_by_name(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, IN_MPA, nu=0.3)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Moduli in MPa, at a preload of 2 kPa\nT,E\n20,3000\n100,2000\n", {}),
        ("Moduli in GPa\nT,E\n20,3\n100,2\n", {"columns": {"E": "E (GPa)"}}),
        ("State,T,E\nglassy,20,3000\nsoft,100,2000\n", {"columns": {"State": ""}}),
        ("Epoxy\nT,E\n20,3000\n60,2500\nT,E\n80,2250\n100,2000\n", {}),
    ],
)
def test_remarks_and_remedies_leave_one_material(read, text, keys):
    table, _ = read(text, IN_MPA, nu=0.3, **keys)
    assert table.at(60).engineering_constants["E1"] == pytest.approx(2500)


def test_a_unit_in_the_preamble_is_noted_where_the_case_has_none(read):
    _, case = read("All moduli in GPa\nT,E\n20,3\n100,2\n", nu=0.3)
    assert any("line 1 names GPa" in note for note in case.notes)


@pytest.mark.parametrize(
    ("word", "secant"), [("Tangent", 70), ("Instantaneous", 70), ("Secant", 90), ("Mean", 90)]
)
def test_a_title_says_which_expansion_it_holds(read, word, secant):
    text = f"T (°C),E,{word} CTE (ppm/K),λ (W/(m·K))\n20,3,50,2\n100,2,90,4\n"
    tensors = read(text, nu=0.3, reference=20)[0].at(100, stress_free=20).tensors
    assert tensors["thermal_expansion"][0, 0] == pytest.approx(secant * 1e-6)
    assert tensors["conductivity"][0, 0] == pytest.approx(4)
    with pytest.raises(InputError, match="title the column anew"):
        read(text, nu=0.3, reference=20, expansion="tangent" if secant == 90 else "secant")


def test_a_single_sweep_holds_at_its_own_temperature_alone(read):
    material, _ = read("omega,G',G'',T (°C)\n" + curve().replace("\n", ",80\n"), nu=0.35)
    assert shear_at(material, OMEGA, 80) == pytest.approx(MODULUS, rel=0.02)
    assert "measured at 80" in material.relaxation.curve.notes("a")[0]
    with pytest.raises(InputError, match="measured at 80, and nothing shifts it to 20"):
        shear_at(material, OMEGA, 20)


@pytest.mark.parametrize(
    ("phase", "words"),
    [
        ({"E": "3,500 MPa", "nu": 0.3}, "needs one number"),
        ({"E": "3.5 mPa", "nu": 0.3}, "millipascals"),
        ({"compliance": [["0.01 1/GPa"]]}, "takes no unit"),
    ],
)
def test_a_constant_with_a_doubtful_unit_is_refused_by_name(tmp_path, phase, words):
    with pytest.raises(InputError, match=words):
        case_from({"cell": {}, "phases": {"a": phase}, "units": IN_MPA}, tmp_path)


def test_a_temperature_on_the_command_line_may_have_a_unit():
    assert temperature_in(IN_MPA, "77 degF", "T") == temperature_in({}, "25", "T") == 25
    with pytest.raises(InputError, match="needs a number"):
        temperature_in({}, "77 degF", "T")

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image
from support import BLOBS, CASE, distance, iso, python, stored, table

from fem import homogenize
from meshes import disk_array
from moduli import Effective


@pytest.fixture(scope="module")
def expected():
    return homogenize(disk_array(0.5).pixels(16), {0: iso(3.5, 0.35), 1: iso(70, 0.2)})


@pytest.mark.slow
def test_solve_writes_every_output(command, expected):
    Path("case.toml").write_text(CASE + "[load]\nstress = [1, 0, 0]\n")
    outputs = {
        "json": "a.json",
        "csv": "a.csv",
        "fields": "a.vtu",
        "picture": "a.png",
        "card": "a.inp",
    }
    status, printed = command("solve", "case.toml", *(f"--{k}={v}" for k, v in outputs.items()))
    assert status == 0 and "engineering shear" in printed and "Hill's connections" in printed
    assert (
        distance(Effective.from_dict(stored("a.json")["result"]).stiffness, expected.stiffness)
        < 1e-10
    )
    assert float(table("a.csv")[0]["value"]) == pytest.approx(expected.bulk)
    assert meshio.read("a.vtu").cell_data["stress_11"][0].mean() == pytest.approx(1)
    assert Image.open("a.png").width > 500 and "*ELASTIC" in Path("a.inp").read_text()


@pytest.mark.slow
def test_three_ranks_print_one_summary(tmp_path, expected):
    (tmp_path / "case.toml").write_text(CASE)
    done = python(
        "-m", "exactcell", "solve", "case.toml", "--json", "a.json", ranks=3, cwd=tmp_path
    )
    assert done.returncode == 0 and done.stdout.count("Moduli") == 1
    assert stored(tmp_path / "a.json")["values"]["mu1"] == pytest.approx(expected.mu1, rel=1e-9)


def test_a_certified_summary_has_brackets_and_no_digits_beyond_them(command):
    Path("case.toml").write_text(CASE + "[solve]\nbounds = true\n")
    _, printed = command("solve", "case.toml", "--json", "a.json")
    value, low, high = re.search(r"bulk +(\S+) +\[(\S+), (\S+)\]", printed).groups()
    assert float(low) <= float(value) <= float(high) and len(value) <= len(high)
    assert stored("a.json")["brackets"]["bulk"]["digits"] == value


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.upper().encode(),
    ],
)
def test_a_case_reads_the_same_however_it_was_saved(command, expected, saved):
    Path("case.toml").write_bytes(saved(CASE))
    assert command("solve", "case.toml", "--json", "a.json")[0] == 0
    assert stored("a.json")["values"]["bulk"] == pytest.approx(expected.bulk)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("fraction", "fracton", "Did you mean 'fraction'"),
        ("nu = 0.2", "nuu = 0.2", "Did you mean 'nu'"),
        ("[cell]", "[cel]", "Did you mean 'cell'"),
        ("nu = 0.2", "nu = 0.2\n[solve]\ntolerence = 1e-3", "Did you mean 'tolerance'"),
        ("nu = 0.2", "nu = 0.5", "[phases.1]: nu = 0.5"),
        ("nu = 0.2", "", "lacks nu"),
        ("nu = 0.2", "G = 29", "give nu = E / (2 G) - 1"),
        ("E = 70\nnu = 0.2", "E_axial = 70\nG_transverse = 5", "lacks E_transverse"),
        ("E = 70\nnu = 0.2", "K_3d = 2.2\nG = 0", "For a liquid"),
        ("E = 70\nnu = 0.2", "lambda = 2.2\nmu = 0", "For a liquid"),
        ("E = 70", "E = nan", "finite"),
        ("phases.1", "phases.2", "No phase for label 1"),
        ("format = 1", "format = 2", "Upgrade"),
        ("pixels = 16", "pixels = 100000", "limit"),
        ("E = 70", "E = ", "no valid TOML"),
        ("nu = 0.2", "nu = 0.2\n[load]\nstrain = [1, 2]", "shape"),
    ],
)
def test_a_faulty_case_gets_one_clear_message(command, old, new, words):
    Path("case.toml").write_text(CASE.replace(old, new))
    status, printed = command("solve", "case.toml")
    assert status == 2 and printed.startswith("error:") and printed.count("\n") == 1
    assert words in printed


def test_inspect_writes_a_starter_that_solves(command):
    colours = np.array([[255, 255, 255], [200, 0, 0]], dtype=np.uint8)
    Image.fromarray(colours[BLOBS.pixels(20)]).save("cell.png")
    status, printed = command("inspect", "cell.png", "--case", "start/case.toml")
    assert status == 0 and "#c80000" in printed and "looks periodic" in printed
    assert command("solve", "start/case.toml", "--json", "a.json")[0] == 0
    assert "placeholder moduli" in stored("a.json")["result"]["notes"][0]
    assert command("solve", "start/case.toml", "--card", "a.inp")[0] == 2
    assert command("inspect", "cell.png", "--case", "start/case.toml")[0] == 2


def test_compare_orders_the_methods_as_theory_does(command, expected):
    Path("case.toml").write_text(CASE)
    assert command("compare", "case.toml", "--csv", "a.csv")[0] == 0
    bulk = {
        row["method"]: float(row["deviation"])
        for row in table("a.csv")
        if row["quantity"] == "bulk"
    }
    assert (
        bulk["Reuss"]
        < bulk["GMC"]
        < bulk["FEM"]
        == 0
        < bulk["Hashin-Shtrikman high"]
        < bulk["Voigt"]
    )
    assert bulk["Mori-Tanaka"] == pytest.approx(bulk["Hashin-Shtrikman low"]) and "RCM" in bulk


def test_compare_says_which_methods_cannot_take_holes(command):
    Path("case.toml").write_text(CASE.replace("E = 70\nnu = 0.2", "void = true"))
    status, printed = command("compare", "case.toml")
    assert status == 0 and "No GMC" in printed and "Mori-Tanaka" in printed


def test_both_ends_of_each_stress_are_printed_and_saved(command):
    Path("case.toml").write_text(CASE + "[load]\nstress = [0, 0, 10]\n")
    printed = command("solve", "case.toml", "--json", "a.json")[1]
    peaks = stored("a.json")["peaks"]["0"]
    assert peaks["stress_min"][0] < 0 < peaks["stress_max"][0]
    for name in ("stress_min", "stress_max", "principal_min", "principal_max"):
        assert f"{peaks[name][0]:.5g}" in printed
    assert f"{peaks['von_mises']:.5g}" in printed


@pytest.mark.parametrize("task", ["solve", "compare", "assess"])
def test_a_solid_may_insulate(command, task):
    case = CASE.replace("0.35\n", "0.35\nconductivity = 1\n") + "conductivity = 0\n"
    Path("case.toml").write_text(case)
    assert command(task, "case.toml")[0] == 0

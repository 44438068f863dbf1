"""Pages for a colleague, and series beside their certified value."""

import html
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import CASE, MILD, iso, python, stored, table

from exactcell import Disk, Geometry, InputError, disk_array, gmc, homogenize, write_report
from moduli import Effective, Material
from moduli.description.constants import tensor_tables
from moduli.results.energies import elastic_tensors

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script> & $x$"
EXTRAS = {
    "solve": "[solve]\nbounds = true\n[load]\nstrain = [1, 0, 0]\n",
    "sweep": '[sweep]\n"cell.fraction" = [0.3, 0.4]\n',
    "converge": "",
    "compare": "",
    "assess": "",
    "fit": '[fit]\nfree = { "phases.1.E" = 40 }\nmeasured = { E3 = 38 }\n',
    "relax": "shear = [[0.5, 1]]\n",
}


def words_of(path):
    """The text of a page, which must stand alone and run nothing."""
    page = Path(path).read_text()
    assert not re.search(r'(src|href)="(?!data:|#)|<script|<link|url\(', page)
    assert page.count("<img") == page.count("<figcaption>") > 0
    return html.unescape(re.sub(r"<[^>]*>", " ", re.sub("</?span>", "", page)))


@pytest.mark.parametrize("task", EXTRAS)
def test_each_command_writes_all_that_it_prints_and_what_repeats_it(command, task):
    case = f"# {HOSTILE}\n{CASE}{EXTRAS[task]}"
    Path("case.toml").write_text(case)
    more = ["--pixels", 8, 16] if task == "converge" else []
    status, printed = command(task, "case.toml", *more, "--report", "page.html")
    words = words_of("page.html")
    assert status == 0 and case.strip() in words and f"exactcell {task} case.toml" in words
    assert "E = 3.5, nu = 0.35" in words and "Voigt and Reuss" in words and "numpy" in words
    results = re.sub(r"(?m)^Solve .*", "", printed[printed.index("\n---") :])  # less the progress
    numbers = re.findall(r"\d\.\d{3,}", results)
    assert numbers and all(number in words for number in numbers)


def test_a_scripts_report_holds_all_of_a_rotated_phase(tmp_path):
    phases = {0: iso(1, 0.3), 1: Material.cubic(9, 4, 5).oriented(20, 35, 50)}
    write_report(gmc(np.eye(2, dtype=int), phases), tmp_path / "a.html", phases=phases)
    table = re.search(r'\[phases\."1"\]\n.*\]\]', words_of(tmp_path / "a.html"))[0]
    assert tomllib.loads(table)["phases"]["1"]["stiffness"] == phases[1].stiffness.tolist()


def test_a_report_on_four_ranks_has_the_checksum_of_its_cell(tmp_path):
    np.save(tmp_path / "cell.npy", np.eye(4, dtype=int))
    (tmp_path / "case.toml").write_text(
        '[cell]\nfile = "cell.npy"\n' + CASE[CASE.index("[phases") :]
    )
    done = python(
        "-m", "exactcell", "solve", "case.toml", "--report", "a.html", ranks=4, cwd=tmp_path
    )
    assert done.returncode == 0 and re.search(
        r"[0-9a-f]{64}  cell.npy", words_of(tmp_path / "a.html")
    )


def test_a_bad_path_is_refused_before_the_solve(command):
    Path("case.toml").write_text(CASE)
    status, printed = command("solve", "case.toml", "--report", "case.toml.pdf")
    assert status == 2 and ".html" in printed and "Solving" not in printed
    Path("folder.html").mkdir()
    assert "is a folder" in command("solve", "case.toml", "--report", "folder.html")[1]
    assert (
        "overwrite" in command("compare", "case.toml", "--csv", "a.html", "--report", "a.html")[1]
    )


def test_a_report_that_fails_costs_no_other_file(command, monkeypatch):
    Path("case.toml").write_text(CASE)
    monkeypatch.setattr("exactcell.output.pictures.cell_picture", lambda *_: 1 / 0)
    assert command("solve", "case.toml", "--json", "a.json", "--report", "a.html")[0] == 2
    assert Path("a.json").exists()


def test_no_relation_is_held_against_another_cell(command):
    grid = [[0, 0], [0, 1]]
    write_report(gmc(grid, MILD, widths=[1, 9], heights=[1, 9]), "a.html", grid, MILD)
    assert "other volume fractions" in words_of("a.html") and " OFF " not in words_of("a.html")
    np.save("cell.npy", grid)
    phases = CASE[CASE.index("[phases") :]
    Path("case.toml").write_text(
        f'[cell]\nfile = "cell.npy"\n{phases}[solve]\nmethod = "gmc"\nwidths = [1, 9]\n'
        '[sweep]\n"phases.0.E" = [1, 2]\n'
    )
    assert "bounds = true" not in command("sweep", "case.toml", "--report", "b.html")[1]
    assert "drawn alike" in words_of("b.html") and " OFF " not in words_of("b.html")


def test_a_reference_that_falls_short_gives_ranges_and_no_true_value(command):
    Path("case.toml").write_text(
        '[cell]\nshape = "checkerboard"\n[phases.0]\nE = 15300\nnu = 0.32\n[phases.1]\nE = 0.7\n'
        "nu = 0.49\n[solve]\nmax_unknowns = 3000\nin_plane_only = true\n"
    )
    printed = command("converge", "case.toml", "--pixels", 4, 8)[1]
    row = table("convergence/convergence.csv")[0]
    assert re.search("certified +not converged", printed) and "mu1 certified" not in row
    error = float(row["mu1"]) / 15.16309 - 1
    assert float(row["mu1 relative error low"]) <= error <= float(row["mu1 relative error high"])


def test_python_writes_a_report_in_which_labels_stay_text(tmp_path):
    cell, phases = Geometry([Disk((0.5, 0.5), 0.3, HOSTILE)]), {0: MILD[0], HOSTILE: MILD[1]}
    result = homogenize(cell, phases, boundary="displacement")
    write_report(result, tmp_path / "a.html", cell, phases, title=HOSTILE)
    words = words_of(tmp_path / "a.html")
    assert words.count(HOSTILE) >= 4 and str(result.bracket("E1")) in words
    # Relations of periodic cells do not hold with clamped faces.
    assert 'boundary = "displacement"' in words and " OFF " not in words
    write_report(gmc([[0, 1]], MILD), tmp_path / "b.html")
    assert "No exact relation was checked" in words_of(tmp_path / "b.html")
    with pytest.raises(InputError, match="no result"):
        write_report("a.html", result)


def test_round_off_prints_as_zero_and_a_soft_modulus_does_not():
    stiffness = iso(1, 0.3).stiffness + 1e-10 * (1 - np.eye(6))
    stiffness[5], stiffness[:, 5] = 0, 0
    stiffness[5, 5] = 1e-10
    rows = tensor_tables(Effective(elastic_tensors(stiffness)), {}, {})[0].rows
    assert rows[0][4:] == ["0", "0", "0"] and float(rows[5][6]) == 1e-10


def test_a_series_on_a_shape_stands_beside_its_certified_value(command):
    Path("case.toml").write_text(CASE)
    status, printed = command("converge", "case.toml", "--pixels", 20, 40)
    true = homogenize(disk_array(0.5), {0: iso(3.5, 0.35), 1: iso(70, 0.2)})
    for row in table("convergence/convergence.csv"):
        error = float(row["mu1"]) / true.mu1 - 1
        assert float(row["mu1 relative error"]) == pytest.approx(error, abs=1e-6)
        assert f"{100 * error:+.3g} %" in printed
    assert status == 0 and "certified" in stored("convergence/convergence.json")
    assert (
        "certified" not in command("converge", "case.toml", "--pixels", 20, 40, "--series-only")[1]
    )


def test_a_series_with_brackets_keeps_one_element_and_says_so(command, monkeypatch):
    for module in ("exactcell.commands.converge", "fem.planning.grid_selection"):
        monkeypatch.setattr(f"{module}.CHEAP_ELEMENTS", 8**2)
    Path("case.toml").write_text(CASE)
    printed = command("converge", "case.toml", "--pixels", 8, 16, "--bounds", "--series-only")[1]
    coarse, fine = (
        own["result"]["unknowns"] for own in stored("convergence/convergence.json")["cases"]
    )
    assert fine == 4 * coarse and "changes the element" in printed
    row = table("convergence/convergence.csv")[0]
    assert float(row["mu1 low"]) < float(row["mu1"]) <= float(row["mu1 high"])

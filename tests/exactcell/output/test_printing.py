import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image
from support import CASE, MILD, ROOT, stored, table

from exactcell.output.terminal import show
from fem import homogenize
from meshes import Disk, Geometry, from_arrays
from meshes.fitted.plane.boundary import unmatched_nodes
from moduli import Effective
from moduli.results.energies import elastic_tensors


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_printed_numbers_are_whole_and_lie_in_their_brackets(seed, capsys, monkeypatch):
    random = np.random.default_rng(seed)
    columns = random.choice([24, 40, 60, 80, 132])
    monkeypatch.setenv("COLUMNS", str(columns))
    root, width = random.normal(size=(6, 6)), 10 ** random.uniform(-12, -0.2)
    C = 10 ** random.uniform(-12, 14) * (root @ root.T + np.eye(6))
    lower, upper = (Effective(elastic_tensors(f * C)) for f in (1 - width, 1 + 1e-13))
    result = Effective(elastic_tensors(C), lower=lower, upper=upper)
    show(result.sections()[:1])
    head = capsys.readouterr().out
    values = dict(re.findall(r"^(\w+) +([-\d]\S*)", head, re.M))
    ranges = re.findall(r"^(\w+) .*\[(\S+), (\S+)\]$", head, re.M)
    assert len(values) == len(ranges) == 14
    for name, low, high in ranges:
        assert float(low) <= float(values[name]) <= float(high)
        assert float(low) <= result.bracket(name).low and result.bracket(name).high <= float(high)

    show(result.sections()[1:])
    page = capsys.readouterr().out.split("Stiffness")[1]
    factor = float(found[1]) if (found := re.match(r", times (\S+)", page)) else 1
    for i in range(1, 7):
        row = " ".join(re.findall(rf"^C{i} (.*)", page, re.M)).split()
        for j, word in zip(range(1, 7), row, strict=True):
            low, high = result.bracket(f"C{min(i, j)}{max(i, j)}")
            assert low - 0.11 * (high - low) <= float(word) * factor <= high + 0.11 * (high - low)
    assert max(map(len, page.splitlines())) <= max(columns, 26)


def test_solve_leads_with_the_constants_and_ends_with_its_files(command):
    np.save("cell.npy", [[7, 7, 200], [7, 7, 7]])
    phases = (
        CASE[CASE.index("[phases") :]
        .replace("phases.0", "phases.7")
        .replace("phases.1", "phases.200")
    )
    Path("case.toml").write_text(
        f'[cell]\nfile = "cell.npy"\n{phases}[solve]\ntolerance = 0.1\n[load]\nstrain = [1, 0, 0]\n'
    )
    _, printed = command("solve", "case.toml", "--fields", "a.vtu")
    marks = [
        printed.index(word) for word in ("Fractions", "E1", "Certified", "Stiffness", "Wrote a.vtu")
    ]
    assert marks == sorted(marks) and ": the bracket is" in printed
    assert set(meshio.read("a.vtu").cell_data["phase"][0]) == {7, 200}


@pytest.mark.slow
def test_series_report_the_constants_that_are_named(command):
    Path("case.toml").write_text(CASE + '[sweep]\n"cell.fraction" = [0.2, 0.4]\n')
    status, printed = command("sweep", "--constants", "e1", "nu12", "case.toml")
    mean = next(float(row["mean"]) for row in table("sweep/means.csv") if row["quantity"] == "nu12")
    assert status == 0 and f"{mean:.6g}" in printed and Image.open("sweep/sweep.png").width > 500
    assert command("converge", "--pixels", 4, 8, "case.toml", "--constants", "G23")[0] == 0
    assert list(stored("convergence/convergence.json")["trends"]) == ["G23"]
    assert "has no alpha" in command("sweep", "case.toml", "--constants", "alpha")[1]


def test_inspect_takes_flags_first_and_a_case_and_draws(command):
    Image.fromarray(np.arange(100, dtype=np.uint8).reshape(10, 10)).save("a.png")
    assert "0.500000" in command("inspect", "--threshold", "otsu", "a.png", "--case", "c.toml")[1]
    assert command("inspect", "c.toml", "--picture", "a.png")[0] == 2
    assert (
        command("inspect", "c.toml", "--picture", "b.png")[0] == 0
        and Image.open("b.png").width > 500
    )
    mesh = from_arrays(
        [(0, 0), (1, 0), (1, 1), (0, 1), (1, 0.3)], [[0, 1, 4], [0, 4, 2], [0, 2, 3]]
    )
    assert unmatched_nodes(mesh) == pytest.approx(np.array([[1, 0.3]]))


def test_the_notebook_runs_and_labels_stay_text():
    from matplotlib import pyplot

    names = {}
    for cell in stored(ROOT / "examples" / "ply.ipynb")["cells"]:
        exec("".join(cell["source"]) if cell["cell_type"] == "code" else "", names)
    ax = pyplot.subplots()[1]
    assert names["result"].plot(ax) is ax
    assert ax.lines[0].get_ydata()[0] == pytest.approx(names["result"].engineering_constants["E1"])
    pyplot.close("all")
    cell = Geometry([Disk((0, 0), 0.3, "<b>$\\x$")])
    page = homogenize(cell.pixels(4), {0: MILD[0], "<b>$\\x$": MILD[1]})._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert all(c._repr_png_().startswith(b"\x89PNG") for c in (cell, cell.mesh(), cell.pixels(4)))

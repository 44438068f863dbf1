from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import (
    stored,
    table,
)
from volume_writers import by_vtk

from meshes import read, sphere_array

pytestmark = pytest.mark.slow


def test_every_command_takes_a_volume(command):
    volume = 255 * sphere_array(0.3).voxels((6, 7, 8)).index
    tifffile.imwrite("scan.tif", np.roll(volume, 2, 1))
    phases = "--phase", "0: E=3, nu=0.3", "--phase", "255: E=70, nu=0.2"
    assert (
        command(
            "inspect", "scan.tif", *phases, "--bounds", "--case", "a.toml", "--picture", "a.png"
        )[0]
        == 0
    )
    Path("a.toml").write_text(
        Path("a.toml").read_text() + '[load]\nstrain = [1, 0, 0]\n[sweep]\n"phases.0.E" = [1, 2]\n'
    )
    status, printed = command(
        "solve",
        "a.toml",
        "--card",
        "a.inp",
        "--fields",
        "a.vti",
        "--picture",
        "b.png",
        "--json",
        "a.json",
    )
    assert status == 0 and "Certified" in printed and "Certified" in Path("a.inp").read_text()
    assert (np.asarray(read("a.vti", field="phase")) == np.roll(volume, 2, 1)).all()
    assert command("sweep", "a.toml")[0] == command("converge", "a.toml", "--voxels", 8, 16)[0] == 0
    assert command("compare", "a.toml", "--csv", "a.csv")[0] == 0
    K = {row["method"]: float(row["value"]) for row in table("a.csv") if row["quantity"] == "K"}
    assert (
        K["Reuss"] < K["Mori-Tanaka"] < K["FEM"] < K["Voigt"]
        and stored("a.json")["result"]["dimensions"] == 3
    )


@pytest.mark.parametrize("kind", ["grey", "oriented"])
def test_inspect_draws_a_files_materials_and_its_starter_runs_as_written(kind, command):
    random = np.random.default_rng(0)
    labels = random.integers(0, 200 if kind == "grey" else 20, (5, 6, 7))
    by_vtk(Path("a.vti"), labels, fibres=random.normal(size=(5, 6, 7, 3)))
    flag = "--grey" if kind == "grey" else "--orientations"
    assert command("inspect", "a.vti", flag, "--case", "a.toml", "--picture", "a.png")[0] == 0
    assert command("inspect", "a.toml", "--picture", "b.png")[0] == 0
    assert command("solve", "a.toml", "--json", "a.json")[0] == 0
    assert "placeholder" in " ".join(stored("a.json")["result"]["notes"])


def test_a_power_law_and_a_table_give_a_laminates_exact_moduli(command):
    grey = np.array([50, 100, 200, 200, 100])
    np.save("a.npy", np.broadcast_to(grey, (5, 5, 5)))
    Path("a.toml").write_text(
        """[cell]
file = "a.npy"
grey = true
[phases."*"]
E = {factor = 8, reference = 100, exponent = 2}
nu = 0
conductivity = {table = [[50, 1], [250, 5]]}
void_below = 20
"""
    )
    assert command("solve", "a.toml", "--json", "a.json")[0] == 0
    values = stored("a.json")["values"]
    assert values["E1"] == pytest.approx(1 / np.mean(1 / np.array([2, 8, 32, 32, 8])))
    assert values["k22"] == pytest.approx(np.mean([1, 2, 4, 4, 2]))

from pathlib import Path

import numpy as np
import tifffile
from support import (
    stored,
    table,
)

from meshes import read, sphere_array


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

"""`exactcell failure` and `limit`, and their place in a sweep."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import stored, table

from exactcell import FirstFailure, LimitLoad, Material, disk_array, first_failure

LAYERS = """format = 1

[units]
stress = "MPa"

[cell]
shape = "laminate"
fractions = [0.25, 0.75]
pixels = 4

[phases.0]
E = "70 GPa"
nu = 0.3
tensile_strength = "0.2 GPa"
criterion = "von_mises"

[phases.1]
E = "70 GPa"
nu = 0.3
yield_stress = 400

[failure]
stress = ["0.01 GPa", 0, 0]

[limit]
plane = ["s11", "s12"]
directions = 4
"""


def test_both_commands_write_their_files(command):
    Path("case.toml").write_text(LAYERS)
    assert command("failure", "case.toml", "--report", "failure.html")[0] == 0
    failure = FirstFailure.from_dict(stored("failure/failure.json")["failure"])
    assert failure.factor == pytest.approx(20) and len(table("failure/envelope.csv")) == 72
    assert "tensile_strength = 200" in Path("failure.html").read_text()
    status, said = command("limit", "case.toml", "--report", "limit.html")
    limit = LimitLoad.from_dict(stored("limit/limit.json")["limit"])
    assert status == 0 and "Certified" in said and limit.lower <= 350 <= limit.upper < 351
    assert Path("limit.html").read_text().count("<img") == 3


def test_a_sweep_has_strengths_against_the_density(command):
    Path("case.toml").write_text(
        '[cell]\nshape = "disk_array"\nfraction = 0.1\npixels = 16\n'
        "[phases.0]\nE = 70e3\nnu = 0.3\nyield_stress = 200\n[phases.1]\nvoid = true\n"
        "[limit]\nstress = [0, 0, 1, 0, 0, 0]\n"
        "[failure]\nstress = [0, 0, 1, 0, 0, 0]\nlength = 0.2\n"
        '[sweep]\n"cell.fraction" = [0.1, 0.3, 0.5]\n'
    )
    status, said = command("sweep", "case.toml", "--density", "--constants", "E3")
    assert status == 0
    for row in table("sweep/cases.csv"):
        exact = 200 * float(row["relative_density"])
        assert float(row["limit_load low"]) <= exact <= float(row["limit_load high"])
        assert float(row["first_failure"]) == pytest.approx(exact)
    assert "first_failure 200 1.000" in " ".join(said.split())


def test_a_length_is_converted_to_that_of_a_scan_or_refused(command):
    picture = np.array(disk_array(0.3).pixels(24), np.uint8)
    tifffile.imwrite("sized.tif", picture, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    tifffile.imwrite("bare.tif", picture)
    case = (
        '[units]\nlength = "mm"\n[cell]\nfile = "{}.tif"\n[failure]\nlength = "3 um"\n'
        "[phases.0]\nE = 3\nnu = 0.3\ntensile_strength = 1\n[phases.1]\nvoid = true\n"
    )
    Path("case.toml").write_text(case.format("sized"))
    command("failure", "case.toml")
    phases = {0: Material.isotropic(3, 0.3).with_strength(1), 1: Material.void()}
    expected = first_failure(picture, phases, length=6).factor
    assert stored("failure/failure.json")["failure"]["factor"] == pytest.approx(expected)
    Path("case.toml").write_text(case.format("bare"))
    status, said = command("failure", "case.toml")
    assert status == 2 and "spacing" in said

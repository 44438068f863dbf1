"""Saved fields overlay the scan that they came from."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from support import python
from volume_writers import CORNER, SPACING, by_vtk

from meshes import read

LABELS = np.random.default_rng(0).integers(1, 3, (4, 6, 8))
SIDES = SPACING * (8, 6, 4)
PHASES = "[phases.1]\nE = 1\nnu = 0.3\n[phases.2]\nE = 9\nnu = 0.3\n"


def write_case(scan, keys=""):
    load = "[load]\nstrain = [0.01, 0, 0]\n"
    Path("case.toml").write_text(f'[cell]\nfile = "{scan}"\n{keys}\n{PHASES}{load}')


def image(path):
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader = vtkXMLImageDataReader()
    reader.SetFileName(path)
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("keys", ["", "voxels = 4"])
def test_a_volumes_fields_have_its_bounds(command, keys):
    by_vtk(Path("turned.vti"), LABELS)
    write_case("turned.vti", keys)
    assert command("solve", "case.toml", "--fields", "out.vti")[0] == 0
    assert image("out.vti").GetBounds() == pytest.approx(image("turned.vti").GetBounds())


def test_an_oblique_scan_keeps_its_directions(command):
    import SimpleITK

    scan = SimpleITK.GetImageFromArray(LABELS.astype(np.uint8))
    scan.SetDirection((-0.96, 0.28, 0, -0.28, -0.96, 0, 0, 0, 1))
    scan.SetSpacing(SPACING.tolist())
    scan.SetOrigin(CORNER.tolist())
    SimpleITK.WriteImage(scan, "scan.mha")
    write_case("scan.mha")
    assert command("solve", "case.toml", "--fields", "out.vti")[0] == 0
    saved, centre = image("out.vti"), [0.0] * 3
    for number, (k, j, i) in enumerate(np.ndindex(LABELS.shape)):
        saved.TransformContinuousIndexToPhysicalPoint(i + 0.5, j + 0.5, k + 0.5, centre)
        phase = saved.GetCellData().GetArray("phase").GetValue(number)
        assert scan[scan.TransformPhysicalPointToIndex(centre)] == phase


def test_the_fields_of_a_slice_lie_in_its_middle(command):
    by_vtk(Path("a.vti"), LABELS)
    write_case("a.vti", "slice = 2")
    assert command("solve", "case.toml", "--fields", "out.vtu")[0] == 0
    points = meshio.read("out.vtu").points
    assert points.min(axis=0) == pytest.approx(CORNER + SPACING * (0, 0, 2.5))
    assert np.ptp(points, axis=0) == pytest.approx(SIDES * (1, 1, 0))


def test_a_list_of_points_is_placed_by_its_centres(tmp_path):
    rows = [f"{10 + 2 * i},{5 + 3 * j},{i % 2}" for j in range(3) for i in range(4)]
    (tmp_path / "a.csv").write_text("\n".join(["x,y,label", *rows]))
    placement = read(tmp_path / "a.csv").legend.placement
    assert placement.corner.tolist() == [9, 3.5, 0]
    assert placement.edges.tolist() == [[8, 0, 0], [0, 9, 0]]


ON_RANKS = """
from mpi4py import MPI
from exactcell import Box, Geometry, InputError, Material, homogenize, sphere_array, tpms
from exactcell.cli import main
comm, solid = MPI.COMM_WORLD, Material.isotropic(1, 0.3)
stiff = Material.isotropic(9, 0.3)
thin = Geometry([Box((0, 0, 0.2), (1, 1, 1.2 - 1e-7))])
said = []
for cell, phases in [
    (thin, {0: solid, 1: solid}),
    (tpms("diamond", 0.1, sheet=True).voxels(16), {0: Material.void(), 1: solid}),
]:
    try:
        homogenize(None if comm.rank else cell, phases)
    except InputError as error:
        said.append(str(error))
welded = homogenize(sphere_array(0.45).voxels(8), {0: solid, 1: stiff}, fields="distributed")
gathered = homogenize(sphere_array(0.45).voxels(8), {0: solid, 1: stiff}, fields=True)
ends = [r.fields.under([1, 0, 0]).peaks[0]["principal_min"] for r in (welded, gathered)]
assert abs(ends[0] - ends[1]).max() < 1e-6
assert "1e-07 thick" in said[0] and "Too few voxels" in said[1] and "weld" in welded.notes[0]
raise SystemExit(main(["solve", "case.toml", "--fields", "out.vti"]))
"""


@pytest.mark.slow
def test_four_ranks_place_the_fields_and_share_the_peaks_warnings_and_refusals(command):
    by_vtk(Path("a.vti"), LABELS)
    write_case("a.vti")
    done = python("-c", ON_RANKS, ranks=4)
    assert done.returncode == 0, done.stderr
    assert image("out.vti").GetBounds() == pytest.approx(image("a.vti").GetBounds())

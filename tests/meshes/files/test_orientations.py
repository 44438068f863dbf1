"""Orientations in each format's own convention, against Bunge angles through `oriented`."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import CRYSTAL, distance, expects, iso
from volume_writers import SPACING, by_vtk, deck, dream3d, ebsd, tesr

from fem import homogenize
from meshes import PixelGrid, read
from meshes.grids.conventions import as_quaternions
from moduli import AccuracyWarning, InputError

pytestmark = expects("Phases are turned by")
GRAINS = np.random.default_rng(0).integers(1, 4, (3, 4, 5), dtype=np.uint8)
DEGREES = np.array([(31.0, 43, 288), (210, 17, 156), (172, 129, 64)])
TURNS = Rotation.from_euler("ZXZ", DEGREES, degrees=True)
XYZW, MATRICES = TURNS.as_quat(), TURNS.as_matrix()
RODRIGUES = XYZW[:, :3] / XYZW[:, 3:]


def material_yaml(path):
    by_vtk(path, GRAINS - 1)
    lines = ["phase: {Tin: {lattice: tI}}", "material:"]
    for row in np.roll(XYZW, 1, axis=1).tolist():
        lines.append(f"- {{constituents: [{{phase: Tin, v: 1.0, O: {row}}}]}}")
    path.with_name("material.yaml").write_text("\n".join(lines))


WRITERS = {
    "angles.dream3d": lambda p: dream3d(p, GRAINS, EulerAngles=np.radians(DEGREES)[GRAINS - 1]),
    "quats7.dream3d": lambda p: dream3d(p, GRAINS, Quats=TURNS.inv().as_quat()[GRAINS - 1]),
    "new.tesr": lambda p: tesr(p, GRAINS, "2.2", "rodrigues:passive", RODRIGUES),
    "old.tesr": lambda p: tesr(p, GRAINS, "2.1", "rodrigues:active", RODRIGUES),
    "inverse.tesr": lambda p: tesr(p, GRAINS, "2.2", "rodrigues:active", -RODRIGUES),
    "bunge.tesr": lambda p: tesr(p, GRAINS, "2.2", "euler-bunge", DEGREES),
    "kocks.tesr": lambda p: tesr(
        p, GRAINS, "2.2", "euler-kocks", DEGREES * [1, 1, -1] + [-90, 0, 90]
    ),
    "matrix.tesr": lambda p: tesr(p, GRAINS, "2.2", "rotmat", MATRICES.swapaxes(1, 2)),
    "damask.vti": material_yaml,
    "euler.vtk": lambda p: by_vtk(p, GRAINS, euler=DEGREES[GRAINS - 1]),
    "texgen.inp": lambda p: deck(p, GRAINS, MATRICES.swapaxes(1, 2)[:, :2][GRAINS - 1]),
}


@pytest.fixture(scope="module")
def exact():
    phases = {label: CRYSTAL.oriented(*angles) for label, angles in enumerate(DEGREES, 1)}
    return homogenize(PixelGrid.of(GRAINS[:, ::-1], *SPACING[1:]), phases).stiffness


@pytest.mark.slow
@expects("ORIENTATION turns", "equal bricks", "file gives its voxels")
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_turns_its_grains_in_its_own_convention(name, tmp_path, exact):
    WRITERS[name](tmp_path / name)
    cell = read(tmp_path / name, orientations=True)
    assert distance(homogenize(cell, {"*": CRYSTAL}).stiffness, exact) < 1e-8
    unasked = read(tmp_path / name)
    if name.endswith(".inp"):  # a deck's constants are given in its own axes
        assert unasked.orientations is not None
    else:
        assert unasked.orientations is None and "not used" in " ".join(unasked.notes)


def test_a_table_gives_each_label_its_angles_and_radians_are_suspected(tmp_path, exact):
    np.save(tmp_path / "a.npy", GRAINS[:, ::-1])
    keys = {"spacing": SPACING[::-1], "orientations": "angles.csv", "convention": "bunge degrees"}
    rows = np.column_stack([[3, 1, 2], DEGREES[[2, 0, 1]]])
    np.savetxt(tmp_path / "angles.csv", rows, delimiter=";", header="grain;a;b;c", comments="")
    cell = read(tmp_path / "a.npy", **keys)
    assert distance(homogenize(cell, {"*": CRYSTAL}).stiffness, exact) < 1e-8
    np.savetxt(tmp_path / "angles.csv", np.radians(DEGREES))
    with pytest.warns(AccuracyWarning, match="look like radians"):
        homogenize(read(tmp_path / "a.npy", **keys), {"*": CRYSTAL})
    with pytest.raises(InputError, match="Give convention="):
        read(tmp_path / "a.npy", orientations="angles.csv")


@pytest.mark.slow
@expects("map's x and y")
@pytest.mark.parametrize(
    ("name", "as_picture"),
    [("a.ang", lambda a: a.swapaxes(0, 1)[:, ::-1]), ("a.ctf", lambda a: a[::-1, ::-1])],
)
def test_an_ebsd_map_lies_in_the_axes_of_its_angles(name, as_picture, tmp_path):
    ebsd(tmp_path / name, 1 + GRAINS[0] // 3, np.radians(DEGREES)[GRAINS[0] - 1])
    phases = {label: CRYSTAL.oriented(*angles) for label, angles in enumerate(DEGREES, 1)}
    for keys, picture in (({}, as_picture(GRAINS[0])), ({"map_axes": "x y"}, GRAINS[0, ::-1])):
        cell = read(tmp_path / name, orientations=True, **keys)
        found = homogenize(cell, {"Iron": CRYSTAL, "Tin": CRYSTAL})
        assert distance(found.stiffness, homogenize(picture, phases, degree=1).stiffness) < 1e-8


@pytest.mark.parametrize(
    ("convention", "angles", "advice"),
    [
        ("inverse bunge degrees", np.radians(DEGREES), '"inverse bunge radians"'),
        ("inverse bunge radians", DEGREES, '"inverse bunge degrees"'),
        ("kocks degrees", np.radians(DEGREES), "convert them to degrees"),
    ],
)
def test_advice_on_the_unit_of_angles_keeps_their_convention(convention, angles, advice):
    (note,) = as_quaternions(angles, convention)[1]
    assert advice in note


@pytest.mark.parametrize("name", ["a.ang", "a.ctf"])
def test_a_map_that_ends_after_its_header_is_refused(tmp_path, name):
    ebsd(path := tmp_path / name, np.ones((2, 2), int), np.zeros((2, 2, 3)))
    path.write_text("\n".join(path.read_text().splitlines()[:-4]))
    with pytest.raises(InputError, match=f"{name}.*a header but no points"):
        read(path)


@expects("map's x and y", "unindexed points")
def test_unindexed_points_are_counted_and_filled_as_the_user_chooses(tmp_path):
    phases = np.ones((5, 5), int)
    phases[2, 2] = 0
    ebsd(tmp_path / "a.ang", phases, np.radians(DEGREES)[phases - 1])
    kept, nearest, void = (
        read(tmp_path / "a.ang", orientations=True, unindexed=choice)
        for choice in (None, "nearest", "void")
    )
    assert "1 unindexed points (4.00%)" in kept.notes[-1]
    with pytest.raises(InputError, match='unindexed="nearest"'):
        homogenize(kept, {"*": CRYSTAL})
    assert homogenize(kept, {"*": CRYSTAL, "unindexed": iso(1, 0.3)}).holes == 0
    assert homogenize(void, {"*": CRYSTAL}).holes == pytest.approx(0.04)
    single = CRYSTAL.oriented(*DEGREES[0]).stiffness
    assert distance(homogenize(nearest, {"*": CRYSTAL}).stiffness, single) < 1e-9


def test_a_table_of_angles_is_read_by_its_titles_and_refused_if_one_is_missing(tmp_path):
    np.save(tmp_path / "grains.npy", np.array([[1, 2], [2, 1]]))

    def turns(text):
        (tmp_path / "angles.csv").write_text(text)
        return read(
            tmp_path / "grains.npy",
            orientations=tmp_path / "angles.csv",
            convention="bunge degrees",
        ).orientations

    usual = turns("1,10,20,30\n2,40,50,160\n")
    assert (turns("Phi,phi2,grain,phi1\n50,160,2,40\n20,30,1,10\n") == usual).all()
    with pytest.raises(InputError, match="third is missing"):
        turns("1,10,20\n2,40,50\n")

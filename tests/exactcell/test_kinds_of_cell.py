"""Every function that takes a cell takes each kind that `homogenize` does, or refuses by name."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import python

import exactcell
import meshes
import relations
from exactcell import InputError, Material, Tabulated, homogenize
from exactcell.cases.cell_table import SHAPES
from meshes.shapes.volume.implicit import Implicit

STIFF = Material.isotropic(E=10, nu=0.3)
PHASES = {0: Material.isotropic(E=2, nu=0.3), 1: STIFF}
TABLES = {0: {"E": 2, "nu": 0.3}, 1: STIFF}
RELAXING = {0: Material.viscoelastic(E=2, nu=0.3, shear=[(0.5, 1.0)]), 1: STIFF}
E3 = 6.0  # along two equal layers with one Poisson ratio
LAYERS = np.repeat([[0, 0, 1, 1]], 4, axis=0)


def square():
    """A DOLFINx mesh, and the label of each of its elements."""
    from dolfinx import mesh
    from mpi4py import MPI

    own = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    middles = mesh.compute_midpoints(own, 2, np.arange(8, dtype=np.int32))
    return own, (middles[:, 0] > 0.5).astype(np.int32)


def with_tags():
    from dolfinx.mesh import meshtags

    own, labels = square()
    return own, meshtags(own, 2, np.arange(8, dtype=np.int32), labels)


def function_on(mesh, degree, values):
    from dolfinx import fem

    function_space = getattr(fem, "functionspace", fem.FunctionSpace)  # the latter in 0.5
    function = fem.Function(function_space(mesh, ("DG", degree)))
    function.interpolate(values)
    return function


def from_gmsh(names=("soft", "stiff")):
    import gmsh
    from mpi4py import MPI

    try:
        from dolfinx.io.gmsh import model_to_mesh
    except ImportError:  # up to DOLFINx 0.9
        from dolfinx.io.gmshio import model_to_mesh

    gmsh.initialize()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        halves = [(2, gmsh.model.occ.addRectangle(x, 0, 0, 0.5, 1)) for x in (0, 0.5)]
        gmsh.model.occ.fragment(halves[:1], halves[1:])
        gmsh.model.occ.synchronize()
        for label, name in enumerate(names):
            gmsh.model.addPhysicalGroup(2, [label + 1], label + 1)
            gmsh.model.setPhysicalName(2, label + 1, name)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
        gmsh.model.mesh.generate(2)
        return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2)
    finally:
        gmsh.finalize()


def slab():
    return meshes.Geometry([meshes.Box((0.25, 0, 0), (0.75, 1, 1))])


class TwoLayers(Implicit):
    def voxels(self, n):
        return super().voxels(4)


KINDS = {
    "shapes": meshes.laminate,
    "3D shapes": slab,
    "mesh": lambda: meshes.laminate().mesh(0.5),
    "3D mesh": lambda: slab().mesh(1.0),
    "pixels": lambda: LAYERS,
    "voxels": lambda: meshes.PixelGrid.of([LAYERS] * 2, depth=1),
    "DOLFINx": with_tags,
    "surface": lambda: TwoLayers(lambda x, y, z: x + 0 * y > 0.5),
}
QUICK = {"degree": 1, "bounds": False}


@cache
def cell_of(kind):
    return KINDS[kind]()


def young(result):
    return result.engineering_constants["E3"]


def by_viscoelastic(cell, _):
    return young(exactcell.viscoelastic(cell, RELAXING, **QUICK).instantaneous)


def by_temperature(cell, _):
    phases = {0: Tabulated(E={20: 2, 120: 1}, nu=0.3), 1: STIFF}
    return exactcell.over_temperature(cell, phases, temperatures=[20], **QUICK).values("E3")[0]


def by_reduced_model(cell, _):
    vary = {0: {"scale": (1, 1.001)}}
    return young(exactcell.reduced_model(cell, PHASES, vary=vary, degree=1)(PHASES))


def by_fit(cell, _):
    found = exactcell.fit(cell, TABLES, free={"phases.0.E": 2}, measured={"E3": E3}, **QUICK)
    return (found.values["phases.0.E"] + 10) / 2


def by_report(cell, folder):
    result = homogenize(cell, PHASES, **QUICK)
    exactcell.write_report(result, folder / "report.html", cell, PHASES)
    assert "Voigt and Reuss" in (folder / "report.html").read_text()
    return young(result)


FUNCTIONS = {
    "viscoelastic": by_viscoelastic,
    "over_temperature": by_temperature,
    "reduced_model": by_reduced_model,
    "assess": lambda cell, _: exactcell.assess(cell, PHASES, degree=1).values["E3"],
    "fit": by_fit,
    "write_report": by_report,
    "relations": lambda cell, _: young(relations.voigt(cell, PHASES)),
    "gmc": lambda cell, _: young(exactcell.gmc(cell=cell, phases=PHASES)),
}


def refusal(function, kind):
    if kind == "DOLFINx" and function in ("relations", "gmc"):
        return "does not take a DOLFINx mesh"
    if function == "gmc" and kind not in ("pixels", "voxels", "surface"):
        return "needs a grid"
    return None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.slow
def test_a_function_takes_each_kind_of_cell_or_refuses_it_by_name(function, kind, tmp_path):
    if words := refusal(function, kind):
        with pytest.raises(InputError, match=words):
            FUNCTIONS[function](cell_of(kind), tmp_path)
    else:
        assert FUNCTIONS[function](cell_of(kind), tmp_path) == pytest.approx(E3, rel=1e-6)


def test_what_gmsh_gives_dolfinx_is_a_cell_and_its_tags():
    data = from_gmsh()
    names = ("soft", "stiff") if hasattr(data, "physical_groups") else (1, 2)
    phases = dict(zip(names, PHASES.values(), strict=True))
    for cell in (data, (data[0], data)):
        assert young(homogenize(cell, phases, **QUICK)) == pytest.approx(E3)


def test_a_groups_name_wins_over_another_groups_number():
    data = from_gmsh(names=("2", "1"))
    if not hasattr(data, "physical_groups"):
        pytest.skip("This DOLFINx keeps no names.")
    result = homogenize(data, {"2": PHASES[0], "1": STIFF}, fields=True, **QUICK)
    assert list(result.fractions) == ["2", "1"]  # the left half, then the right
    means = result.fields.under(strain=[0, 0, 1, 0, 0, 0]).phase_averages
    assert means["1"]["stress"][2] > 2 * means["2"]["stress"][2]


@pytest.mark.parametrize("values", [(0.0, 1 - 1e-16), (1.2, 1.7), (0.0, 1e19)])
def test_tags_that_are_no_whole_numbers_are_refused(values):
    from dolfinx.mesh import meshtags

    mesh, labels = square()
    tags = meshtags(mesh, 2, np.arange(8, dtype=np.int32), np.array(values)[labels])
    with pytest.raises(InputError, match="tags are not whole numbers"):
        homogenize((mesh, tags), PHASES)


def test_a_function_of_degree_0_serves_as_tags():
    mesh, _ = square()
    labels = function_on(mesh, 0, lambda x: 1.0 * (x[0] > 0.5))
    assert young(homogenize((mesh, labels), PHASES, **QUICK)) == pytest.approx(E3)


def test_a_dolfinx_mesh_can_be_drawn_like_any_cell():
    from fem.planning.shared_cell import shared_cell

    mesh, tags = with_tags()
    cell = shared_cell(mesh.comm, (mesh, tags))
    assert cell.is_distributed and (np.asarray(cell.pixels(4)) == LAYERS).all()
    assert cell.plot(Figure().subplots()).collections


@pytest.mark.parametrize("degree, words", [(1, "must be a scalar of"), (0, "not whole numbers")])
def test_a_function_that_holds_no_labels_is_refused(degree, words):
    mesh, _ = square()
    with pytest.raises(InputError, match=words):
        homogenize((mesh, function_on(mesh, degree, lambda x: x[0])), PHASES)


@pytest.mark.slow
def test_a_dolfinx_mesh_relaxes_on_four_ranks_as_a_laminate_does():
    done = python("-m", "mpi4py", Path(__file__).with_name("relaxing_script.py"), ranks=4)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("method", [exactcell.gmc, exactcell.hfgmc, exactcell.rcm])
def test_a_method_of_cells_takes_its_grid_by_either_name(method):
    expected = method(LAYERS, PHASES).plane_strain
    assert (method(cell=LAYERS, phases=PHASES).plane_strain == expected).all()
    assert (method(pixels=LAYERS, phases=PHASES).plane_strain == expected).all()
    with pytest.raises(InputError, match="takes one grid"):
        method(LAYERS, PHASES, cell=LAYERS)


def test_a_generator_that_meshes_exports_is_offered_everywhere():
    assert {"disk_array", "tpms", "short_fibres"} < set(meshes.GENERATORS) < set(meshes.__all__)
    for name, generator in meshes.GENERATORS.items():
        assert getattr(exactcell, name) is SHAPES[name] is generator

"""Opposite faces whose facets do not match. The file is also the script of four ranks."""

from dataclasses import replace

import numpy as np
import pytest
from support import CRYSTAL, MILD, TILTED, distance, iso, python, same_tensors
from volume_meshes import bricks, tetrahedra

from fem import homogenize
from meshes import from_arrays
from moduli import Material

pytestmark = pytest.mark.filterwarnings("ignore:.*(tied weakly|lock|differ from those opposite)")
LAYERS = np.zeros((4, 4, 2), int) + np.array([0, 0, 1, 1])[:, None, None]


def sheared(mesh):
    shear = np.array([[1.5, 0.2, 0], [0.3, 1, 0], [0.2, 0.1, 0.7]])  # layers stay level
    return replace(mesh, nodes=mesh.nodes @ shear, lattice=mesh.lattice @ shear)


def shaken_bricks(labels):
    points, elements, tags = bricks(labels)
    is_free = (points % 2 == 1) & [False, True, True]
    points += 0.2 * np.random.default_rng(0).uniform(-1, 1, points.shape) * is_free
    return from_arrays(points, elements, tags)


def bent(mesh):
    """Quadratic tetrahedra whose edges are curved within the faces across x, each face its way."""
    nodes = mesh.at(mesh.reference_nodes(2))
    x, y, z = np.moveaxis(nodes, 2, 0)
    nodes[..., 1] += 0.1 * (1 + x) * np.sin(np.pi * y / 4) * np.sin(np.pi * z / 2)
    return replace(mesh, nodes=nodes)


def error_on_layers(mesh, phases, **options):
    """A matched mesh holds a laminate's field, which is linear in each layer."""
    exact = homogenize(tetrahedra(LAYERS), phases, degree=1)
    result = homogenize(mesh, phases, **options)
    assert result.converged and any("tied weakly" in note for note in result.notes)
    return same_tensors(result, exact)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("phases", [TILTED, {0: iso(1e4, 0.2), 1: iso(1, 0.499)}])
def test_a_laminate_is_exact_across_unmatched_faces(degree, phases):
    mesh = sheared(tetrahedra(LAYERS, shaken=True))
    assert error_on_layers(mesh, phases, degree=degree) < 1e-10


@pytest.mark.slow
def test_a_laminate_is_exact_to_the_gauss_rule_on_distorted_and_curved_facets():
    assert error_on_layers(shaken_bricks(LAYERS), MILD, degree=2) < 1e-9
    assert error_on_layers(bent(tetrahedra(LAYERS, shaken=True)), MILD, degree=2) < 1e-8


def test_orientations_turn_the_tractions_too():
    mesh = tetrahedra(LAYERS, shaken=True)
    turns = np.array([[0.8, 0.6, 0, 0], [0.5, 0.1, 0.5, 0.7]])
    tied, matched = (
        homogenize(replace(cell, orientations=turns[cell.phase]), {"*": CRYSTAL}, degree=1)
        for cell in (mesh, tetrahedra(LAYERS))
    )
    assert same_tensors(tied, matched) < 1e-10


def test_a_tied_field_is_given_no_bracket():
    with pytest.warns(UserWarning) as warned:
        result = homogenize(tetrahedra(LAYERS, shaken=True), MILD, degree=1, bounds=True)
    assert any("No bracket can be given" in str(each.message) for each in warned)
    assert result.lower is None and result.upper is None
    assert same_tensors(result, homogenize(tetrahedra(LAYERS), MILD, degree=1)) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("other", [iso(1000, 0.2), Material.void()], ids=["stiff", "void"])
def test_a_particle_cut_by_the_tied_faces_is_as_accurate_as_on_a_matched_mesh(other):
    labels = np.zeros((4, 4, 4), int)
    labels[:2, :2, [0, 3]] = 1
    tied, matched = (
        homogenize(tetrahedra(labels, shaken=shaken), {0: iso(1, 0.3), 1: other}, degree=2)
        for shaken in (True, False)
    )
    fine = homogenize(np.kron(labels, np.ones((8, 8, 8), int)), {0: iso(1, 0.3), 1: other})
    assert distance(tied.stiffness, fine.stiffness) < 1.5 * distance(
        matched.stiffness, fine.stiffness
    )


@pytest.mark.slow
def test_a_laminate_is_exact_on_four_ranks():
    done = python("-m", "mpi4py", __file__, ranks=4)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    layers = tetrahedra(LAYERS, shaken=True)
    assert error_on_layers(layers, {0: iso(1, 0.3), 1: iso(9, 0.2)}) < 1e-10

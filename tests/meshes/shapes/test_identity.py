"""What a cell keeps of itself in checksums, and when it is drawn again."""

import numpy as np
import pytest

from meshes import Box, Disk, Ellipse, Ellipsoid, Geometry, PixelGrid, Polygon, Sphere


@pytest.mark.parametrize(
    "leaning",
    [
        lambda angle: Ellipse((0.5, 0.5), (0.3, 0.1), angle),
        lambda angle: Ellipsoid((0.5, 0.5, 0.5), (0.3, 0.1, 0.1), (angle, 0, 0)),
    ],
)
def test_shapes_that_lean_opposite_ways_have_different_checksums(leaning):
    left, right = (Geometry([leaning(angle)]).defining_arrays() for angle in (30, -30))
    assert not all(map(np.array_equal, left, right))


def test_a_round_shape_and_its_box_have_different_checksums():
    disk, sphere = Disk((0.5, 0.5), 0.25), Sphere((0.5, 0.5, 0.5), 0.25)
    for pair in ((disk, Polygon(disk.hull)), (sphere, Box((0.25,) * 3, (0.75,) * 3))):
        rounded, boxed = (Geometry([shape]).defining_arrays() for shape in pair)
        assert not all(map(np.array_equal, rounded, boxed))


def test_a_resampled_grid_still_knows_that_its_orientations_are_fibres():
    grid = PixelGrid.of([[0, 1], [1, 1]]).oriented([(1, 0, 0), (0, 1, 0)])
    assert grid.pixels(4).legend.fibres == grid.legend.fibres != ()

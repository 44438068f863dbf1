import numpy as np
import pytest
from support import BLOBS, MILD, TILTED, distance, flat

from fem import homogenize
from meshes import checkerboard, disk_array, laminate
from moduli import InputError

STRAIN = np.array([1, -2, 0.5, 0.3, -0.7, 1.5]) * 1e-3


@pytest.mark.parametrize(
    ("cell", "options"),
    [(BLOBS, {"bounds": False}), (BLOBS.pixels(15), {}), (BLOBS.pixels(15), {"solver": "fft"})],
)
def test_phase_averages_add_up_to_the_effective_law(cell, options):
    result = homogenize(cell, TILTED, fields=True, **options)
    means = result.fields.under(STRAIN, temperature=20).phase_averages
    share = cell.fractions[1] if cell is BLOBS else cell.mean()
    strain, stress = (
        (1 - share) * means[0][name] + share * means[1][name] for name in ("strain", "stress")
    )
    alpha = result.thermal_expansion
    free = 20 * np.array([*np.diag(alpha), 2 * alpha[1, 2], 2 * alpha[0, 2], 2 * alpha[0, 1]])
    assert distance(strain, STRAIN) < 1e-7
    assert distance(stress, result.stiffness @ (STRAIN - free)) < 1e-5


def test_a_dilute_fibre_has_eshelbys_uniform_strain():
    result = homogenize(
        disk_array(0.002), {0: flat(2, 1), 1: flat(11, 5)}, fields=True, bounds=False
    )
    local = result.fields.under([1, 1, 0])
    inside = np.hypot(*(local.positions - 0.5).T) < 0.9 * np.sqrt(0.002 / np.pi)
    assert local.strain[inside, 0] == pytest.approx((2 + 1) / (11 + 1), rel=3e-3)


def test_fields_in_corner_patches_are_finite_and_peak_at_a_corner():
    local = homogenize(checkerboard(), MILD, fields=True, bounds=False, degree=4).fields.under(
        stress=[1, 0, 0]
    )
    assert np.isfinite(local.stress).all()
    place = 2 * local.positions[local.von_mises.argmax()]
    assert place == pytest.approx(np.round(place), abs=1e-4)


def test_pixel_fields_lie_where_the_picture_puts_them():
    fields = homogenize([[1, 1], [0, 0]], MILD, fields=True).fields
    local = fields.under([1e-3, 0, 0])
    assert local.positions[local.stress[:, 0].argmax(), 1] == 1.5
    with pytest.raises(InputError, match="not both"):
        fields.under([1, 0, 0], stress=[1, 0, 0])


def test_peaks_give_both_ends_and_the_principal_stresses():
    """Under shear along tilted layers, the stress is that pure shear everywhere."""
    layers = homogenize(laminate(angle=30), MILD, fields=True, bounds=False, degree=1).fields
    sine, cosine = np.sin(np.pi / 3), np.cos(np.pi / 3)
    sheared = layers.under(stress=[-2 * sine, 2 * sine, 2 * cosine]).peaks[1]
    assert sheared["principal_max"] == pytest.approx([2, 0, -2], abs=1e-9)
    assert sheared["von_mises_min"] == pytest.approx(2 * 3**0.5)

    cooled = homogenize(disk_array(0.5).pixels(16), MILD, fields=True).fields.under(temperature=-9)
    matrix, peaks = cooled.stress[cooled.source.phase == 0], cooled.peaks[0]
    assert peaks["stress_min"][0] == matrix[:, 0].min() < 0
    assert peaks["stress_max"][0] == matrix[:, 0].max() > 0
    assert abs(peaks["stress"][0]) == np.abs(matrix[:, 0]).max()

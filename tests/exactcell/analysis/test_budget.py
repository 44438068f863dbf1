import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from support import CASE, MILD, iso, noted, stored

from exactcell import (
    Budget,
    Interval,
    assess,
    disk_array,
    homogenize,
    laminate,
    random_fibres,
    read,
    sphere_array,
)

PHASES = {0: iso(3.5, 0.35), 1: iso(72, 0.22)}
FIBRES = random_fibres(20, 0.45, seed=2, gap=0.15)
SHARP = FIBRES.pixels(160)


@pytest.fixture
def photographed(tmp_path):
    def load(grey, **options):
        Image.fromarray(np.clip(grey, 0, 255).astype(np.uint8)).save(tmp_path / "a.png")
        return read(
            tmp_path / "a.png",
            **({"threshold": "otsu"} if "colours" not in options else {}) | options,
        )

    return load


def noise(size, shape=SHARP.shape, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def test_each_flaw_gets_its_note_and_a_good_picture_none(photographed):
    good = 70 + 110 * SHARP + noise(8)
    assert photographed(good).notes == ()
    bar = np.vstack([good, np.where(noise(1, (20, 160)) > 1.3, 255, 0)])
    assert noted(photographed(bar), "crop=[[0, 160], [0, 160]]")
    assert (photographed(bar, crop=[[0, 160], [0, 160]]).index == SHARP).all()
    assert noted(photographed(good + np.linspace(-20, 20, 160)), "lighting")
    assert noted(photographed(110 + 30 * SHARP + noise(14)), "no clear valley")
    assert noted(photographed(good[::5, ::5]), "four pixels wide")


def test_speckle_is_reported_and_removed(photographed):
    grey = 70 + 110 * SHARP + noise(26)
    assert noted(photographed(grey), "use despeckle")
    clean, cleaned = (
        homogenize(c, PHASES).bulk for c in (SHARP, photographed(grey, despeckle=True).index)
    )
    assert cleaned == pytest.approx(clean, rel=0.01)


def test_three_phases_from_greys_and_from_colours(photographed):
    three = SHARP + 1 - 2 * np.roll(SHARP, 9, 0) * SHARP
    assert np.mean(photographed(40 + 80 * three + noise(8), levels=3).index != three) < 1e-3
    rgb = np.array([[200, 30, 30], [30, 110, 30], [30, 30, 220]])[three] + noise(10, (160, 160, 3))
    named = photographed(rgb, colours={"a": ["red", "#0000ff"], "b": (0, 128, 0)})
    assert ((np.asarray(named) == "b") == (three == 1)).all()
    clustered = photographed(rgb, levels=3, threshold=None)
    assert len(np.unique(3 * clustered.index + three)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("BUDGET_CASES", 1))))
def test_the_range_holds_the_true_modulus_of_a_blurred_picture(photographed, seed):
    random = np.random.default_rng(seed)
    cell = random_fibres(16, random.uniform(0.2, 0.55), seed=seed, gap=0.1)
    covered = cell.pixels(640).reshape(160, 4, 160, 4).mean(axis=(1, 3))
    grey = 60 + 120 * ndimage.gaussian_filter(covered, random.uniform(0.7, 2), mode="wrap")
    grey += noise(random.uniform(2, 12), seed=seed) + random.uniform(0, 10) * np.linspace(
        -1, 1, 160
    )
    budget = assess(photographed(grey), PHASES, in_plane_only=True)
    error = homogenize(cell, PHASES, in_plane_only=True, bounds=False).bulk - budget.values["bulk"]
    low, high = np.add(*(budget.sources[source]["bulk"] for source in ("grid", "segmentation")))
    print(
        f"error {error:.3f} in [{low:.3f}, {high:.3f}] of {budget.values['bulk']:.3f}",
        budget.range("bulk"),
    )
    assert low <= error <= high and high - low < 0.25 * budget.values["bulk"]


def test_uncertain_constants_carry_over_to_first_order():
    phases = {0: {"E": "1 +- 2%", "nu": 0.3, "conductivity": "1 +- 0.1"}, 1: MILD[1]}
    budget = assess(disk_array(0.4), phases)
    ahead, behind = (
        homogenize(
            disk_array(0.4), {0: iso(1 + s * 0.02, 0.3, conductivity=1 + s * 0.1), 1: MILD[1]}
        )
        for s in (1, -1)
    )
    assert list(budget.sources) == ["grid", "constants"] and budget.largest == "constants"
    shifts = budget.sources["constants"]
    assert 2 * shifts["G12"].high == pytest.approx(ahead.mu2 - behind.mu2, rel=1e-3)
    assert 2 * shifts["k11"].high == pytest.approx(
        (ahead.conductivity - behind.conductivity)[0, 0], rel=1e-3
    )


def test_the_printed_shares_are_rounded_outward():
    shifts = {"grid": Interval(-0.0494, 2e-12), "window": Interval(-np.inf, 1.231)}
    budget = Budget(None, {"E1": 1.0}, {source: {"E1": x} for source, x in shifts.items()}, ())
    assert budget.rows[0][2:4] == ["-5/0", "-inf/+130"]


def test_the_command_assesses_a_volume(command):
    np.save("a.npy", sphere_array(0.3).voxels(10))
    Path("case.toml").write_text(
        '[cell]\nfile = "a.npy"\n' + CASE[CASE.index("[phases") :].replace("70", '"70 +- 3"')
    )
    status, printed = command("assess", "case.toml")
    sources = stored("assessment/budget.json")["sources"]
    assert status == 0 and list(sources) == ["grid", "segmentation", "window", "edges", "constants"]
    assert "The largest source is the segmentation" in printed and "too small" in printed
    assert Image.open("assessment/budget.png").width > 500


def test_an_uncertain_expansion_is_carried_to_the_prism_and_to_the_sheet():
    """With no Poisson effect, the layers' expansions add up across them."""
    phases = {0: {"E": 3, "nu": 0, "alpha": "6e-5 +- 2e-5"}, 1: {"E": 70, "nu": 0, "alpha": 1e-5}}
    budget = assess(laminate(), phases, plane_stress=True)
    for name in ("alpha22", "alpha_sheet22"):
        assert budget.sources["constants"][name].high == pytest.approx(1e-5, rel=1e-6)
    assert budget.largest == "constants" and "Q11" in budget.values

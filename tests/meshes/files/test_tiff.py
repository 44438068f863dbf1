"""The pages, series and metadata of a TIFF are each taken for what they are."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import noted

from meshes import read
from moduli import InputError

LABELS = np.random.default_rng(0).integers(1, 3, (5, 6, 7), dtype=np.uint8)
PICTURE = LABELS[0]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_tifffiles_own_metadata_is_named_or_refused(tmp_path):
    def saved(**metadata):
        tifffile.imwrite(tmp_path / "a.tif", LABELS, photometric="minisblack", metadata=metadata)
        return tmp_path / "a.tif"

    assert noted(read(saved(axes="ZYX", tilt=3)), "tifffile field 'tilt' is not used")
    with pytest.raises(InputError, match="'axes' is 'XYZ'"):
        read(saved(axes="XYZ"))
    for size in (3, [3, 1, 1]):
        with pytest.raises(InputError, match="field 'spacing'"):
            read(saved(spacing=size))
    sides = np.diag(read(saved(spacing=3), spacing=(3, 1, 1)).lattice)
    assert sides / sides[0] == pytest.approx(np.array([7, 6, 15]) / 7)


def test_each_page_of_a_tiff_has_its_own_palette():
    blue, red = [0, 0, 255], [255, 0, 0]
    pages = [Image.fromarray(own) for own in (PICTURE - 1, 2 - PICTURE)]
    for page, palette in zip(pages, (blue + red, red + blue), strict=True):
        page.putpalette(palette)
    pages[0].save("a.tif", save_all=True, append_images=pages[1:])
    first, second = read("a.tif").index
    assert np.array_equal(first, second) and np.ptp(first)


@pytest.mark.parametrize(
    ("odd", "words"),
    [({"resolution": (1, 3)}, "differ in shape"), ({"photometric": "miniswhite"}, "of colour")],
)
def test_pages_that_mean_their_pixels_differently_are_refused(odd, words):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PICTURE, metadata=None)
        file.write(PICTURE, metadata=None, **odd)
    with pytest.raises(InputError, match=words):
        read("a.tif")


def test_named_stacks_of_a_tiff_are_chosen_and_others_are_said_to_be_joined():
    for path, names in (("a.tif", ("labels", "mask")), ("b.tif", ("", ""))):
        with tifffile.TiffWriter(path) as file:
            for name, values in zip(names, (LABELS, 3 - LABELS), strict=True):
                file.write(values, metadata={"axes": "ZYX", "name": name})
    with pytest.raises(InputError, match="field=: labels, mask"):
        read("a.tif")
    assert np.array_equal(read("a.tif", field="mask"), 3 - LABELS)
    assert len(read("b.tif").index) == 2 * len(LABELS) and noted(read("b.tif"), "were joined")


@pytest.mark.parametrize(
    ("stated", "words"), [({"axes": "XYZ"}, "'axes'"), ({"spacing": [5, 1, 1]}, "'spacing'")]
)
def test_a_named_stack_is_judged_by_its_own_metadata(stated, words):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PICTURE, metadata={"name": "mask"})
        file.write(LABELS, metadata={"name": "scan", "axes": "ZYX"})
        file.write(LABELS, metadata={"name": "odd", **stated})
    assert np.array_equal(read("a.tif", field="scan"), LABELS)
    with pytest.raises(InputError, match=words):
        read("a.tif", field="odd")


@pytest.mark.parametrize(("unit", "depth"), [("nm", 5), ("reference frame", 1)])
def test_an_ome_files_positions_give_a_thickness_if_they_have_a_unit(unit, depth):
    planes = {"PositionZ": [5e3 * k for k in range(5)], "PositionZUnit": [unit] * 5}
    stated = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "Plane": planes}
    tifffile.imwrite("a.ome.tif", LABELS, metadata=stated)
    cell = read("a.ome.tif")
    assert cell.depth == pytest.approx(depth) and bool(noted(cell, "no thickness")) == (depth == 1)

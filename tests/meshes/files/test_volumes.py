import h5py
import numpy as np
import tifffile
from scipy import io

from meshes import read


def test_volumes_come_back_from_every_container(tmp_path):
    volume = np.random.default_rng(0).integers(0, 3, (11, 6, 7), dtype=np.uint8)
    (tmp_path / "slices").mkdir()
    for k, picture in enumerate(volume):
        tifffile.imwrite(tmp_path / "slices" / f"s{k}.tif", picture)
    tifffile.imwrite(
        tmp_path / "a.tif", volume, imagej=True, metadata={"axes": "ZYX", "spacing": 2.5}
    )
    np.save(tmp_path / "a.npy", volume)
    np.savez(tmp_path / "a.npz", volume)
    io.savemat(tmp_path / "a.mat", {"A": np.moveaxis(volume, 0, 2)})
    volume.astype(">u2").tofile(tmp_path / "a.raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x/labels"], file["other"] = volume, 0 * volume
    keys = {"a.raw": {"shape": volume.shape, "dtype": ">u2"}, "a.h5": {"field": "x/labels"}}
    for name in ("slices", "a.tif", "a.npy", "a.npz", "a.mat", "a.raw", "a.h5"):
        cell = read(tmp_path / name, crop=[(1, 11), (0, 5), (2, 7)], **keys.get(name, {}))
        assert np.asarray(cell).tolist() == volume[1:, :5, 2:].tolist(), name
        assert cell.depth == (2.5 if name == "a.tif" else 1)

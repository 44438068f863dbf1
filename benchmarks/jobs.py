"""The images and phases that several benchmarks solve."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from exactcell import checkerboard, random_fibres, random_spheres

FOLDER = tempfile.TemporaryDirectory()


def _electrode(n: int) -> Any:
    """Smoothed noise that is not periodic, with 40 % of pores as label 0."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(n, n, n)), n / 40)
    return noise > np.quantile(noise, 0.4)


def ball(radius: float, shape: tuple[int, ...]) -> str:
    """Label 1 where a voxel's centre is within that radius of the unit cell's."""
    path = Path(FOLDER.name, f"ball-{radius}-{len(shape)}-{shape[0]}.npy")
    squares = (((np.indices(shape) + 0.5) / shape[0] - 0.5) ** 2).sum(axis=0)
    np.save(path, (squares < radius**2).astype(np.uint8))
    return str(path)


def image(kind: str, n: int) -> str:
    path = Path(FOLDER.name, f"{kind}-{n}.npy")
    if not path.exists():
        samplers = {
            "checkerboard": checkerboard().pixels,
            "fibres": random_fibres(30, 0.5, seed=1).pixels,
            "spheres": random_spheres(20, 0.3, seed=1).voxels,
            "electrode": _electrode,
        }
        np.save(path, np.asarray(samplers[kind](n), dtype=np.uint8))
    return str(path)


def fibres(n: int, contrast: float) -> dict[str, Any]:
    return {"phases": [[1, 0.3], [contrast, 0.2]], "image": image("fibres", n)}


def spheres(n: int, contrast: float) -> dict[str, Any]:
    """Contrast 0 makes them pores."""
    return {
        "phases": [[1, 0.3], [contrast, 0.2] if contrast else None],
        "image": image("spheres", n),
    }

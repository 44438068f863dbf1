"""From a grey micrograph to a stiffness. A micrograph is not periodic, so try both extremes."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from exactcell import Material, homogenize, random_fibres, read

with tempfile.TemporaryDirectory() as folder:
    # A noisy crop of a random cell stands in for your own picture.
    fibres = np.asarray(random_fibres(20, 0.5, seed=1).pixels(128))[:80, :100]
    grey = 70 + 110 * fibres + np.random.default_rng(0).integers(-30, 30, fibres.shape)
    Image.fromarray(grey.astype(np.uint8)).save(Path(folder, "micrograph.png"))

    cell = read(Path(folder, "micrograph.png"), threshold="otsu")

phases = {0: Material.isotropic(E=3, nu=0.35), 1: Material.isotropic(E=70, nu=0.22)}
moduli = {}
for boundary in ("traction", "periodic", "displacement"):
    moduli[boundary] = homogenize(cell, phases, boundary=boundary, in_plane_only=True).bulk
    print(f"{boundary:13} bulk = {moduli[boundary]:.3f}")

"""Write scan.tif, a blurred and noisy stack of glass beads in epoxy, to stand in for a CT scan."""

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from exactcell import random_spheres

beads = np.asarray(random_spheres(8, 0.3, seed=1, gap=0.2, equilibrate=True).voxels(48))
grey = gaussian_filter(70 + 110.0 * beads, 0.7, mode="wrap")
grey += np.random.default_rng(0).normal(scale=7, size=grey.shape)
tifffile.imwrite("scan.tif", grey.astype(np.uint8))
